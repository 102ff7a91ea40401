//! The two traits through which a tenant's writer reaches the database, the clock, the feed and the other nodes.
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

    /// Has the feed look in the database for a batch that it was not handed.
    fn suspect_gap(&self);

    /// Returns this node's name among the others. It is empty without Redis.
    fn node(&self) -> &str;

    /// Tells whether messages reach the other nodes at the moment.
    fn is_linked(&self) -> bool;

    /// Tells whether `node` runs this version, and has run longer than this one.
    fn may_lead(&self, node: &str) -> bool;

    /// Sends a stored batch to all other nodes. It may be lost.
    fn publish(&self, batch: &Batch);

    /// Sends a message to another node's writer. It may be lost.
    fn send(&self, node: &str, message: &[u8]);
}

/// A connection to the database, for one tenant. Dropping it rolls back an open transaction.
pub trait Connection: Send + 'static {
    /// Opens a transaction that holds the sole right to write.
    fn lock_head(&mut self) -> impl Future<Output = Result<Head>> + Send;

    /// Adds `needs` to `state`, and marks what does not exist.
    fn load(&mut self, needs: Needs, state: &mut State) -> impl Future<Output = Result<()>> + Send;

    /// Returns the outcomes in those of a node's receipts whose deadline is not before `since`.
    fn receipts(&mut self, node: &str, since: Timestamp) -> impl Future<Output = Result<Vec<String>>> + Send;

    /// Writes a batch under the lock.
    fn save(&mut self, batch: &DecidedBatch) -> impl Future<Output = Result<()>> + Send;

    fn commit(&mut self) -> impl Future<Output = Result<()>> + Send;

    /// Locks, writes and commits in one statement. It returns false, and writes nothing, if the head has moved, if
    /// any of `unsent` is stored after all, or if the batch does not fit in one statement.
    fn save_unless_stale(
        &mut self,
        batch: &DecidedBatch,
        unsent: &HashSet<SendKey>,
    ) -> impl Future<Output = Result<bool>> + Send;

    /// Reads the rows that the entries' frames show, and encodes the frames.
    fn encode(&mut self, entries: NewEntries) -> impl Future<Output = Result<Vec<Delivery>>> + Send;
}
