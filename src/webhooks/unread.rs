//! Posts `message.unread` to a webhook: one request for each member who has not read a message after the webhook's
//! delay, so that the backend can send an email, for example.
//!
//! The event is not in the log. It is worked out by reading the log a second time, that delay behind. With the option
//! `mergeUnread`, one request covers all that a member has unread in a conversation at that moment.

use super::{
    merged_unread::UnreadRequest,
    round::{DeliveryRound, Payload},
};
use crate::model::{
    ConversationId, Counts, Cursor, EventType, Message, MessageId, Position, Result, Timestamp, Unread, UserId,
    WebhookRequest,
};
use serde::Serialize;

const ENTRIES_PER_READ: usize = 256;
const MEMBERS_PER_READ: usize = 16;

/// The `data` of a `message.unread` request.
#[derive(Serialize)]
#[serde(tag = "type", rename = "message.unread", rename_all = "camelCase")]
struct UnreadEvent<'a> {
    user_id: &'a UserId,
    conversation_id: ConversationId,
    message: &'a Message,
    /// This counts the user's unread messages in the conversation.
    count: i64,
    mentions: i64,
    /// This is the user's unread total over their conversations, ready for a phone's badge.
    total: i64,
}

impl DeliveryRound<'_> {
    /// Posts the requests for the messages whose delay has passed.
    pub(super) async fn deliver_unread(&mut self) -> Result<()> {
        let had_more = self.has_more;
        for entry in self.entries_after(self.progress.unread, ENTRIES_PER_READ).await? {
            // If entries have been pruned, the progress among the members belongs to a message that is lost.
            let previous = Position(entry.cursor.position.0 - 1);
            if previous != self.progress.unread.position {
                self.progress.unread.position = previous;
                self.progress.unread_member = None;
            }

            if !self.webhook.is_due(&entry) {
                // The later entries are not due either, so a full page is no reason to hurry.
                self.has_more = had_more;
                break;
            }
            if let Some(message) = entry.event.finished_message()
                && !self.post_for_members(entry.cursor, message).await?
            {
                break;
            }

            self.progress.unread = entry.cursor;
            self.progress.unread_member = None;
        }
        Ok(())
    }

    /// Posts a request for each member who is to be notified of the message, in the order in which they joined.
    /// Returns false if the round ended first. The next round then goes on after `progress.unread_member`.
    async fn post_for_members(&mut self, cursor: Cursor, id: MessageId) -> Result<bool> {
        let store = &self.log.store;
        let Some(message) = store.reader().await?.messages(&[id]).await?.pop() else { return Ok(true) };
        if !message.counted() || message.is_streaming() {
            return Ok(true);
        }

        loop {
            let joined_after = self.progress.unread_member.map_or(Timestamp(i64::MIN), Into::into);
            let members = store.reader().await?.members_to_notify(&message, joined_after, MEMBERS_PER_READ).await?;
            for (user, joined_at) in &members {
                if !self.post_for_member(cursor, &message, user, *joined_at).await? {
                    return Ok(false);
                }
                self.progress.unread_member = Some((*joined_at).into());
            }
            if members.len() < MEMBERS_PER_READ {
                return Ok(true);
            }
        }
    }

    /// Posts one member's request, unless they have read the message or a merged request covers it. Returns false if
    /// the round must end without it.
    async fn post_for_member(
        &mut self,
        cursor: Cursor,
        message: &Message,
        user_id: &UserId,
        joined_at: Timestamp,
    ) -> Result<bool> {
        let conversation_id = message.conversation_id;
        let tenant = self.webhook.tenant;
        let merges = self.webhook.merge_unread;
        let key = (conversation_id, user_id.clone());
        let skipped_at = self.progress.skipped_at;
        if merges && self.unread_requests.get(&key).is_some_and(|last| last.covers(cursor.position, skipped_at)) {
            return Ok(true);
        }

        let mut db = self.log.store.reader().await?;
        let (log_end, badges) = db.unread_badges(tenant, user_id, None).await?;
        let newest_unread = if merges { db.last_message_to_notify_of(tenant, message, user_id).await? } else { None };
        drop(db);

        let badge = badges.iter().find(|badge| badge.conversation_id == conversation_id);
        let Counts { count, mentions } = match badge {
            Some(badge) if badge.standing.read_seq < message.seq => badge.standing.counts,
            _ => return Ok(true),
        };

        let message = newest_unread.as_ref().unwrap_or(message);
        let total = Unread::from_iter(badges).total;
        let data = UnreadEvent { user_id, conversation_id, message, count, mentions, total };
        let payload =
            Payload { kind: EventType::MessageUnread, timestamp: Timestamp::now(), recipient_ids: None, data };
        let is_delivered = self.post(WebhookRequest { cursor, member: Some(joined_at.into()) }, &payload).await?;

        let was_attempted = is_delivered || self.has_failed;
        if merges && was_attempted {
            self.unread_requests.insert(key, UnreadRequest { log_end: log_end.position, is_delivered, skipped_at });
        }
        Ok(is_delivered)
    }
}
