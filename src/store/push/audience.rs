//! Which devices an event concerns.

use super::Queued;
use crate::{
    model::{ConversationId, Position, Result, Seq, TenantKey, Timestamp, UserId},
    store::{
        Db,
        db::{Row, sql, values},
        unread::notices::last_to_tell,
    },
};

/// Members that one step looks at, in all its conversations together.
const MEMBERS_AT_ONCE: usize = 1024;
const MEMBERS_AT_LEAST: usize = 4;
/// Whether the phone `d` shows a badge, or is about to.
const HAS_BADGE: &str = "(d.badge > 0 OR d.badge = 0 AND
    (SELECT 1 FROM pushes p WHERE p.tenant = $1 AND p.lane = d.lane AND p.device_id = d.id LIMIT 1) = 1)";

/// The last event that a push stands for.
#[derive(Clone, Copy)]
pub struct Occasion {
    pub position: Position,
    pub at: Timestamp,
}

/// Messages of one conversation that are new, or have ceased to count.
#[derive(Clone, Copy)]
pub struct MessageRange {
    pub conversation: ConversationId,
    pub first: Seq,
    pub last: Seq,
    pub are_new: bool,
    pub occasion: Occasion,
    /// Members who joined until then have been looked at.
    pub joined_after: Timestamp,
}

impl Db {
    /// Takes one step through the members of each, and drops those that it has finished.
    pub async fn pushes_for(&mut self, tenant: TenantKey, ranges: &mut Vec<MessageRange>) -> Result<Vec<Queued>> {
        let select =
            "SELECT v.number, (SELECT joined_at FROM members WHERE conversation_id = v.id AND joined_at > v.low
            ORDER BY joined_at LIMIT 1 OFFSET $1) FROM v";
        let rows = ranges.iter().enumerate().map(|(number, it)| values![number, it.conversation, it.joined_after]);
        let each = (MEMBERS_AT_ONCE / ranges.len().max(1)).max(MEMBERS_AT_LEAST);
        let mut ends = vec![Timestamp::MAX; ranges.len()];
        for mut row in self.rows(sql(select, values![each]).over("number, id, low", rows)).await? {
            let number = row.get::<i64>()? as usize;
            ends[number] = row.nullable()?.unwrap_or(Timestamp::MAX);
        }

        let is_in_step = "m.conversation_id = v.id AND m.joined_at > v.low AND m.joined_at <= v.high";
        let join_members = self.dialect().cross_lookup("members m", is_in_step);
        let join_devices = self.dialect().cross_lookup("devices d", "d.user_id = m.user_id AND d.tenant + 0 = $1");
        let message_to_notify_of = last_to_tell("v.first_seq", "v.last_seq");
        let select = format!(
            "SELECT v.number, d.lane, d.id FROM v {join_members} {join_devices}
             WHERE d.state = 'active' AND m.read_seq < v.last_seq
                 AND CASE WHEN v.are_new THEN {message_to_notify_of} IS NOT NULL ELSE {HAS_BADGE} END"
        );
        let rows = ranges.iter().zip(&ends).enumerate().map(|(number, (it, &end))| {
            values![number, it.conversation, it.joined_after, end, it.first, it.last, it.are_new]
        });
        let query = sql(select, values![tenant]).over("number, id, low, high, first_seq, last_seq, are_new", rows);
        let read = |row: &mut Row| {
            let MessageRange { conversation, first, last, are_new, occasion, .. } = ranges[row.get::<i64>()? as usize];
            let lane = row.get()?;
            let device = row.get()?;
            Ok(Queued { lane, device, conversation: are_new.then_some(conversation), first, last, occasion })
        };
        let pushes = self.all(query, read).await?;
        ranges.iter_mut().zip(ends).for_each(|(range, end)| range.joined_after = end);
        ranges.retain(|range| range.joined_after < Timestamp::MAX);
        Ok(pushes)
    }

    /// For the phones of users whose total may have fallen.
    pub async fn badge_pushes_for(
        &mut self,
        tenant: TenantKey,
        users: &[UserId],
        occasion: Occasion,
    ) -> Result<Vec<Queued>> {
        let join_devices = self.dialect().cross_lookup("devices d", "d.user_id = v.id AND d.tenant + 0 = $1");
        let select = format!("SELECT d.lane, d.id FROM v {join_devices} WHERE d.state = 'active' AND {HAS_BADGE}");
        let query = sql(select, values![tenant]).over("id", users.iter().map(|user| values![user]));
        let read = |row: &mut Row| {
            Ok(Queued {
                lane: row.get()?,
                device: row.get()?,
                conversation: None,
                first: Seq(0),
                last: Seq(0),
                occasion,
            })
        };
        self.all(query, read).await
    }
}
