//! One conversation while its lines pass: first its members, then its messages in order. Its counts are worked out on
//! the way, and it is written after its last message, so a half-imported conversation never shows.

use super::{chunk::Chunk, survey::key};
use crate::{
    model::{
        Controls, ConversationId, ConversationKind, Counts, InboxState, Message, MessageChange, MessageId, Position,
        Role, Seq, Timestamp, UserId, Visibility, Weight, controls_patch, distinct, limits,
        state::{ConversationIdentity, ConversationState, Details, Membership, Tally},
        stored::record::*,
    },
    rules,
    store::Unstaged,
};
use anyhow::{Result, bail, ensure};
use foldhash::HashMap;
use std::{collections::BTreeMap, sync::Arc};

pub struct OpenConversation {
    pub id: ConversationId,
    record: ConversationRecord,
    line: i64,
    number: i64,
    tally: Tally,
    first_message_at: Option<Timestamp>,
    /// In the order they joined, each with their line.
    members: Vec<(MemberRecord, i64)>,
    /// Each member's marker, and their own counted messages and their mentions above it.
    above_marker: HashMap<UserId, (Seq, Counts)>,
    /// How many messages count up to each member's marker.
    counted_at: BTreeMap<Seq, i64>,
    has_seqs: Option<bool>,
    pins: i64,
}

impl OpenConversation {
    pub fn new(record: ConversationRecord, line: &Unstaged, number: i64) -> Self {
        let tally = Tally::empty(ConversationKind::Group, Timestamp::default());
        let (first_message_at, members, above_marker, counted_at, has_seqs) = Default::default();
        Self {
            id: ConversationId(line.key),
            record,
            line: line.line,
            number,
            tally,
            first_message_at,
            members,
            above_marker,
            counted_at,
            has_seqs,
            pins: 0,
        }
    }

    /// Without a marker, all is read: history from elsewhere should not light up every badge.
    pub fn add_member(&mut self, member: MemberRecord, line: i64) -> Result<()> {
        ensure!((self.members.len() as i64) < limits::MEMBERS, "a group holds at most {} members", limits::MEMBERS);
        let marker = member.read_seq.unwrap_or(Seq::MAX);
        self.above_marker.insert(member.user_id.clone(), (marker, Counts::default()));
        self.counted_at.insert(marker, 0);
        self.members.push((member, line));
        Ok(())
    }

    pub fn add_message(
        &mut self,
        record: MessageRecord,
        reply_to: Option<MessageId>,
        line: &Unstaged,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let seq = self.tally.last_seq.plus(1);
        let has_seq = record.seq.is_some();
        ensure!(
            *self.has_seqs.get_or_insert(has_seq) == has_seq,
            "seq: give it on all of a conversation's messages, or on none"
        );
        ensure!(
            record.seq.is_none_or(|given| given == seq),
            "seq: must count 1, 2, 3… without gaps or repeats, so {} is due here",
            seq.0
        );
        ensure!(
            reply_to.is_none() || line.referred_parent == Some(self.id.0),
            "replyTo: names no message of this conversation"
        );
        ensure!(line.reactions.len() <= limits::EMOJI, "it has more than {} different reactions", limits::EMOJI);
        ensure!(
            record.deleted_at.is_none() || line.reactions.is_empty(),
            "it is deleted, and yet the file has reactions to it"
        );
        let message = compose(record, (self.id, seq), reply_to, line);
        self.count(&message);
        if message.pinned_at.is_some() {
            self.pins += 1;
            rules::check_pins(self.pins)?;
            chunk.changes.pins.insert(message.id);
        }

        let sender = message.sender_id.as_deref().unwrap_or_default();
        let client_key =
            message.client_id.as_ref().map(|client_id| key(&["client", &self.id.to_string(), sender, client_id]));
        chunk.claims.extend(
            client_key.into_iter().chain(message.attachments.iter().map(|it| it.id.0)).map(|key| (key, line.line)),
        );
        chunk.ids.extend(
            [line.key].into_iter().chain(message.attachments.iter().map(|it| it.id.0)).map(|id| (id, line.line)),
        );
        chunk
            .sundries
            .attachments
            .extend(message.attachments.iter().map(|it| (self.id, message.sender_id.clone(), it.clone())));
        if let Some(sender) = message.sender_id.clone().filter(|sender| !self.above_marker.contains_key(sender)) {
            chunk.changes.named_users.insert(sender.clone());
            chunk.sundries.past_members.push((self.id, sender));
        }
        chunk.latest = chunk.latest.max(message.created_at);
        chunk.changes.new_messages.push((message.id, Position(0)));
        chunk.state.messages.insert(message.id, Some(Arc::new(message)));
        Ok(())
    }

    fn count(&mut self, message: &Message) {
        let tally = &mut self.tally;
        let change = MessageChange::new(Weight::default(), message);
        tally.last_seq = message.seq;
        tally.active_at = tally.active_at.max(message.created_at);
        tally.counted += change.counted();
        if message.deleted_at.is_none() {
            (tally.message_count, tally.shown_seq) = (tally.message_count + 1, message.seq);
        }
        self.first_message_at.get_or_insert(message.created_at);
        self.counted_at.entry(message.seq).and_modify(|counted| *counted = tally.counted);
        for user in distinct(message.sender_id.iter().chain(&message.mentions)) {
            if let Some((marker, above)) = self.above_marker.get_mut(user).filter(|(marker, _)| message.seq > *marker) {
                let effect = change.effect_on(user, *marker);
                *above = *above + Counts { count: change.counted() - effect.count, mentions: effect.mentions };
            }
        }
    }

    pub fn close(mut self, chunk: &mut Chunk) -> Result<()> {
        let id = self.id;
        let line = self.line;
        let users = self.members.iter().map(|(it, _)| it.user_id.clone()).collect::<Vec<_>>();
        // Guessing a direct conversation could merge two that were apart, so a group is the default.
        let kind = self.record.kind.unwrap_or(ConversationKind::Group);
        let created_at =
            self.record.created_at.map(|time| time.0).or(self.first_message_at).unwrap_or_else(Timestamp::now);
        let active_at = self.first_message_at.map_or(created_at, |_| self.tally.active_at);
        self.tally = Tally {
            kind,
            status: self.record.status.unwrap_or_default(),
            member_count: users.len() as i64,
            active_at,
            updated_at: self.record.updated_at.map_or(active_at, |time| time.0),
            version: self.record.version.unwrap_or(1).into(),
            ..self.tally
        };
        match (kind, &*users) {
            (ConversationKind::Direct, [one, other]) => {
                let pair = rules::direct_key(one, other, self.record.context.as_ref());
                chunk.claims.push((uuid::Uuid::from_bytes(pair.as_chunks().0[0]), line));
                chunk.changes.new_keys.push((pair, id, None));
            }
            (ConversationKind::Direct, [_, _, _, ..]) => {
                bail!("line {line}: a direct conversation has 2 members, not {}", users.len())
            }
            _ => {}
        }

        let controls = Controls::default().patched(controls_patch!(self.record), kind == ConversationKind::Direct)?;
        let members = self.memberships(created_at)?;
        let times = members.values().flatten().map(|member| member.joined_at);
        chunk.latest = times.chain([created_at, chunk.latest]).max().unwrap_or_default();
        chunk.claims.push((key(&["number", &self.number.to_string()]), line));
        chunk.ids.push((id.0, line));
        chunk.changes.members.extend(users.iter().map(|user| (id, user.clone())));
        chunk.changes.named_users.extend(users);
        let ConversationRecord { title, metadata, context, project_id, .. } = self.record;
        chunk.changes.new_conversations.push(ConversationIdentity {
            id,
            number: self.number,
            context,
            project_id,
            created_at,
        });
        chunk.state.details.insert(id, Some(Details { title, metadata: metadata.unwrap_or_default() }));
        chunk.state.rooms.insert(id, Some(ConversationState { tally: self.tally, controls, members }));
        Ok(())
    }

    fn memberships(&self, created_at: Timestamp) -> Result<HashMap<UserId, Option<Membership>>> {
        let tally = &self.tally;
        let is_direct = self.tally.kind == ConversationKind::Direct;
        let has_owner = self.members.iter().any(|(member, _)| member.role == Some(Role::Owner));
        let needs_owner = !has_owner && self.record.visibility != Some(Visibility::Public);
        let mut memberships = HashMap::default();
        let mut last_joined = Timestamp(-1);
        for (member, line) in &self.members {
            let read_seq = member.read_seq.unwrap_or(tally.last_seq);
            let receipt = member.receipt_seq;
            ensure!(
                read_seq.max(receipt.unwrap_or_default()) <= tally.last_seq,
                "line {line}: readSeq or receiptSeq lies beyond the last message, which is {}",
                tally.last_seq.0
            );
            let above = self.above_marker.get(&member.user_id).map(|(_, above)| *above).unwrap_or_default();
            // Members are told apart by this time, so no two may share one.
            last_joined = member.joined_at.map_or(created_at, |time| time.0).max(Timestamp(last_joined.0 + 1));
            let peer = || {
                self.members.iter().map(|(other, _)| &other.user_id).find(|other| **other != member.user_id).cloned()
            };
            let membership = Membership {
                role: match (is_direct, !needs_owner || !memberships.is_empty()) {
                    (true, _) => Role::Member,
                    (false, true) => member.role.unwrap_or_default(),
                    (false, false) => Role::Owner,
                },
                peer: is_direct.then(|| peer().or(member.peer_id.clone())).flatten(),
                read_seq,
                receipt_seq: receipt.unwrap_or(read_seq),
                seen: if read_seq == tally.last_seq {
                    tally.counted
                } else {
                    self.counted_at.get(&read_seq).unwrap_or(&0) + above.count
                },
                mentions: above.mentions,
                archived: member.state == Some(InboxState::Archived),
                deleted_seq: (member.state == Some(InboxState::Deleted)).then_some(read_seq),
                pinned: member.pinned.unwrap_or(false),
                muted: member.muted.unwrap_or(false),
                notify: member.notify.unwrap_or_default(),
                tags: distinct(member.tags.iter().flatten().cloned()),
                joined_position: Position(0),
                joined_at: last_joined,
                last_read_at: member.last_read_at.map(|time| time.0),
                updated_at: member.updated_at.map_or(last_joined, |time| time.0),
                silenced_until: member.silenced_until.map(|time| time.0),
                sent_at: member.last_sent_at.map(|time| time.0),
            };
            memberships.insert(member.user_id.clone(), Some(membership));
        }
        Ok(memberships)
    }
}

fn compose(
    record: MessageRecord,
    (conversation_id, seq): (ConversationId, Seq),
    reply_to: Option<MessageId>,
    line: &Unstaged,
) -> Message {
    let message = Message {
        id: MessageId(line.key),
        conversation_id,
        seq,
        kind: record.kind.unwrap_or_else(|| Message::usual_kind(record.sender_id.as_ref())),
        sender_id: record.sender_id,
        client_id: record.client_id,
        body: Some(record.body.unwrap_or_default()),
        metadata: record.metadata.unwrap_or_default(),
        mentions: distinct(record.mentions.unwrap_or_default()),
        status: record.status.unwrap_or_default(),
        dm_type: record.dm_type.unwrap_or_default(),
        reply_to,
        reply_count: line.replies,
        reactions: line.reactions.clone(),
        my_reactions: None,
        attachments: record.attachments.unwrap_or_default(),
        appended_at: (record.streaming == Some(true)).then(Timestamp::now),
        created_at: record.created_at.0,
        edited_at: record.edited_at.map(|time| time.0),
        edits_kept_body: false,
        was_stopped: false,
        deleted_at: None,
        pinned_at: record.pinned_at.map(|time| time.0),
        version: record.version.unwrap_or(1).into(),
    };
    record.deleted_at.map_or_else(|| message.clone(), |time| message.tombstone(time.0))
}
