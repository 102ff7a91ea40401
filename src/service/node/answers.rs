//! The memory that answers take, from the moment they are read until their last byte is written.
//!
//! A list can be tens of megabytes, so it reserves the most that it could need before it reads, and waits for that.
//! Any other answer is counted once it is built, and is refused if it does not fit.

use super::{
    Caller, Tenant,
    shares::{Shares, Turn},
};
use crate::model::{Actor, Code, Error, Result, UserId};
use parking_lot::Mutex;
use std::{net::IpAddr, sync::Arc};
use tokio::sync::Semaphore;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

const LISTS_PER_USER: usize = 48 * MIB;
const ANSWERS_PER_USER: usize = 16 * MIB;
const DOWNLOADS_PER_ADDRESS: usize = 32 * MIB;
/// An answer up to this size takes less than its connection does, and is not counted.
const SMALL_ANSWER: usize = 4 * KIB;

/// The most memory that one item of a list takes, with every field at its limit.
pub mod item_bytes {
    pub const PROFILE: usize = 12 * super::KIB;
    pub const MESSAGE: usize = 128 * super::KIB;
    /// With its last message and its first members.
    pub const CONVERSATION: usize = 384 * super::KIB;
}

/// So much of a list's JSON is written at once. The rest is written as the client takes it, since escapes can make
/// a text six times as long.
pub const BUFFERED_JSON: usize = 4 * MIB;

/// A node's total, in three parts.
pub struct AnswerMemory {
    total: usize,
    lists: Arc<Semaphore>,
    answers: Arc<Semaphore>,
    download_bytes: Arc<Semaphore>,
    /// A link names no user, so each client address counts as one.
    downloads: Shares,
}

impl AnswerMemory {
    pub fn new(total: usize) -> Self {
        let download_bytes = Arc::new(Semaphore::new(total / 4));
        let downloads = Shares::new("downloads", [DOWNLOADS_PER_ADDRESS, 0, Semaphore::MAX_PERMITS]);
        Self {
            total,
            lists: Arc::new(Semaphore::new(total / 2)),
            answers: Arc::new(Semaphore::new(total / 4)),
            downloads: downloads.within(download_bytes.clone()),
            download_bytes,
        }
    }

    pub(super) fn shares_of_lists(&self) -> Shares {
        divide("lists", LISTS_PER_USER, self.total / 2).within(self.lists.clone())
    }

    pub(super) fn shares_of_answers(&self) -> Shares {
        divide("answers", ANSWERS_PER_USER, self.total / 4).within(self.answers.clone())
    }

    pub async fn take_download(&self, address: IpAddr, bytes: usize, is_patient: bool) -> Result<Turn> {
        let client = Actor::User(UserId::trusted(&address.to_string()));
        self.downloads.take_many(&client, bytes, is_patient).await
    }

    /// The bytes that are reserved or counted now.
    pub fn in_use(&self) -> usize {
        let free = [&self.lists, &self.answers, &self.download_bytes].map(|part| part.available_permits());
        self.total / 2 + self.total / 4 * 2 - free.iter().sum::<usize>()
    }

    pub fn sweep(&self) {
        self.downloads.sweep();
    }
}

/// The guests together get more than twice what one of them may hold, so that one cannot keep the others out.
fn divide(what: &'static str, per_user: usize, per_node: usize) -> Shares {
    Shares::new(what, [per_user, per_node / 2, per_node / 4 * 3]).with_guests(per_node / 2)
}

/// The one whose share an answer comes out of.
pub struct Recipient {
    tenant: Arc<Tenant>,
    actor: Actor,
}

impl Recipient {
    /// Counts an answer that is built already, until the result is dropped. Waiting would hold it uncounted.
    pub fn count(&self, bytes: usize) -> Result<Turn> {
        if bytes <= SMALL_ANSWER {
            return Ok(Turn::new());
        }
        self.tenant.shares.answers.try_take_many(&self.actor, bytes)
    }
}

/// Stands in for the refusal of an answer to a write. A 429 would say that the write was not made.
pub fn unanswered_write(refusal: &Error) -> Error {
    Code::Unavailable.because(format!("the call was carried out, but its answer was dropped: {}", refusal.detail))
}

/// The memory of one HTTP request's answer. The service reserves it, and the API holds it until the answer is sent.
#[derive(Clone, Default)]
pub struct AnswerLease(Arc<Mutex<Leased>>);

#[derive(Default)]
struct Leased {
    recipient: Option<Recipient>,
    reserved: Turn,
}

impl AnswerLease {
    pub(super) fn assign(&self, recipient: Recipient) {
        self.0.lock().recipient = Some(recipient);
    }

    pub(in crate::service) fn keep(&self, reserved: Turn) {
        self.0.lock().reserved = reserved;
    }

    /// Gives what must be held for the finished answer. A streamed one has no `length`, and keeps all it reserved.
    pub fn settle(&self, length: Option<usize>) -> Result<Turn> {
        let Leased { recipient, mut reserved } = std::mem::take(&mut *self.0.lock());
        let Some(length) = length else { return Ok(reserved) };
        if reserved.first().is_some_and(|permit| permit.num_permits() >= length) {
            return Ok(reserved.iter_mut().filter_map(|permit| permit.split(length)).collect());
        }
        recipient.map_or(Ok(Turn::new()), |recipient| recipient.count(length))
    }
}

impl Caller {
    pub fn recipient(&self) -> Recipient {
        Recipient { tenant: self.tenant.clone(), actor: self.actor.clone() }
    }

    /// Waits until `bytes` are free in the caller's share. Call it before taking a database connection.
    pub(in crate::service) async fn reserve(&self, bytes: usize) -> Result<Turn> {
        self.take_turns(&self.tenant.shares.lists, bytes).await
    }

    /// The same for a list whose items take up to `bytes` together. They stay reserved until it is sent.
    pub(in crate::service) async fn reserve_list(&self, bytes: usize) -> Result<()> {
        // The buffer ends with a whole item, which takes less than this as JSON.
        let reserved = self.reserve(bytes + BUFFERED_JSON + MIB).await?;
        if let Some(lease) = &self.answer {
            lease.keep(reserved);
        }
        Ok(())
    }
}
