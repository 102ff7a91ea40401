//! The queries of export and import.

mod export;
mod import;
mod staging;

pub use self::{
    import::{ImportProgress, Sundries},
    staging::{Staged, StagedKind, Staging, Unstaged},
};
