//! Tests of how clients follow events: sockets, polls, resuming from a cursor, and losing the right to listen.

mod polling;
mod resume;
mod shut_out;
mod socket;
