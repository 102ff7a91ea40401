use super::answers::AnswerMemory;
use crate::{
    config::Config,
    model::{Code, Result},
};
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Each holds a buffer, which for a bucket is 10 MiB.
pub const UPLOADS: usize = 64;

/// How many clients a node takes. The limits lie below the process's open files, so that a full node can still
/// reach its database, and one that is full of sockets can still answer REST calls.
pub struct Capacity {
    pub connections: usize,
    pub answers: AnswerMemory,
    sockets: Arc<Semaphore>,
    uploads: Arc<Semaphore>,
}

impl Capacity {
    /// Also raises the limit of open files as far as the system allows.
    pub fn new(config: &Config) -> Self {
        let files = rlimit::increase_nofile_limit(u64::MAX).unwrap_or(1024).min(1 << 24) as usize;
        let own_files = 32 + 3 * usize::from(config.database_connections);
        let connections = files.saturating_sub(own_files).max(files / 4);
        let sockets = (connections - (connections / 8).min(512)).min(config.max_sockets.unwrap_or(usize::MAX));
        tracing::info!(open_files = files, sockets, "this node's limits");
        Self {
            connections,
            answers: AnswerMemory::new(config.answer_memory_mib as usize * 1024 * 1024),
            sockets: Arc::new(Semaphore::new(sockets)),
            uploads: Arc::new(Semaphore::new(UPLOADS)),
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
