//! The two traits through which a tenant's writer reaches the database, the clock, the other nodes, and the feed, which
//! passes events on to this node's clients.
//!
//! A running node implements them with the real things, and the simulation with fakes that fail on purpose.

use crate::{
    fanout::{Batch, Delivery},
    log::NewEntries,
    model::{
        AttachmentId, Result, TenantKey, Timestamp,
        state::{Head, MessageText, Needs, SendKey, State},
    },
    rules::ChatPolicy,
    store::{DecidedBatch, SealedText},
};
use foldhash::HashSet;
use std::sync::Arc;

pub trait Host: Send + Sync + 'static {
    type Connection: Connection;

    /// One cache holds at most this many bytes of messages.
    const CACHED_MESSAGE_BYTES: usize = 16 * 1024 * 1024;

    fn tenant(&self) -> TenantKey;

    fn now(&self) -> Timestamp;

    /// Returns the tenant's current settings, as the rules need them.
    fn chat_policy(&self) -> Arc<ChatPolicy>;

    /// Encrypts a message's text for its row.
    fn seal(&self, text: &MessageText) -> Option<SealedText>;

    /// Returns a fresh signed link to an attachment.
    fn link_to(&self, attachment: AttachmentId) -> String;

    fn connect(&self) -> impl Future<Output = Result<Self::Connection>> + Send;

    /// Tells whether each statement costs a round trip. If not, the writer simply takes the lock for each batch.
    fn is_database_remote(&self) -> bool;

    fn is_database_up(&self) -> bool;

    /// Hands a stored batch to this node's feed.
    fn deliver(&self, batch: Arc<Batch>);

    /// Tells the feed that it may have missed a batch, so that it looks in the database.
    fn suspect_gap(&self);

    /// Returns this node's name among the others. It is empty without Redis.
    fn node(&self) -> &str;

    /// Tells whether messages reach the other nodes at the moment.
    fn is_linked(&self) -> bool;

    /// Tells whether this node may forward its commands to `node`. That one must run the same version, and have run
    /// longer.
    fn may_lead(&self, node: &str) -> bool;

    /// Sends a stored batch to all other nodes. It may be lost.
    fn publish(&self, batch: &Batch);

    /// Sends a message to another node's writer. It may be lost.
    fn send(&self, node: &str, message: &[u8]);
}

/// A connection to the database, for one tenant. Dropping it rolls back an open transaction.
pub trait Connection: Send + 'static {
    /// Opens a transaction and locks the tenant's head: the row that marks the end of its log, and that every write
    /// changes. No one else can then write for the tenant.
    fn lock_head(&mut self) -> impl Future<Output = Result<Head>> + Send;

    /// Reads the rows that `needs` names into `state`. A row that does not exist is noted there as missing.
    fn load(&mut self, needs: Needs, state: &mut State) -> impl Future<Output = Result<()>> + Send;

    /// Returns the stored results, as JSON, of the commands that `node` has forwarded to other nodes. It leaves out the
    /// receipts whose deadline is before `since`.
    fn receipts(&mut self, node: &str, since: Timestamp) -> impl Future<Output = Result<Vec<String>>> + Send;

    /// Writes a batch in the transaction that [`Self::lock_head`] has opened.
    fn save(&mut self, batch: &DecidedBatch) -> impl Future<Output = Result<()>> + Send;

    fn commit(&mut self) -> impl Future<Output = Result<()>> + Send;

    /// Locks, writes and commits in one statement. `unsent` names the messages that the batch took to be new, not
    /// retries.
    ///
    /// It returns false, and writes nothing, if the head has changed, if one of `unsent` turns out to be stored
    /// already, or if the batch does not fit in one statement.
    fn save_unless_stale(
        &mut self,
        batch: &DecidedBatch,
        unsent: &HashSet<SendKey>,
    ) -> impl Future<Output = Result<bool>> + Send;

    /// Encodes new log entries as frames for clients. It first reads the conversations and profiles that they show.
    fn encode(&mut self, entries: NewEntries) -> impl Future<Output = Result<Vec<Delivery>>> + Send;
}
