//! The queries behind push notifications: users' devices, the tenant's providers, and the queue of pushes that wait to
//! be sent.

mod audience;
mod cursors;
mod devices;
mod outcomes;
mod providers;
mod queue;
mod ranges;
mod registration;

pub use self::{
    audience::{MessageRange, PushCause},
    cursors::PushCursors,
    devices::DeviceFilter,
    queue::{DuePage, DuePush, PUSH_LIFETIME, QueuedPush},
};

use super::db::Row;
use crate::model::{PushHistory, Result};

/// The columns of a [`PushHistory`], which both devices and providers have.
const HISTORY: &str = "delivered_at, error_at, error";

fn read_history(row: &mut Row) -> Result<PushHistory> {
    Ok(PushHistory { last_delivered_at: row.nullable()?, last_error_at: row.nullable()?, last_error: row.nullable()? })
}
