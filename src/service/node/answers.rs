//! Limits the memory of answers to clients, from when they are read from the database until their last byte is sent.
//!
//! A list can be tens of megabytes, so a call first reserves the most that its list could need, waiting if it must. Any
//! other answer is built first, and is refused if its size cannot be reserved then. Each pool of memory is a semaphore
//! with one permit for each byte, and a "share" is the part of a pool that one user or tenant may hold.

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

/// These are the most bytes that one user or address may hold at once, in each of the three pools.
const LISTS_PER_USER: usize = 48 * MIB;
const ANSWERS_PER_USER: usize = 16 * MIB;
const DOWNLOADS_PER_ADDRESS: usize = 32 * MIB;
/// Nothing is reserved for an answer up to this size, since its connection takes more memory than it does.
const SMALL_ANSWER: usize = 4 * KIB;

/// These are the most bytes that one item of a list takes in memory, with every field at its limit.
pub mod item_bytes {
    pub const PROFILE: usize = 12 * super::KIB;
    pub const MESSAGE: usize = 128 * super::KIB;
    /// This includes the conversation's last message and its first members.
    pub const CONVERSATION: usize = 384 * super::KIB;
}

/// This many bytes of a list's JSON are built at once, and the rest only as the client reads. The whole JSON could be
/// six times as large as the items, since one control character becomes an escape such as `\u0001`.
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
        // Downloads are limited only by address and by the pool, so the other two sizes have no effect.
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

    /// Returns how many bytes are reserved now.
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

/// Makes one tenant's shares of a pool of `per_node` bytes. The tenant may hold three quarters of the pool, and its
/// backend (the app's own server) half. All of its guests together may also hold half. That is at least
/// twice `per_user`, so that one guest cannot keep the others out.
fn divide(what: &'static str, per_user: usize, per_node: usize) -> FairShares {
    let sizes = ShareSizes { user: per_user, backend: per_node / 2, tenant: per_node / 4 * 3 };
    FairShares::new(what, sizes).with_guests(per_node / 2)
}

/// The caller from whose share an answer's memory is reserved.
pub struct AnswerRecipient {
    tenant: Arc<Tenant>,
    actor: Actor,
}

impl AnswerRecipient {
    /// Reserves `bytes` for an answer that is already built, until the returned permits are dropped. It fails at once
    /// if there is no room, since a waiting answer would take up memory outside the limit.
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

        // There is one permit from each share (the user's, the tenant's and so on), and all are for the same bytes.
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
        // The JSON is buffered in whole items, so the last one can go past `BUFFERED_JSON`, by less than 1 MiB.
        let reserved = self.reserve(bytes + BUFFERED_JSON + MIB).await?;
        if let Some(reservation) = &self.answer {
            reservation.keep(reserved);
        }
        Ok(())
    }
}
