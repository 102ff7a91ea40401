//! The limits of a whole node, across its tenants: how many connections, WebSockets and uploads it takes at once, and
//! how much memory its answers may hold.

use super::answers::AnswerMemory;
use crate::{
    config::Config,
    model::{Code, Result},
};
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A node takes this many uploads at once. Each holds a buffer, which is 10 MiB if files are stored in S3.
pub const MAX_UPLOADS: usize = 64;
/// The limit on open files to assume if the system's real limit cannot be read.
const ASSUMED_OPEN_FILES: u64 = 1024;
/// The system's limit is capped at this, since "unlimited" is a larger number than a semaphore can hold.
const MAX_OPEN_FILES: u64 = 1 << 24;
/// The node keeps this many open files for itself, and some more for each database connection.
const OWN_FILES: usize = 32;
const FILES_PER_DATABASE_CONNECTION: usize = 3;
/// An eighth of the connections are kept for REST calls, up to this many.
const MAX_KEPT_FOR_REST: usize = 512;

/// How many clients a node takes. Each connection uses an open file, and clients never get all of those, so a full node
/// can still reach its database. WebSockets never get all connections, so it can also still answer REST calls.
pub struct Capacity {
    /// The most client connections that may be open at once, sockets included.
    pub connections: usize,
    pub answers: AnswerMemory,
    sockets: Arc<Semaphore>,
    uploads: Arc<Semaphore>,
}

impl Capacity {
    /// Raises the process's limit of open files as far as the system allows, and derives the node's limits from it.
    pub fn new(config: &Config) -> Self {
        let file_limit = rlimit::increase_nofile_limit(u64::MAX).unwrap_or(ASSUMED_OPEN_FILES);
        let files = file_limit.min(MAX_OPEN_FILES) as usize;
        let own_files = OWN_FILES + FILES_PER_DATABASE_CONNECTION * usize::from(config.database_connections);
        // Clients get at least a quarter of the files, however low the limit is.
        let connections = files.saturating_sub(own_files).max(files / 4);
        let kept_for_rest = (connections / 8).min(MAX_KEPT_FOR_REST);
        let sockets = (connections - kept_for_rest).min(config.max_sockets.unwrap_or(usize::MAX));
        tracing::info!(open_files = files, sockets, "this node's limits");

        Self {
            connections,
            answers: AnswerMemory::new(config.answer_memory_mib as usize * 1024 * 1024),
            sockets: Arc::new(Semaphore::new(sockets)),
            uploads: Arc::new(Semaphore::new(MAX_UPLOADS)),
        }
    }

    pub fn take_upload(&self) -> Result<OwnedSemaphorePermit> {
        self.uploads
            .clone()
            .try_acquire_owned()
            .map_err(|_| Code::Unavailable.because("this node has no room for another upload"))
    }

    pub fn take_socket(&self) -> Result<OwnedSemaphorePermit> {
        self.sockets
            .clone()
            .try_acquire_owned()
            .map_err(|_| Code::Unavailable.because("this node has no room for another socket"))
    }
}
