//! `message.unread` is not logged. It is worked out by reading the log a second time, a delay behind.

use super::round::{Payload, Round, Telling};
use crate::model::{
    ConversationId, Counts, Cursor, EventType, Message, MessageId, Position, Request, Result, Standing, Timestamp,
    Unread, UserId,
};
use serde::Serialize;

const ENTRIES_AT_ONCE: usize = 256;
const MEMBERS_AT_ONCE: usize = 16;

#[derive(Serialize)]
#[serde(tag = "type", rename = "message.unread", rename_all = "camelCase")]
struct StillUnread<'a> {
    user_id: &'a UserId,
    conversation_id: ConversationId,
    message: &'a Message,
    count: i64,
    mentions: i64,
    /// Ready for a phone's badge.
    total: i64,
}

impl Round<'_> {
    pub(super) async fn deliver_unread(&mut self) -> Result<()> {
        let had_more = self.has_more;
        for entry in self.entries_after(self.progress.unread, ENTRIES_AT_ONCE).await? {
            // Past pruned entries, the member who was told last belongs to a message that is lost.
            let before = Position(entry.cursor.position.0 - 1);
            if before != self.progress.unread.position {
                (self.progress.unread.position, self.progress.unread_member) = (before, None);
            }
            if !self.hook.is_due(&entry) {
                self.has_more = had_more;
                break;
            }
            if let Some(message) = entry.event.finished_message()
                && !self.tell_members(entry.cursor, message).await?
            {
                break;
            }
            (self.progress.unread, self.progress.unread_member) = (entry.cursor, None);
        }
        Ok(())
    }

    /// False if the round ended before all were told.
    async fn tell_members(&mut self, cursor: Cursor, id: MessageId) -> Result<bool> {
        let store = &self.log.store;
        let message = store.reader().await?.messages(&[id]).await?.pop();
        let Some(message) = message.filter(|message| message.counted() && !message.is_streaming()) else {
            return Ok(true);
        };
        loop {
            let after = self.progress.unread_member.map_or(Timestamp(i64::MIN), Into::into);
            let members = store.reader().await?.members_behind(&message, after, MEMBERS_AT_ONCE).await?;
            for (user, joined_at) in &members {
                if !self.tell(cursor, &message, user, *joined_at).await? {
                    return Ok(false);
                }
                self.progress.unread_member = Some((*joined_at).into());
            }
            if members.len() < MEMBERS_AT_ONCE {
                return Ok(true);
            }
        }
    }

    async fn tell(
        &mut self,
        cursor: Cursor,
        message: &Message,
        user_id: &UserId,
        joined_at: Timestamp,
    ) -> Result<bool> {
        let conversation_id = message.conversation_id;
        let tenant = self.hook.tenant;
        let key = (conversation_id, user_id.clone());
        let skipped_at = self.progress.skipped_at;
        let covers = |it: Telling| cursor.position <= it.until && (it.is_delivered || it.skipped_at != skipped_at);
        if self.hook.merge_unread && self.told.get(&key).is_some_and(covers) {
            return Ok(true);
        }
        let mut db = self.log.store.reader().await?;
        let (head, badges) = db.unread_badges(tenant, user_id, None).await?;
        let last = if self.hook.merge_unread { db.last_to_tell(tenant, message, user_id).await? } else { None };
        drop(db);
        let own = badges.iter().find(|badge| badge.conversation_id == conversation_id).map(|badge| badge.standing);
        let Some(Standing { counts: Counts { count, mentions }, .. }) = own.filter(|own| own.read_seq < message.seq)
        else {
            return Ok(true);
        };
        let message = last.as_ref().unwrap_or(message);
        let data =
            StillUnread { user_id, conversation_id, message, count, mentions, total: Unread::from_iter(badges).total };
        let payload =
            Payload { kind: EventType::MessageUnread, timestamp: Timestamp::now(), recipient_ids: None, data };
        let is_delivered = self.post(Request { cursor, member: Some(joined_at.into()) }, &payload).await?;
        if self.hook.merge_unread && (is_delivered || self.has_failed) {
            self.told.insert(key, Telling { until: head.position, is_delivered, skipped_at });
        }
        Ok(is_delivered)
    }
}
