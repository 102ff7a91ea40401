//! Decides how many bytes a user may still upload. A tenant can limit what it stores in all, and what is uploaded in a
//! day by each user, by all guests and by everyone. The sums are in the database, so they hold across nodes and
//! restarts.

use crate::{
    model::{Actor, Code, Error, Result, Timestamp},
    service::node::Caller,
    store::{Db, Uploaders},
};
use std::time::Duration;

/// A client is told to retry after this long if the tenant's storage is full. It is only a hint, since no one knows
/// when files will be deleted.
const RETRY_WHEN_FULL: Duration = Duration::from_secs(3600);

/// The quotas that apply to one caller, with what was used of each when they were read.
pub(super) struct Quotas(Vec<Quota>);

/// One limit and its use, in bytes.
struct Quota {
    /// Names the tenant's setting in a refusal.
    setting: &'static str,
    limit: i64,
    used: i64,
    /// When the quota begins anew, or `None` if only deleting files makes room in it.
    ends_at: Option<Timestamp>,
}

impl Quotas {
    /// Reads the caller's quotas on `day`, which counts from 1970. The backend has none, whomever it acts as.
    pub async fn read(db: &mut Db, caller: &Caller, day: i64) -> Result<Self> {
        let Actor::User(user) = &caller.actor else { return Ok(Self(Vec::new())) };
        let usage = db.upload_usage(caller.tenant.key, user, day).await?;
        let chat_policy = caller.chat_policy();
        let midnight = Some(Timestamp((day + 1) * Timestamp::DAY));

        let mut quotas = Vec::new();
        let mut add = |setting, limit: Option<i64>, used, ends_at| {
            if let Some(limit) = limit {
                quotas.push(Quota { setting, limit, used, ends_at });
            }
        };
        // A refusal names the first quota that is exceeded, so the one that may last longest comes first.
        add("tenantStoredBytes", chat_policy.tenant_stored_bytes, usage.stored, None);
        if user.is_guest() {
            add("guestUploadBytesPerDay", chat_policy.guest_upload_bytes_per_day, usage.own_today, midnight);
            add(
                "allGuestsUploadBytesPerDay",
                chat_policy.all_guests_upload_bytes_per_day,
                usage.guests_today,
                midnight,
            );
        } else {
            add("userUploadBytesPerDay", chat_policy.user_upload_bytes_per_day, usage.own_today, midnight);
        }
        add("tenantUploadBytesPerDay", chat_policy.tenant_upload_bytes_per_day, usage.everyone_today, midnight);
        Ok(Self(quotas))
    }

    /// Returns those whose uploads use up the same quotas as the caller's, and who must therefore finish one at a time.
    /// All others may finish theirs meanwhile.
    pub fn shared_with(caller: &Caller) -> Uploaders<'_> {
        let chat_policy = caller.chat_policy();
        let has_totals = chat_policy.tenant_stored_bytes.is_some() || chat_policy.tenant_upload_bytes_per_day.is_some();
        match caller.actor.user() {
            Some(user) if !has_totals && user.is_guest() => Uploaders::AllGuests,
            Some(user) if !has_totals => Uploaders::User(user),
            _ => Uploaders::Everyone,
        }
    }

    /// Fails with 429 if a file of `size` bytes would exceed a quota.
    pub fn require_room(&self, size: usize) -> Result<()> {
        let size = i64::try_from(size).unwrap_or(i64::MAX);
        match self.0.iter().find(|quota| size > quota.limit - quota.used) {
            Some(quota) => Err(quota.refusal()),
            None => Ok(()),
        }
    }
}

impl Quota {
    fn refusal(&self) -> Error {
        let Self { setting, limit, ends_at, .. } = *self;
        let wait = ends_at.map_or(RETRY_WHEN_FULL, |end| end.since(Timestamp::now()));
        let until = match ends_at {
            Some(end) => format!("it begins anew at {}", end.format(0)),
            None => "it has room again when files are deleted".into(),
        };
        Code::RateLimited(wait).because(format!("this file would exceed the quota {setting} of {limit} bytes; {until}"))
    }
}
