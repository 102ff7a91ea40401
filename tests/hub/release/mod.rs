//! The two promises: programs written against a release keep working, and its data opens whole.

mod fence;
mod fixtures;
mod formats;
mod wire;
