//! Makes and checks the signed links through which attachments are downloaded. The link itself is the permission, so it
//! works where no token can be sent, such as in an `<img>`.

use super::Keyring;
use crate::model::{AttachmentId, Timestamp};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use std::time::Duration;

impl Keyring {
    /// Returns a path that opens the attachment for between one and two `lifetime`s. Within one lifetime the path stays
    /// the same, so that browsers can cache what it points to.
    pub fn link(&self, id: AttachmentId, lifetime: Duration) -> String {
        let period_seconds = lifetime.as_secs().max(1) as i64;
        let current_period = Timestamp::now().seconds() / period_seconds;
        // The link expires at the end of the next period, so even one that is made late in this period lasts a whole
        // one.
        let expires = (current_period + 2) * period_seconds;

        let signature = URL_SAFE_NO_PAD.encode(self.sign(&text_to_sign(id, expires)));
        format!("/v1/attachments/{id}?expires={expires}&signature={signature}")
    }

    /// Returns whether a link is genuine and has not expired. `expires` is in seconds since 1970.
    pub fn is_valid_link(&self, id: AttachmentId, expires: i64, signature: &str) -> bool {
        if Timestamp::now().seconds() >= expires {
            return false;
        }
        let Ok(signature) = URL_SAFE_NO_PAD.decode(signature) else { return false };
        self.has_signed(&text_to_sign(id, expires), &signature)
    }
}

fn text_to_sign(id: AttachmentId, expires: i64) -> Vec<u8> {
    format!("attachment {id} {expires}").into_bytes()
}
