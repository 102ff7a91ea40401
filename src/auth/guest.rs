use super::Claims;
use crate::{
    crypto::hash_parts,
    model::{Code, Profile, Result, Timestamp, UserId},
};

const DEVICE_ID_CHARS: std::ops::RangeInclusive<usize> = 16..=255;

/// What a guest presents in place of a token. Whoever knows the first two is that guest.
#[derive(Clone, Default)]
pub struct Device {
    pub device_id: Option<String>,
    pub user_id: Option<String>,
    pub platform: Option<String>,
}

impl Device {
    pub fn is_given(&self) -> bool {
        self.device_id.is_some() || self.user_id.is_some() || self.platform.is_some()
    }

    /// No token may name an id of this form, so these values never reach a registered user's data.
    pub fn guest(&self) -> Result<Claims> {
        let refuse = |detail| Code::Unauthenticated.because(detail);
        let given = |value: &Option<String>| value.clone().filter(|value| !value.is_empty());
        let (Some(device), Some(user), Some(_)) = (given(&self.device_id), given(&self.user_id), given(&self.platform))
        else {
            return Err(refuse("a guest needs all of X-Device-Id, X-User-Id and X-Platform"));
        };
        if !DEVICE_ID_CHARS.contains(&device.chars().count()) {
            return Err(refuse("X-Device-Id: must be 16 to 255 characters long"));
        }
        let hash: String = hash_parts([&*device, &*user])[..16].iter().map(|byte| format!("{byte:02x}")).collect();
        let user = UserId::trusted(&format!("{}{hash}", UserId::GUEST_PREFIX));
        Ok(Claims { user, expires_at: Timestamp::MAX, issued_at: None, profile: Profile::default() })
    }
}
