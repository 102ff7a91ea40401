//! The queries for users' reports, and for the audit trail of what staff did.

pub(super) mod audit;
pub(super) mod reports;
