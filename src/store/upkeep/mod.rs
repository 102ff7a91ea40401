//! The queries of background jobs that remove, reseal or count old rows.

pub(super) mod prune_marks;
pub(super) mod purge;
pub(super) mod resealing;
pub(super) mod retention;
pub(super) mod statistics;
