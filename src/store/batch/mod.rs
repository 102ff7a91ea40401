//! The two halves of a write transaction. Each takes a fixed number of statements, however many commands it serves.

mod load;
mod save;
mod statements;

pub use save::Decided;
