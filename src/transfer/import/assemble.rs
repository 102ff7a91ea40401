//! Turns the sorted lines into what the store saves, chunk by chunk.

use super::{
    chunk::Chunk,
    conversation::OpenConversation,
    lines::parse,
    survey::{Survey, uuid_for},
};
use crate::{
    model::{
        ConversationId, ForeignId, MessageId, Profile, Project, Timestamp,
        state::{Absence, Account, ReactionKey},
        stored::record::*,
    },
    store::Unstaged,
};
use anyhow::{Context as _, Result, anyhow, ensure};

/// Bounds a transaction, by the bytes of its lines.
const CHUNK_BYTES: usize = 512 * 1024;

pub struct Assembler<'a> {
    tenant: &'a str,
    chunk: Chunk,
    open: Option<OpenConversation>,
    last_number: i64,
}

impl<'a> Assembler<'a> {
    pub fn new(tenant: &'a str, survey: &Survey) -> Self {
        Self { tenant, chunk: Chunk::default(), open: None, last_number: survey.greatest_number }
    }

    pub fn add(&mut self, line: &Unstaged) -> Result<()> {
        let record = parse(&line.json)?;
        if matches!(record, Record::Conversation(_)) {
            self.close()?;
        }
        self.chunk.bytes += line.json.len();
        self.add_record(record, line).with_context(|| format!("line {}", line.line))
    }

    pub fn take_if_full(&mut self) -> Option<Chunk> {
        (self.chunk.bytes >= CHUNK_BYTES).then(|| std::mem::take(&mut self.chunk))
    }

    pub fn finish(mut self) -> Result<Chunk> {
        self.close().map(|()| self.chunk)
    }

    fn close(&mut self) -> Result<()> {
        self.open.take().map_or(Ok(()), |open| open.close(&mut self.chunk))
    }

    fn add_record(&mut self, record: Record, line: &Unstaged) -> Result<()> {
        let tenant = self.tenant;
        let chunk = &mut self.chunk;
        let open = self.open.as_mut();
        let within = |id: &ForeignId| {
            let is_it = |open: &&mut OpenConversation| open.id.0 == uuid_for(tenant, "conversation", id);
            open.filter(is_it).ok_or_else(|| anyhow!("conversationId: the file has no conversation {id}"))
        };
        match record {
            Record::User(user) => add_user(chunk, user),
            Record::Ban(ban) => _ = chunk.changes.bans.insert(ban.user_id.clone(), Some(ban)),
            Record::Device(device) => {
                chunk.sundries.devices.push(DeviceRecord { address: device.address.checked()?, ..device })
            }
            Record::Audit(entry) => chunk.sundries.audit.push(entry),
            Record::Report(report) => chunk.changes.new_reports.push(report),
            Record::FormerMember(former) => add_absence(chunk, within(&former.conversation_id)?.id, former),
            Record::Block(BlockRecord { user_id, blocked_id }) => {
                chunk.changes.named_users.extend([user_id.clone(), blocked_id.clone()]);
                chunk.changes.blocks.insert((user_id.clone(), blocked_id.clone()));
                chunk.state.blocks.insert((user_id, blocked_id), true);
            }
            Record::Project(ProjectRecord { id, name, owner_id }) => {
                chunk.changes.named_users.insert(owner_id.clone());
                chunk.project_ids.push((id, line.line));
                chunk.sundries.projects.push(Project { id, name, owner_id });
            }
            Record::Conversation(record) => {
                ensure!(
                    record.project_id.is_none() || line.referred_parent.is_some(),
                    "projectId: the file has no such project"
                );
                self.last_number += i64::from(record.number.is_none());
                let number = record.number.map_or(self.last_number, |number| number as i64);
                self.open = Some(OpenConversation::new(record, line, number));
            }
            Record::Member(member) => within(&member.conversation_id)?.add_member(member, line.line)?,
            Record::Message(message) => {
                let reply_to = message.reply_to.as_ref().map(|id| MessageId(uuid_for(tenant, "message", id)));
                within(&message.conversation_id)?.add_message(message, reply_to, line, chunk)?;
            }
            Record::Reaction(ReactionRecord { message_id, user_id, emoji, created_at }) => {
                ensure!(line.referred_parent.is_some(), "messageId: the file has no message {message_id}");
                chunk.changes.named_users.insert(user_id.clone());
                let key =
                    ReactionKey { message: MessageId(uuid_for(tenant, "message", &message_id)), user: user_id, emoji };
                chunk.state.reactions.insert(key.clone(), Some(created_at.map_or_else(Timestamp::now, |time| time.0)));
                chunk.changes.reactions.insert(key);
            }
            Record::Header(_) | Record::Settings(_) | Record::MessageCheck(_) | Record::PushKey(_) | Record::End => {}
        }
        Ok(())
    }
}

fn add_absence(chunk: &mut Chunk, conversation: ConversationId, former: FormerMemberRecord) {
    let [silenced_until, sent_at] = [former.silenced_until, former.last_sent_at].map(|time| time.map(|time| time.0));
    let absence = Absence { was_removed: former.removed.unwrap_or(false), silenced_until, sent_at };
    chunk.state.absences.insert((conversation, former.user_id.clone()), Some(absence));
    chunk.changes.absences.insert((conversation, former.user_id));
}

fn add_user(chunk: &mut Chunk, user: UserRecord) {
    let UserRecord {
        id,
        number,
        username,
        display_name,
        avatar_url,
        email,
        last_seen_at,
        claims_hash,
        claims_at,
        erased_at,
    } = user;
    chunk.sundries.user_numbers.extend(number.filter(|&number| number > 0).map(|number| (id.clone(), number.into())));
    chunk.sundries.last_seen.extend(last_seen_at.map(|time| (id.clone(), time.0)));
    let profile = Profile { username, display_name, avatar_url, email };
    let claims_hash = claims_hash.and_then(|hash| hash.parse().ok());
    let [claims_at, erased_at] = [claims_at, erased_at].map(|time| time.map(|time| time.0));
    chunk
        .state
        .accounts
        .insert(id.clone(), Account { profile, claims_hash, claims_at, unordered_claims_at: None, erased_at });
    chunk.changes.accounts.insert(id);
}
