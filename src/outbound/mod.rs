//! Telling outside services what happened: one node follows a tenant's log under a lease, and sends signed requests
//! to addresses that the guard allows.

mod guard;
mod leases;
mod log_tail;
mod request;
mod signed;

pub use self::{
    leases::{LeasedJob, Leases},
    log_tail::{LogTail, Next, Reading},
    request::{Answer, Failure, Sender, TIMEOUT},
    signed::generate_secret,
};
