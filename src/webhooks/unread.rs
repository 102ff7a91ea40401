//! `message.unread` is not logged. It is worked out by reading the log a second time, a delay behind.

use super::courier::{Payload, Round};
use crate::model::*;
use serde::Serialize;
use std::time::Duration;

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
        let due_before = Timestamp::now().minus(Duration::from_secs(self.hook.unread_delay as u64));
        let had_more = self.has_more;
        for entry in self.entries_after(self.progress.unread, ENTRIES_AT_ONCE).await? {
            // Past pruned entries, the member who was told last belongs to a message that is lost.
            let before = Position(entry.cursor.position.0 - 1);
            if before != self.progress.unread.position {
                (self.progress.unread.position, self.progress.unread_member) = (before, None);
            }
            if entry.at > due_before {
                self.has_more = had_more;
                break;
            }
            if let Event::MessageNew(change) = &entry.event
                && !self.tell_members(entry.cursor, change.message).await?
            {
                break;
            }
            (self.progress.unread, self.progress.unread_member) = (entry.cursor, None);
        }
        Ok(())
    }

    /// False if the round ended before all were told.
    async fn tell_members(&mut self, cursor: Cursor, id: MessageId) -> Result<bool> {
        let store = &self.courier.store;
        let Some(message) = store.reader().await?.messages(&[id]).await?.pop().filter(Message::counted) else {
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
        let (_, badges) = self.courier.store.reader().await?.unread_badges(self.hook.tenant, user_id, None).await?;
        let own = badges.iter().find(|badge| badge.conversation_id == conversation_id).map(|badge| badge.standing);
        let Some(Standing { counts: Counts { count, mentions }, .. }) = own.filter(|own| own.read_seq < message.seq)
        else {
            return Ok(true);
        };
        let data =
            StillUnread { user_id, conversation_id, message, count, mentions, total: Unread::from_iter(badges).total };
        let payload =
            Payload { kind: EventType::MessageUnread, timestamp: Timestamp::now(), recipient_ids: None, data };
        self.post(cursor, &format!("_{:x}", joined_at.0), &payload).await
    }
}
