//! Black-box tests: each starts the real binary and talks to it over HTTP and sockets.
//!
//! `cargo test` runs them on SQLite. `scripts/test` also runs them on two nodes that share Postgres.
//! They form one binary because linking is the slow part of building them.

#[macro_use]
mod support;

mod auth;
mod bad_input;
mod chat;
mod cluster;
mod compat;
mod crowds;
mod data;
mod events;
mod faults;
mod forwarding;
mod http;
mod layers;
mod limits;
mod model;
mod moderation;
mod one_caller;
mod openapi;
mod operations;
mod oversight;
mod plans;
mod release;
mod rich;
mod secrecy;
mod startup;
mod tenancy;
