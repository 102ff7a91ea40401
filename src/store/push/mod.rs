//! Devices, their providers, and what they are yet to be told.

mod audience;
mod cursors;
mod devices;
mod outcomes;
mod providers;
mod queue;

pub use self::{
    audience::{MessageRange, Occasion},
    cursors::PushCursors,
    devices::DeviceFilter,
    queue::{Due, DuePage, PUSH_LIFETIME, Queued},
};

use super::db::Row;
use crate::model::{PushHistory, Result};

const HISTORY: &str = "delivered_at, error_at, error";

fn read_history(row: &mut Row) -> Result<PushHistory> {
    Ok(PushHistory { last_delivered_at: row.nullable()?, last_error_at: row.nullable()?, last_error: row.nullable()? })
}
