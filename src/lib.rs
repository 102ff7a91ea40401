//! Tidings is a self-hosted realtime messaging hub. This library is the body of the `tidings` binary;
//! programs talk to a running hub through its REST and WebSocket API.
//!
//! `docs/architecture.md` gives the job of each module, and says which may import which.

mod api;
mod auth;
mod authorities;
mod cli;
mod cluster;
mod config;
mod crypto;
mod fanout;
mod files;
mod json;
mod log;
mod metrics;
mod model;
mod outbound;
mod push;
mod rules;
mod search;
mod server;
mod service;
mod store;
mod text_file;
mod transfer;
mod webhooks;
mod writer;

pub use cli::main;
