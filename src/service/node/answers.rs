//! Bounds the memory that answers to clients take, from the moment they are read until their last byte is written.
//!
//! A list can be tens of megabytes, so before it reads, it waits until the most that it could need is free, and
//! reserves that. Any other answer is counted once it is built, and is refused if it does not fit. Memory is counted by
//! semaphores, with one permit for each byte.

use super::{
    Caller, Tenant,
    shares::{FairShares, Permits, ShareSizes},
};
use crate::model::{Actor, Code, Error, Result, UserId};
use parking_lot::Mutex;
use std::{net::IpAddr, sync::Arc};
use tokio::sync::Semaphore;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

/// One user or address may hold this many bytes at once of each of the three pools.
const LISTS_PER_USER: usize = 48 * MIB;
const ANSWERS_PER_USER: usize = 16 * MIB;
const DOWNLOADS_PER_ADDRESS: usize = 32 * MIB;
/// An answer up to this size takes less than its connection does, and is not counted.
const SMALL_ANSWER: usize = 4 * KIB;

/// These are the most bytes that one item of a list takes in memory, with every field at its limit.
pub mod item_bytes {
    pub const PROFILE: usize = 12 * super::KIB;
    pub const MESSAGE: usize = 128 * super::KIB;
    /// This includes the conversation's last message and its first members.
    pub const CONVERSATION: usize = 384 * super::KIB;
}

/// This many bytes of a list's JSON are written at once. The rest is written as the client takes it, since escapes can
/// make a text six times as long.
pub const BUFFERED_JSON: usize = 4 * MIB;

/// A node's memory for answers, in three pools: half for lists, a quarter for other answers, and a quarter for the
/// buffers of file downloads.
pub struct AnswerMemory {
    total: usize,
    lists: Arc<Semaphore>,
    answers: Arc<Semaphore>,
    downloads: Arc<Semaphore>,
    /// Divides the pool for downloads. A download link names no user, so each client address counts as one.
    download_shares: FairShares,
}

impl AnswerMemory {
    pub fn new(total: usize) -> Self {
        let downloads = Arc::new(Semaphore::new(total / 4));
        let sizes = ShareSizes { user: DOWNLOADS_PER_ADDRESS, backend: 0, tenant: Semaphore::MAX_PERMITS };
        Self {
            total,
            lists: Arc::new(Semaphore::new(total / 2)),
            answers: Arc::new(Semaphore::new(total / 4)),
            download_shares: FairShares::new("downloads", sizes).within(downloads.clone()),
            downloads,
        }
    }

    /// Makes one tenant's shares of the pool for lists.
    pub(super) fn shares_of_lists(&self) -> FairShares {
        divide("lists", LISTS_PER_USER, self.total / 2).within(self.lists.clone())
    }

    /// Makes one tenant's shares of the pool for other answers.
    pub(super) fn shares_of_answers(&self) -> FairShares {
        divide("answers", ANSWERS_PER_USER, self.total / 4).within(self.answers.clone())
    }

    /// Waits until `bytes` are free in the address's share of the pool for downloads, and reserves them.
    pub async fn reserve_download(&self, address: IpAddr, bytes: usize, ignores_timeouts: bool) -> Result<Permits> {
        let client = Actor::User(UserId::trusted(&address.to_string()));
        self.download_shares.acquire_many(&client, bytes, ignores_timeouts).await
    }

    /// Returns how many bytes are reserved or counted now.
    pub fn in_use(&self) -> usize {
        // Each pool's size was rounded down, so their sum can be less than `total`.
        let capacity = self.total / 2 + self.total / 4 * 2;
        let free =
            self.lists.available_permits() + self.answers.available_permits() + self.downloads.available_permits();
        capacity - free
    }

    /// Forgets the addresses that are downloading nothing.
    pub fn sweep(&self) {
        self.download_shares.sweep();
    }
}

/// Makes one tenant's shares of a pool of `per_node` bytes. The guests together get more than twice what one of them
/// may hold, so that one cannot keep the others out.
fn divide(what: &'static str, per_user: usize, per_node: usize) -> FairShares {
    let sizes = ShareSizes { user: per_user, backend: per_node / 2, tenant: per_node / 4 * 3 };
    FairShares::new(what, sizes).with_guests(per_node / 2)
}

/// The caller whose share of memory an answer is counted against.
pub struct AnswerRecipient {
    tenant: Arc<Tenant>,
    actor: Actor,
}

impl AnswerRecipient {
    /// Counts an answer that is built already, until the returned permits are dropped. It fails at once if there is no
    /// room, since waiting would keep the answer in memory uncounted.
    pub fn count(&self, bytes: usize) -> Result<Permits> {
        if bytes <= SMALL_ANSWER {
            return Ok(Permits::new());
        }
        self.tenant.shares.answers.try_acquire_many(&self.actor, bytes)
    }
}

/// Returns the error for a write that was made, but whose answer did not fit in memory. The `refusal` itself is a 429,
/// which would tell the client that the write was not made.
pub fn unanswered_write(refusal: &Error) -> Error {
    Code::Unavailable.because(format!("the call was carried out, but its answer was dropped: {}", refusal.detail))
}

/// The memory of one HTTP request's answer. The service reserves it, and the API holds it until the answer is sent.
#[derive(Clone, Default)]
pub struct AnswerReservation(Arc<Mutex<Reservation>>);

#[derive(Default)]
struct Reservation {
    /// This is `None` until the request is authenticated.
    recipient: Option<AnswerRecipient>,
    /// This is empty unless the answer is a list or a download.
    reserved: Permits,
}

impl AnswerReservation {
    pub(super) fn assign(&self, recipient: AnswerRecipient) {
        self.0.lock().recipient = Some(recipient);
    }

    /// Holds `reserved` for the answer, and releases whatever was reserved before.
    pub(in crate::service) fn keep(&self, reserved: Permits) {
        self.0.lock().reserved = reserved;
    }

    /// Returns the permits to hold while the finished answer of `length` bytes is sent, and releases the rest. A
    /// streamed answer has no `length`, and keeps all that it reserved.
    pub fn settle(&self, length: Option<usize>) -> Result<Permits> {
        let Reservation { recipient, mut reserved } = std::mem::take(&mut *self.0.lock());
        let Some(length) = length else { return Ok(reserved) };

        let fits_reservation = reserved.first().is_some_and(|permit| permit.num_permits() >= length);
        if fits_reservation {
            return Ok(reserved.iter_mut().filter_map(|permit| permit.split(length)).collect());
        }
        match recipient {
            Some(recipient) => recipient.count(length),
            None => Ok(Permits::new()),
        }
    }
}

impl Caller {
    pub fn recipient(&self) -> AnswerRecipient {
        AnswerRecipient { tenant: self.tenant.clone(), actor: self.actor.clone() }
    }

    /// Waits until `bytes` are free in the caller's share of the pool for lists, and reserves them. Call it before
    /// taking a database connection, so that none is held during the wait.
    pub(in crate::service) async fn reserve(&self, bytes: usize) -> Result<Permits> {
        self.acquire_many(&self.tenant.shares.lists, bytes).await
    }

    /// Reserves memory for a list whose items take up to `bytes` together, and for its JSON. The memory stays reserved
    /// until the HTTP answer is sent.
    pub(in crate::service) async fn reserve_list(&self, bytes: usize) -> Result<()> {
        // The buffer of JSON ends with a whole item, so it can run over, though by less than 1 MiB.
        let reserved = self.reserve(bytes + BUFFERED_JSON + MIB).await?;
        if let Some(reservation) = &self.answer {
            reservation.keep(reserved);
        }
        Ok(())
    }
}
