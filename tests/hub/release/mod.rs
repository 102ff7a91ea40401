//! The two promises: programs written against a release keep working, and its data opens whole.

mod fence;
pub mod fixtures;
mod formats;
mod wire;
