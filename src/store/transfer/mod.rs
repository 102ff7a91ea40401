//! Holds the queries with which `crate::transfer` exports and imports a tenant, and the import's scratch database.

mod export;
mod import;
mod staging;

pub use self::{
    import::{ImportExtras, ImportProgress},
    staging::{SortedLine, StagedKind, StagedLine, Staging},
};
