//! Posts `message.unread` to a webhook: one request for each member who has not read a message after the webhook's
//! delay, so that the backend can send an email, for example.
//!
//! The event is not in the log. It is worked out by reading the log a second time, that delay behind. With the option
//! `mergeUnread`, one request covers all that a member has unread in a conversation at that moment.

use super::{
    merged_unread::UnreadRequest,
    request::{Outcome, Payload, Posting},
    round::DeliveryRound,
};
use crate::model::{ConversationId, Counts, EventType, Message, Micros, Result, Seq, Timestamp, Unread, UserId};
use serde::Serialize;

const MEMBERS_PER_READ: usize = 64;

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
    /// Posts a request for each member who is to be notified of the entry's message, in the order in which they joined.
    pub(super) async fn post_unread(&self, mut posting: Posting<'_>) -> Result<Outcome> {
        let Some(id) = posting.entry.event.finished_message() else { return Ok(Outcome::Done) };
        let Some(message) = self.reader().await?.messages(&[id]).await?.pop() else { return Ok(Outcome::Done) };
        if !message.counted() || message.is_streaming() {
            return Ok(Outcome::Done);
        }

        let position = posting.entry.cursor.position;
        loop {
            let joined_after = posting.member.map_or(Timestamp(i64::MIN), Into::into);
            let members = self.reader().await?.members_to_notify(&message, joined_after, MEMBERS_PER_READ).await?;
            if !posting.spend(members.len()) {
                return Ok(self.defer(&posting));
            }

            for (user, joined_at) in &members {
                let member = Micros::from(*joined_at);
                let outcome = self.post_for_member(&posting, &message, user, member).await?;
                if outcome != Outcome::Done {
                    return Ok(outcome);
                }
                posting.member = Some(member);
                self.progress.send_modify(|progress| progress.advance_member(posting.lane, position, member));
            }
            if members.len() < MEMBERS_PER_READ {
                return Ok(Outcome::Done);
            }
        }
    }

    /// Posts one member's request, unless they have read the message or a merged request covers it.
    async fn post_for_member(
        &self,
        posting: &Posting<'_>,
        message: &Message,
        user_id: &UserId,
        member: Micros,
    ) -> Result<Outcome> {
        let conversation_id = message.conversation_id;
        let position = posting.entry.cursor.position;
        let tenant = self.webhook.tenant;
        let merges = self.webhook.merge_unread;
        let key = (conversation_id, user_id.clone());
        let skipped_at = self.progress.borrow().skipped_at;
        if merges && self.unread_requests.get(&key).is_some_and(|last| last.covers(position, skipped_at)) {
            return Ok(Outcome::Done);
        }

        // The wait for a slot can be long, so the message and the counts are read after it.
        let Some(slot) = self.wait_for_slot(posting.lane).await else { return Ok(Outcome::Interrupted) };
        let last_seq = if merges { Seq::MAX } else { message.seq };
        let mut db = self.reader().await?;
        let (log_end, badges) = db.unread_badges(tenant, user_id, None).await?;
        let newest_unread = db.last_message_to_notify_of(tenant, message, last_seq, user_id).await?;
        drop(db);

        let badge = badges.iter().find(|badge| badge.conversation_id == conversation_id);
        let Counts { count, mentions } = match badge {
            Some(badge) if badge.standing.read_seq < message.seq => badge.standing.counts,
            _ => return Ok(Outcome::Done),
        };
        let Some(message) = &newest_unread else { return Ok(Outcome::Done) };

        let total = Unread::from_iter(badges).total;
        let data = UnreadEvent { user_id, conversation_id, message, count, mentions, total };
        let payload =
            Payload { kind: EventType::MessageUnread, timestamp: Timestamp::now(), recipient_ids: None, data };
        let outcome = self.post(slot, posting, Some(member), &payload).await?;

        if merges {
            let is_delivered = outcome == Outcome::Done;
            let request = UnreadRequest { position, log_end: log_end.position, is_delivered, skipped_at };
            self.unread_requests.insert(key, request);
        }
        Ok(outcome)
    }
}
