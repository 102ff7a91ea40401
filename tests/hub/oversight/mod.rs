//! What support staff and moderators ask: who is this, what have they written, and who did what.

mod audit;
mod deletion;
mod directory;
mod interrupted_deletion;
mod stats;
