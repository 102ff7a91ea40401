//! Black-box tests: each starts the real binary and talks to it over HTTP and sockets.
//!
//! `cargo test` runs them on SQLite. `scripts/test` also runs them on two nodes that share Postgres.
//! They form one binary because linking is the slow part of building them.

#[macro_use]
mod support;

mod auth;
mod bad_input;
mod blocks;
mod cluster;
mod compat;
mod conversations;
mod data;
mod faults;
mod forwarding;
mod http;
mod inbox;
mod large;
mod layers;
mod limits;
mod members;
mod messages;
mod model;
mod moderation;
mod one_caller;
mod openapi;
mod operations;
mod oversight;
mod paging;
mod paid;
mod plans;
mod polling;
mod profiles;
mod projects;
mod release;
mod resume;
mod rich;
mod search;
mod secrecy;
mod shut_out;
mod socket;
mod startup;
mod tenancy;
mod unread;
