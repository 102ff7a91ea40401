//! Holds the settings that connections to SQLite and to Postgres have in common.

use std::time::Duration;

/// How many prepared statements each connection keeps.
pub const CACHED_STATEMENTS: usize = 256;
/// How long a statement may take. This mainly catches a single dead connection. If the whole database is unreachable,
/// the node notices that much sooner.
pub const STATEMENT_TIMEOUT: Duration = Duration::from_secs(15);

/// Says what a connection is used for. Each purpose has a pool of its own, and writers get other session settings.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Read,
    Write,
    /// The node's timers use this connection, so that they never wait behind requests.
    Watch,
}
