//! Decides which of a tenant's push lanes may send at the same time. A lane is the task that sends to one push service.
//!
//! A user names the service of their own browser, so there can be any number of lanes, and any of them may be slow on
//! purpose. Lanes to unknown services therefore take turns at the few slots of a pool. The providers and the services
//! that real browsers use never compete with them.

use crate::model::ProviderName;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

/// This many lanes of a pool may send at once.
const SLOTS_PER_POOL: usize = 32;
/// This many lanes may send or wait for a slot. The pushes of any others stay queued in the database.
const LANES_PER_POOL: usize = 1024;
/// These are the services of Chrome, Chromium, Firefox and Safari.
const BROWSER_SERVICES: [&str; 5] = [
    "https://fcm.googleapis.com",
    "https://android.googleapis.com",
    "https://jmt17.google.com",
    "https://updates.push.services.mozilla.com",
    "https://web.push.apple.com",
];
/// Edge's service has a host for each region. Anyone can make up more such names, so they share a bounded pool.
const WINDOWS_DOMAIN: &str = ".notify.windows.com";

/// One tenant's pools: one for Edge's services, and one for all unknown services.
#[derive(Default)]
pub(super) struct LanePools {
    windows: Arc<LanePool>,
    others: Arc<LanePool>,
}

/// Limits how many lanes run, and how many of those send.
pub(super) struct LanePool {
    admissions: Arc<Semaphore>,
    slots: Semaphore,
}

/// A lane's right to send, which it holds for as long as it runs.
pub(super) enum LaneAdmission {
    /// The lane may always send.
    Reserved,
    /// The lane takes turns with the others of its pool.
    Shared { pool: Arc<LanePool>, _permit: OwnedSemaphorePermit },
}

impl Default for LanePool {
    fn default() -> Self {
        Self { admissions: Arc::new(Semaphore::new(LANES_PER_POOL)), slots: Semaphore::new(SLOTS_PER_POOL) }
    }
}

impl LanePools {
    /// Admits a lane, whose name is a provider's name or a service's origin. Returns `None` if its pool is full.
    pub fn admit(&self, lane: &str) -> Option<LaneAdmission> {
        if lane.parse::<ProviderName>().is_ok() || BROWSER_SERVICES.contains(&lane) {
            return Some(LaneAdmission::Reserved);
        }
        let pool = if is_windows_service(lane) { &self.windows } else { &self.others };
        let permit = pool.admissions.clone().try_acquire_owned().ok()?;
        Some(LaneAdmission::Shared { pool: pool.clone(), _permit: permit })
    }
}

impl LaneAdmission {
    /// Waits for a slot, behind the lanes that asked earlier. Dropping the result frees it. A reserved lane needs none.
    pub async fn acquire_slot(&self) -> Option<SemaphorePermit<'_>> {
        match self {
            Self::Reserved => None,
            Self::Shared { pool, .. } => pool.slots.acquire().await.ok(),
        }
    }

    /// Returns whether another lane is waiting for a slot in this lane's pool.
    pub fn is_contended(&self) -> bool {
        match self {
            Self::Reserved => false,
            Self::Shared { pool, .. } => {
                let admitted = LANES_PER_POOL - pool.admissions.available_permits();
                admitted > SLOTS_PER_POOL
            }
        }
    }
}

/// The first label is checked because a URL's parser would end the host at a character such as a backslash.
fn is_windows_service(origin: &str) -> bool {
    let label = origin.strip_prefix("https://").and_then(|host| host.strip_suffix(WINDOWS_DOMAIN));
    label.is_some_and(|label| label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-'))
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::FutureExt;

    #[test]
    fn made_up_services_keep_no_real_one_waiting_and_cannot_pass_for_one() {
        let pools = LanePools::default();
        let made_up: Vec<_> =
            (0..LANES_PER_POOL).map(|n| pools.admit(&format!("https://{n}.example")).unwrap()).collect();
        let taken: Vec<_> = made_up.iter().filter_map(|lane| lane.acquire_slot().now_or_never()).collect();
        assert_eq!(taken.len(), SLOTS_PER_POOL);
        assert!(made_up[0].is_contended());

        for real in ["apns", "https://fcm.googleapis.com", "https://wns2-par02p.notify.windows.com"] {
            let lane = pools.admit(real).unwrap();
            assert!(lane.acquire_slot().now_or_never().is_some() && !lane.is_contended(), "{real}");
        }
        for lookalike in [
            "https://fcm.googleapis.com.example",
            "https://fcm.googleapis.com:8443",
            "https://slow.example\\.notify.windows.com",
            "https://wns2.notify.windows.com:8443",
        ] {
            assert!(pools.admit(lookalike).is_none(), "{lookalike}");
        }
    }
}
