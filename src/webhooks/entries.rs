//! Says what an entry of the log calls for in each of a webhook's passes. The passes and the deferred lanes share this.

use super::{
    logged::PageFrames,
    request::{Outcome, Posting},
    round::DeliveryRound,
};
use crate::model::{Entry, EventType, Result, WebhookPass};

impl DeliveryRound<'_> {
    /// Returns whether the pass may owe requests for this entry.
    pub(super) fn is_wanted(&self, pass: WebhookPass, entry: &Entry) -> bool {
        match pass {
            WebhookPass::Logged => EventType::of(&entry.event).is_some_and(|kind| self.webhook.wants(kind)),
            WebhookPass::Unread => entry.event.finished_message().is_some(),
        }
    }

    /// Makes the requests that an entry calls for, one after the other.
    pub(super) async fn post_entry(&self, posting: Posting<'_>, frames: &PageFrames<'_>) -> Result<Outcome> {
        match posting.lane.pass {
            WebhookPass::Logged => self.post_logged(posting, frames).await,
            WebhookPass::Unread => self.post_unread(posting).await,
        }
    }
}
