//! Decides which lanes may send at the same time.
//!
//! A user names the service of their own browser, so there can be any number of lanes, and any of them may be slow on
//! purpose. The providers and the services that real browsers use therefore never compete with the others.

use crate::model::ProviderName;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

const PLACES: usize = 32;
/// This many lanes may send or wait for a place. The pushes of any others stay queued in the database.
const ADMITTED: usize = 1024;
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

/// One tenant's places.
#[derive(Default)]
pub(super) struct Places {
    windows: Arc<Pool>,
    others: Arc<Pool>,
}

pub(super) struct Pool {
    admissions: Arc<Semaphore>,
    places: Semaphore,
}

/// A lane's right to send, which it holds for as long as it runs.
pub(super) enum Admission {
    /// The lane always has a place.
    Reserved,
    /// The lane takes turns with the others of its pool.
    Shared { pool: Arc<Pool>, _permit: OwnedSemaphorePermit },
}

impl Default for Pool {
    fn default() -> Self {
        Self { admissions: Arc::new(Semaphore::new(ADMITTED)), places: Semaphore::new(PLACES) }
    }
}

impl Places {
    /// Gives `None` if too many lanes are waiting already.
    pub fn admit(&self, lane: &str) -> Option<Admission> {
        if lane.parse::<ProviderName>().is_ok() || BROWSER_SERVICES.contains(&lane) {
            return Some(Admission::Reserved);
        }
        let pool = if is_windows_service(lane) { &self.windows } else { &self.others };
        let permit = pool.admissions.clone().try_acquire_owned().ok()?;
        Some(Admission::Shared { pool: pool.clone(), _permit: permit })
    }
}

impl Admission {
    /// Waits behind the lanes that asked earlier. Dropping the result gives the place up.
    pub async fn take_place(&self) -> Option<SemaphorePermit<'_>> {
        match self {
            Self::Reserved => None,
            Self::Shared { pool, .. } => pool.places.acquire().await.ok(),
        }
    }

    /// Whether another lane is waiting for this one's place.
    pub fn is_contended(&self) -> bool {
        match self {
            Self::Reserved => false,
            Self::Shared { pool, .. } => ADMITTED - pool.admissions.available_permits() > PLACES,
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
        let places = Places::default();
        let made_up: Vec<_> = (0..ADMITTED).map(|n| places.admit(&format!("https://{n}.example")).unwrap()).collect();
        let taken: Vec<_> = made_up.iter().filter_map(|lane| lane.take_place().now_or_never()).collect();
        assert_eq!(taken.len(), PLACES);
        assert!(made_up[0].is_contended());

        for real in ["apns", "https://fcm.googleapis.com", "https://wns2-par02p.notify.windows.com"] {
            let lane = places.admit(real).unwrap();
            assert!(lane.take_place().now_or_never().is_some() && !lane.is_contended(), "{real}");
        }
        for lookalike in [
            "https://fcm.googleapis.com.example",
            "https://fcm.googleapis.com:8443",
            "https://slow.example\\.notify.windows.com",
            "https://wns2.notify.windows.com:8443",
        ] {
            assert!(places.admit(lookalike).is_none(), "{lookalike}");
        }
    }
}
