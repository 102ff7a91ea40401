//! Builds the member rows of one imported conversation, with their unread counts.
//!
//! The file only says how far each member has read: their marker, which is a message's number (`seq`). A stored row
//! also needs `seen`, the number of messages that count towards unread and that the member has read or sent, and the
//! number of their unread mentions. Both are added up here while the conversation's messages pass.

use crate::model::{
    ConversationKind, InboxState, Message, MessageChange, Position, Role, Seq, Timestamp, UserId, distinct, limits,
    state::{Membership, Tally},
    stored::record::MemberRecord,
};
use anyhow::{Result, ensure};
use foldhash::{HashMap, HashSet};
use std::collections::BTreeMap;

/// The members of one conversation. All of them must be added before the first message is counted.
#[derive(Default)]
pub struct ImportedMembers {
    /// The members in the order they joined, each with the number of their line.
    records: Vec<(MemberRecord, i64)>,
    markers: HashMap<UserId, ReadMarker>,
    /// Maps the `seq` of each member's marker to the number of messages up to there that count towards unread.
    counted_up_to: BTreeMap<Seq, i64>,
    /// The members who have sent one of the messages so far.
    senders: HashSet<UserId>,
}

/// Says how far a member has read, and what concerns them among the later messages.
struct ReadMarker {
    seq: Seq,
    /// How many later messages count towards unread but are the member's own, and so are not unread for them.
    own_messages_after: i64,
    mentions_after: i64,
}

impl ImportedMembers {
    pub fn add(&mut self, member: MemberRecord, line: i64) -> Result<()> {
        ensure!((self.records.len() as i64) < limits::MEMBERS, "a group holds at most {} members", limits::MEMBERS);

        // A member without a marker has read everything: history from elsewhere should not light up every badge.
        let seq = member.read_seq.unwrap_or(Seq::MAX);
        self.markers.insert(member.user_id.clone(), ReadMarker { seq, own_messages_after: 0, mentions_after: 0 });
        self.counted_up_to.insert(seq, 0);
        self.records.push((member, line));
        Ok(())
    }

    pub fn contains(&self, user: &UserId) -> bool {
        self.markers.contains_key(user)
    }

    pub fn user_ids(&self) -> Vec<UserId> {
        self.records.iter().map(|(member, _)| member.user_id.clone()).collect()
    }

    /// Notes the next message. `counted_so_far` is the number of messages that count towards unread, up to and
    /// including this one.
    pub fn count(&mut self, message: &Message, change: &MessageChange, counted_so_far: i64) {
        if let Some(counted) = self.counted_up_to.get_mut(&message.seq) {
            *counted = counted_so_far;
        }

        if let Some(sender) = &message.sender_id
            && self.contains(sender)
        {
            self.senders.insert(sender.clone());
        }

        for user in distinct(message.sender_id.iter().chain(&message.mentions)) {
            if let Some(marker) = self.markers.get_mut(user)
                && message.seq > marker.seq
            {
                let unread = change.effect_on(user, marker.seq);
                marker.own_messages_after += change.counted_delta() - unread.count;
                marker.mentions_after += unread.mentions;
            }
        }
    }

    /// Builds the members' rows, once all messages are counted. `tally` and `created_at` are the conversation's.
    pub fn memberships(
        &self,
        tally: &Tally,
        created_at: Timestamp,
        is_public: bool,
    ) -> Result<HashMap<UserId, Option<Membership>>> {
        let is_direct = tally.kind == ConversationKind::Direct;
        let has_owner = self.records.iter().any(|(member, _)| member.role == Some(Role::Owner));
        // Only a public group can do without an owner. In any other, the first member becomes one.
        let needs_owner = !has_owner && !is_public;

        let mut memberships = HashMap::default();
        let mut earliest_free_time = Timestamp(0);
        for (index, (member, line)) in self.records.iter().enumerate() {
            let furthest_seq = member.read_seq.unwrap_or_default().max(member.receipt_seq.unwrap_or_default());
            ensure!(
                furthest_seq <= tally.last_seq,
                "line {line}: readSeq or receiptSeq lies beyond the last message, which is {}",
                tally.last_seq.0
            );

            // Members are told apart by this time, so no two may share one.
            let joined_at = member.joined_at.map_or(created_at, |time| time.0).max(earliest_free_time);
            earliest_free_time = Timestamp(joined_at.0 + 1);

            let mut membership = self.membership(member, tally, joined_at);
            if is_direct {
                membership.role = Role::Member;
                membership.peer = self.peer_of(member);
            } else if needs_owner && index == 0 {
                membership.role = Role::Owner;
            }
            memberships.insert(member.user_id.clone(), Some(membership));
        }
        Ok(memberships)
    }

    fn membership(&self, member: &MemberRecord, tally: &Tally, joined_at: Timestamp) -> Membership {
        let marker = &self.markers[&member.user_id];
        let read_seq = member.read_seq.unwrap_or(tally.last_seq);
        let seen = if read_seq == tally.last_seq {
            tally.counted
        } else {
            self.counted_up_to.get(&read_seq).unwrap_or(&0) + marker.own_messages_after
        };

        Membership {
            role: member.role.unwrap_or_default(),
            peer: None,
            read_seq,
            receipt_seq: member.receipt_seq.unwrap_or(read_seq),
            seen,
            mentions: marker.mentions_after,
            archived: member.state == Some(InboxState::Archived),
            deleted_seq: (member.state == Some(InboxState::Deleted)).then_some(read_seq),
            pinned: member.pinned.unwrap_or(false),
            muted: member.muted.unwrap_or(false),
            notify: member.notify.unwrap_or_default(),
            tags: distinct(member.tags.iter().flatten().cloned()),
            joined_position: Position(0),
            joined_at,
            last_read_at: member.last_read_at.map(|time| time.0),
            updated_at: member.updated_at.map_or(joined_at, |time| time.0),
            silenced_until: member.silenced_until.map(|time| time.0),
            sent_at: member.last_sent_at.map(|time| time.0),
            never_sent: tally.kind == ConversationKind::Group && !self.senders.contains(&member.user_id),
        }
    }

    /// Returns the other party of a direct conversation: the other member, or else the user whom the record names.
    fn peer_of(&self, member: &MemberRecord) -> Option<UserId> {
        let mut users = self.records.iter().map(|(record, _)| &record.user_id);
        let other_member = users.find(|user| **user != member.user_id);
        other_member.or(member.peer_id.as_ref()).cloned()
    }
}
