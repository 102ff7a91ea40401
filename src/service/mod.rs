//! The hub's use cases, between the API above and the writer and store below. The API reaches the store only through
//! this module, since the fields that lead to it are private here.
//!
//! Imports run one way: `timers` may use `admin`, which may use `chat`, which may use `node`.

pub mod admin;
pub mod chat;
pub mod node;
pub mod timers;
