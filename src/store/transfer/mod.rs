//! Holds the queries with which `crate::transfer` exports and imports a tenant, and the import's scratch database.

mod export;
mod import;
mod staging;

pub use self::{
    import::{ImportProgress, Sundries},
    staging::{Staged, StagedKind, Staging, Unstaged},
};
