//! Builds one imported conversation while its lines pass: first its members, then its messages in order.
//!
//! Its counts are worked out on the way. Each message goes into the current chunk (the rows of one transaction) at
//! once. The conversation's own row follows its last message, so a half-imported conversation never shows.

use super::{chunk::Chunk, members::ImportedMembers, survey::hashed_key};
use crate::{
    model::{
        Controls, ConversationId, ConversationKind, Message, MessageChange, MessageId, Position, Seq, Timestamp,
        UnreadEffect, UserId, Visibility, controls_patch, distinct, limits,
        state::{ConversationDetails, ConversationIdentity, ConversationState, Tally},
        stored::record::{ConversationRecord, MemberRecord, MessageRecord},
    },
    rules,
    store::SortedLine,
};
use anyhow::{Result, bail, ensure};
use std::sync::Arc;
use uuid::Uuid;

/// A conversation whose members and messages are still being read.
pub struct OpenConversation {
    pub id: ConversationId,
    record: ConversationRecord,
    /// The number of the conversation's line in the file.
    line: i64,
    /// The conversation's own number within the tenant.
    number: i64,
    /// The totals of the messages so far. Its other fields are filled in when the conversation is closed.
    tally: Tally,
    first_message_at: Option<Timestamp>,
    members: ImportedMembers,
    /// Says whether the file numbers this conversation's messages itself. The first message decides that.
    has_seqs: Option<bool>,
    pinned_messages: i64,
}

impl OpenConversation {
    pub fn new(record: ConversationRecord, line: &SortedLine, number: i64) -> Self {
        Self {
            id: ConversationId(line.key),
            record,
            line: line.line,
            number,
            tally: Tally::empty(ConversationKind::Group, Timestamp::default()),
            first_message_at: None,
            members: ImportedMembers::default(),
            has_seqs: None,
            pinned_messages: 0,
        }
    }

    pub fn add_member(&mut self, member: MemberRecord, line: i64) -> Result<()> {
        self.members.add(member, line)
    }

    pub fn add_message(
        &mut self,
        record: MessageRecord,
        reply_to: Option<MessageId>,
        line: &SortedLine,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let seq = self.tally.last_seq.plus(1);
        self.check_message(&record, seq, line)?;
        let message = build_message(record, self.id, seq, reply_to, line);

        self.count(&message);
        if message.pinned_at.is_some() {
            self.pinned_messages += 1;
            rules::check_pins(self.pinned_messages)?;
            chunk.changes.pins.insert(message.id);
        }
        self.put_message(message, line.line, chunk);
        Ok(())
    }

    /// Checks a message against the rest of the file. `seq` is the number that it is due to get.
    fn check_message(&mut self, record: &MessageRecord, seq: Seq, line: &SortedLine) -> Result<()> {
        let has_seq = record.seq.is_some();
        let needs_seq = *self.has_seqs.get_or_insert(has_seq);
        ensure!(has_seq == needs_seq, "seq: give it on all of a conversation's messages, or on none");
        ensure!(
            record.seq.is_none_or(|given| given == seq),
            "seq: must count 1, 2, 3… without gaps or repeats, so {} is due here",
            seq.0
        );
        ensure!(
            record.reply_to.is_none() || line.referred_parent == Some(self.id.0),
            "replyTo: names no message of this conversation"
        );
        ensure!(line.reactions.len() <= limits::EMOJI, "it has more than {} different reactions", limits::EMOJI);
        ensure!(
            record.deleted_at.is_none() || line.reactions.is_empty(),
            "it is deleted, and yet the file has reactions to it"
        );
        Ok(())
    }

    /// Adds a message to the conversation's totals, and to its members' unread counts.
    fn count(&mut self, message: &Message) {
        let change = MessageChange::new(UnreadEffect::default(), message);
        let tally = &mut self.tally;
        tally.last_seq = message.seq;
        tally.active_at = tally.active_at.max(message.created_at);
        tally.counted += change.counted_delta();
        if message.deleted_at.is_none() {
            tally.message_count += 1;
            tally.shown_seq = message.seq;
        }

        self.first_message_at.get_or_insert(message.created_at);
        self.members.count(message, &change, tally.counted);
    }

    /// Puts a message and its attachments into the chunk, and notes which of their ids must be unique.
    fn put_message(&self, message: Message, line: i64, chunk: &mut Chunk) {
        chunk.new_ids.push((message.id.0, line));
        if let Some(client_id) = &message.client_id {
            let sender = message.sender_id.as_deref().unwrap_or_default();
            chunk.unique_keys.push((hashed_key(&["client", &self.id.to_string(), sender, client_id]), line));
        }
        for attachment in &message.attachments {
            chunk.unique_keys.push((attachment.id.0, line));
            chunk.new_ids.push((attachment.id.0, line));
            chunk.extras.attachments.push((self.id, message.sender_id.clone(), attachment.clone()));
        }

        if let Some(sender) = &message.sender_id
            && !self.members.contains(sender)
        {
            chunk.changes.named_users.insert(sender.clone());
            chunk.extras.past_members.push((self.id, sender.clone()));
        }

        chunk.latest_time = chunk.latest_time.max(message.created_at);
        // An imported message has no event, and so no position in the log.
        chunk.changes.new_messages.push((message.id, Position(0)));
        chunk.state.messages.insert(message.id, Some(Arc::new(message)));
    }

    /// Puts the conversation and its members into the chunk, after its last message.
    pub fn close(mut self, chunk: &mut Chunk) -> Result<()> {
        let id = self.id;
        let users = self.members.user_ids();
        let given_created_at = self.record.created_at.map(|time| time.0);
        let created_at = given_created_at.or(self.first_message_at).unwrap_or_else(Timestamp::now);
        self.complete_tally(created_at, users.len());

        let is_direct = self.tally.kind == ConversationKind::Direct;
        if is_direct {
            self.put_direct_key(&users, chunk)?;
        }
        let controls = Controls::default().patched(controls_patch!(self.record), is_direct)?;
        let is_public = self.record.visibility.is_some_and(Visibility::is_joinable);
        let members = self.members.memberships(&self.tally, created_at, is_public)?;

        let last_joined_at = members.values().flatten().map(|member| member.joined_at).max();
        chunk.latest_time = chunk.latest_time.max(created_at).max(last_joined_at.unwrap_or(created_at));
        chunk.unique_keys.push((hashed_key(&["number", &self.number.to_string()]), self.line));
        chunk.new_ids.push((id.0, self.line));

        let ConversationRecord { title, metadata, context, project_id, .. } = self.record;
        let identity = ConversationIdentity { id, number: self.number, context, project_id, created_at };
        chunk.changes.new_conversations.push(identity);
        chunk.changes.members.extend(users.iter().map(|user| (id, user.clone())));
        chunk.changes.named_users.extend(users);
        chunk.state.details.insert(id, Some(ConversationDetails { title, metadata: metadata.unwrap_or_default() }));
        chunk.state.conversations.insert(id, Some(ConversationState { tally: self.tally, controls, members }));
        Ok(())
    }

    fn complete_tally(&mut self, created_at: Timestamp, member_count: usize) {
        let has_messages = self.first_message_at.is_some();
        let active_at = if has_messages { self.tally.active_at } else { created_at };
        self.tally = Tally {
            // Guessing a direct conversation could merge two that were apart, so a group is the default.
            kind: self.record.kind.unwrap_or(ConversationKind::Group),
            status: self.record.status.unwrap_or_default(),
            member_count: member_count as i64,
            active_at,
            updated_at: self.record.updated_at.map_or(active_at, |time| time.0),
            version: self.record.version.unwrap_or(1).into(),
            ..self.tally
        };
    }

    /// Adds the key by which two users find their direct conversation again. One that has lost a member gets none.
    fn put_direct_key(&self, users: &[UserId], chunk: &mut Chunk) -> Result<()> {
        match users {
            [] | [_] => {}
            [first, second] => {
                let key = rules::direct_key(first, second, self.record.context.as_ref());
                let (halves, _) = key.as_chunks();
                chunk.unique_keys.push((Uuid::from_bytes(halves[0]), self.line));
                chunk.changes.new_keys.push((key, self.id, None));
            }
            _ => bail!("line {}: a direct conversation has 2 members, not {}", self.line, users.len()),
        }
        Ok(())
    }
}

/// Makes a message of its record, with defaults for what the file leaves out.
fn build_message(
    record: MessageRecord,
    conversation_id: ConversationId,
    seq: Seq,
    reply_to: Option<MessageId>,
    line: &SortedLine,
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
    match record.deleted_at {
        Some(time) => message.tombstone(time.0),
        None => message,
    }
}
