//! What webhooks and push notifications share in order to tell outside services what happened.
//!
//! One node at a time holds the lease (the exclusive right) to serve a webhook or a tenant's devices. That node follows
//! the tenant's event log, and sends its requests only to addresses that the guard allows.

mod guard;
mod leases;
mod log_tail;
mod request;
mod signed;

pub use self::{
    leases::{HeldLease, LeasedJob, Leases},
    log_tail::{CLOCK_CHECK_INTERVAL, LogRead, LogTail, READ_INTERVAL},
    request::{BoundedResponse, GuardedClient, REQUEST_TIMEOUT, RequestFailure},
    signed::generate_secret,
};
