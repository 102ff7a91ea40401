//! Finds the devices that should get a push for an event: an alert for new messages, or a new badge (the unread total
//! on an app's icon) when messages cease to be unread. The members of a large group are gone through in several steps.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`. Writing `column + 0` keeps the
//! planner away from that column's index, where another index is better.

use super::QueuedPush;
use crate::{
    model::{ConversationId, Position, Result, Seq, TenantKey, Timestamp, UserId},
    store::{
        Db,
        db::{Dialect, Row, sql, values},
        unread::notices::message_to_notify_of,
    },
};

/// How many members one step looks at, in all its conversations together.
const MEMBERS_AT_ONCE: usize = 1024;
/// How many members one step looks at in each conversation, however many conversations there are.
const MEMBERS_AT_LEAST: usize = 4;
/// SQL for whether the phone `d` shows a badge, or is about to because a push is queued for it. A browser's `badge` is
/// null.
const HAS_BADGE: &str = "(d.badge > 0 OR d.badge = 0 AND
    (SELECT 1 FROM pushes p WHERE p.tenant = $1 AND p.lane = d.lane AND p.device_id = d.id LIMIT 1) = 1)";

/// The last event in the log that a push stands for.
#[derive(Clone, Copy)]
pub struct PushCause {
    pub position: Position,
    pub at: Timestamp,
}

/// The messages `first` to `last` of one conversation, which are either new or have ceased to count as unread.
#[derive(Clone, Copy)]
pub struct MessageRange {
    pub conversation: ConversationId,
    pub first: Seq,
    pub last: Seq,
    pub are_new: bool,
    pub cause: PushCause,
    /// Whether the conversation is a large group, whose pushes must hold up no others.
    pub is_large: bool,
    /// The members who joined up to this time have been looked at already.
    pub joined_after: Timestamp,
}

impl Db {
    /// Takes one step through the members of each range's conversation, and returns the pushes for their devices. It
    /// moves each range's `joined_after` on, and drops the ranges that are finished.
    pub async fn pushes_for(&mut self, tenant: TenantKey, ranges: &mut Vec<MessageRange>) -> Result<Vec<QueuedPush>> {
        let ends = self.step_ends(ranges).await?;

        let rows = ranges.iter().zip(&ends).enumerate().map(|(number, (range, &end))| {
            values![number, range.conversation, range.joined_after, end, range.first, range.last, range.are_new]
        });
        let query = sql(select_devices(self.dialect()), values![tenant])
            .over("number, id, low, high, first_seq, last_seq, are_new", rows);
        let read = |row: &mut Row| {
            let number = row.get::<i64>()? as usize;
            let MessageRange { conversation, first, last, are_new, cause, is_large, .. } = ranges[number];
            let lane = row.get()?;
            let device = row.get()?;
            let conversation = are_new.then_some(conversation);
            Ok(QueuedPush { lane, device, conversation, first, last, cause, is_urgent: are_new && !is_large })
        };
        let pushes = self.all(query, read).await?;

        for (range, end) in ranges.iter_mut().zip(ends) {
            range.joined_after = end;
        }
        ranges.retain(|range| range.joined_after < Timestamp::MAX);
        Ok(pushes)
    }

    /// Returns for each range when the last member of its next step joined, or [`Timestamp::MAX`] if that step takes
    /// all who are left.
    async fn step_ends(&mut self, ranges: &[MessageRange]) -> Result<Vec<Timestamp>> {
        let select = "SELECT v.number, (
                SELECT joined_at FROM members
                WHERE conversation_id = v.id AND joined_at > v.low
                ORDER BY joined_at LIMIT 1 OFFSET $1)
            FROM v";
        let members_each = (MEMBERS_AT_ONCE / ranges.len().max(1)).max(MEMBERS_AT_LEAST);
        let rows =
            ranges.iter().enumerate().map(|(number, range)| values![number, range.conversation, range.joined_after]);
        let query = sql(select, values![members_each]).over("number, id, low", rows);

        let mut ends = vec![Timestamp::MAX; ranges.len()];
        for mut row in self.rows(query).await? {
            let number = row.get::<i64>()? as usize;
            ends[number] = row.nullable()?.unwrap_or(Timestamp::MAX);
        }
        Ok(ends)
    }

    /// Returns a badge push for each phone of `users` that shows a badge. It is for users whose unread total may have
    /// fallen.
    pub async fn badge_pushes_for(
        &mut self,
        tenant: TenantKey,
        users: &[UserId],
        occasion: PushCause,
    ) -> Result<Vec<QueuedPush>> {
        let join_devices = self.dialect().cross_lookup("devices d", "d.user_id = v.id AND d.tenant + 0 = $1");
        let select = format!("SELECT d.lane, d.id FROM v {join_devices} WHERE d.state = 'active' AND {HAS_BADGE}");
        let query = sql(select, values![tenant]).over("id", users.iter().map(|user| values![user]));
        let read = |row: &mut Row| {
            Ok(QueuedPush {
                lane: row.get()?,
                device: row.get()?,
                conversation: None,
                first: Seq(0),
                last: Seq(0),
                cause: occasion,
                is_urgent: false,
            })
        };
        self.all(query, read).await
    }
}

/// Returns the query for the active devices of the members who joined after `v.low` and up to `v.high`, and have not
/// read up to `v.last_seq`. For new messages, the member must be one to notify. Otherwise the device must show a badge.
fn select_devices(dialect: Dialect) -> String {
    let is_in_step = "m.conversation_id = v.id AND m.joined_at > v.low AND m.joined_at <= v.high";
    let join_members = dialect.cross_lookup("members m", is_in_step);
    let join_devices = dialect.cross_lookup("devices d", "d.user_id = m.user_id AND d.tenant + 0 = $1");
    let message_id = message_to_notify_of("v.first_seq", "v.last_seq");
    format!(
        "SELECT v.number, d.lane, d.id FROM v {join_members} {join_devices}
         WHERE d.state = 'active' AND m.read_seq < v.last_seq
             AND CASE WHEN v.are_new THEN {message_id} IS NOT NULL ELSE {HAS_BADGE} END"
    )
}
