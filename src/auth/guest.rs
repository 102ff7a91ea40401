//! Identifies a guest: a visitor without an account, who sends three headers in place of a token. The guest's user id
//! is a hash of two of them, so it stays the same without anything being stored.

use super::Claims;
use crate::{
    crypto::hash_parts,
    model::{Code, Profile, Result, Timestamp, UserId},
};

const DEVICE_ID_CHARS: std::ops::RangeInclusive<usize> = 16..=255;
/// A guest's id holds this much of the hash, in hexadecimal.
const ID_HASH_BYTES: usize = 16;

/// The headers `X-Device-Id`, `X-User-Id` and `X-Platform`. Whoever knows the first two is that guest.
#[derive(Clone, Default)]
pub struct GuestCredentials {
    pub device_id: Option<String>,
    pub user_id: Option<String>,
    pub platform: Option<String>,
}

impl GuestCredentials {
    /// Returns whether the caller has sent any of the headers, and so means to be a guest.
    pub fn is_given(&self) -> bool {
        self.device_id.is_some() || self.user_id.is_some() || self.platform.is_some()
    }

    /// Returns the guest's identity. Every guest's id starts with a prefix that is forbidden in tokens, so these
    /// headers can never give access to a registered user's data.
    pub fn guest_claims(&self) -> Result<Claims> {
        let refuse = |detail| Code::Unauthenticated.because(detail);
        let device_id = self.device_id.as_deref().unwrap_or_default();
        let user_id = self.user_id.as_deref().unwrap_or_default();
        let platform = self.platform.as_deref().unwrap_or_default();
        if device_id.is_empty() || user_id.is_empty() || platform.is_empty() {
            return Err(refuse("a guest needs all of X-Device-Id, X-User-Id and X-Platform"));
        }
        if !DEVICE_ID_CHARS.contains(&device_id.chars().count()) {
            return Err(refuse("X-Device-Id: must be 16 to 255 characters long"));
        }

        let hash = hash_parts([device_id, user_id]);
        let hex: String = hash[..ID_HASH_BYTES].iter().map(|byte| format!("{byte:02x}")).collect();
        let user = UserId::trusted(&format!("{}{hex}", UserId::GUEST_PREFIX));
        Ok(Claims { user, expires_at: Timestamp::MAX, issued_at: None, profile: Profile::default() })
    }
}
