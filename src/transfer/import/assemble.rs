//! Turns an import's sorted lines into chunks, each of which holds the rows that one transaction saves.
//!
//! The sorting has put each conversation's members and messages right behind it. So only one conversation is open at
//! a time, and the next one's line closes it. In a chunk, `state` holds a row and `changes` marks it to be saved.

use super::{
    chunk::Chunk,
    conversation::OpenConversation,
    lines::parse,
    survey::{Survey, conversation_uuid, message_uuid},
};
use crate::{
    model::{
        ConversationId, ForeignId, MessageId, Profile, Project, Timestamp,
        state::{Account, FormerMember, ReactionKey},
        stored::record::{
            BlockRecord, ConversationRecord, DeviceRecord, FormerMemberRecord, ProjectRecord, ReactionRecord, Record,
            UserRecord,
        },
    },
    store::SortedLine,
};
use anyhow::{Context as _, Result, bail, ensure};

/// A chunk is full once its lines have this many bytes, which keeps each transaction short.
const CHUNK_BYTES: usize = 512 * 1024;

/// Takes the lines in their sorted order, and fills one chunk after another.
pub struct Assembler<'a> {
    tenant: &'a str,
    chunk: Chunk,
    /// The conversation whose lines are passing. They may span several chunks.
    open: Option<OpenConversation>,
    /// A conversation that has no number in the file gets the one after this.
    last_number: i64,
}

impl<'a> Assembler<'a> {
    pub fn new(tenant: &'a str, survey: &Survey) -> Self {
        Self { tenant, chunk: Chunk::default(), open: None, last_number: survey.highest_given_number }
    }

    pub fn add(&mut self, line: &SortedLine) -> Result<()> {
        let record = parse(&line.json)?;
        if matches!(record, Record::Conversation(_)) {
            self.close_conversation()?;
        }
        self.chunk.json_bytes += line.json.len();
        self.add_record(record, line).with_context(|| format!("line {}", line.line))
    }

    pub fn take_if_full(&mut self) -> Option<Chunk> {
        if self.chunk.json_bytes < CHUNK_BYTES {
            return None;
        }
        Some(std::mem::take(&mut self.chunk))
    }

    /// Returns the last chunk, which may be empty.
    pub fn finish(mut self) -> Result<Chunk> {
        self.close_conversation()?;
        Ok(self.chunk)
    }

    fn add_record(&mut self, record: Record, line: &SortedLine) -> Result<()> {
        let tenant = self.tenant;
        let chunk = &mut self.chunk;
        match record {
            Record::User(user) => add_user(chunk, user),
            Record::Block(block) => add_block(chunk, block),
            Record::Project(project) => add_project(chunk, project, line),
            Record::Audit(entry) => chunk.extras.audit.push(entry),
            Record::Report(report) => chunk.changes.new_reports.push(report),
            Record::Ban(ban) => {
                chunk.changes.bans.insert(ban.user_id.clone(), Some(ban));
            }
            Record::Device(device) => {
                let address = device.address.checked()?;
                chunk.extras.devices.push(DeviceRecord { address, ..device });
            }
            Record::Conversation(conversation) => self.open_conversation(conversation, line)?,
            Record::Member(member) => {
                let conversation = require_open(&mut self.open, tenant, &member.conversation_id)?;
                conversation.add_member(member, line.line)?;
            }
            Record::FormerMember(former) => {
                let conversation = require_open(&mut self.open, tenant, &former.conversation_id)?;
                add_former_member(chunk, conversation.id, former);
            }
            Record::Message(message) => {
                let conversation = require_open(&mut self.open, tenant, &message.conversation_id)?;
                let reply_to = message.reply_to.as_ref().map(|id| MessageId(message_uuid(tenant, id)));
                conversation.add_message(message, reply_to, line, chunk)?;
            }
            Record::Reaction(reaction) => add_reaction(chunk, tenant, reaction, line)?,
            // These were dealt with when the file was read, and are not among the sorted lines.
            Record::Header(_) | Record::Settings(_) | Record::MessageCheck(_) | Record::PushKey(_) | Record::End => {}
        }
        Ok(())
    }

    fn open_conversation(&mut self, record: ConversationRecord, line: &SortedLine) -> Result<()> {
        let is_project_in_file = line.referred_parent.is_some();
        ensure!(record.project_id.is_none() || is_project_in_file, "projectId: the file has no such project");

        let number = match record.number {
            Some(number) => number as i64,
            None => {
                self.last_number += 1;
                self.last_number
            }
        };
        self.open = Some(OpenConversation::new(record, line, number));
        Ok(())
    }

    fn close_conversation(&mut self) -> Result<()> {
        match self.open.take() {
            Some(conversation) => conversation.close(&mut self.chunk),
            None => Ok(()),
        }
    }
}

/// Returns the open conversation if it is the one that a line names. Otherwise the file lacks that conversation.
fn require_open<'a>(
    open: &'a mut Option<OpenConversation>,
    tenant: &str,
    id: &ForeignId,
) -> Result<&'a mut OpenConversation> {
    match open {
        Some(conversation) if conversation.id.0 == conversation_uuid(tenant, id) => Ok(conversation),
        _ => bail!("conversationId: the file has no conversation {id}"),
    }
}

fn add_user(chunk: &mut Chunk, user: UserRecord) {
    if let Some(number) = user.number.filter(|&number| number > 0) {
        chunk.extras.user_numbers.push((user.id.clone(), number.into()));
    }
    if let Some(time) = user.last_seen_at {
        chunk.extras.last_seen.push((user.id.clone(), time.0));
    }

    let account = Account {
        profile: Profile {
            username: user.username,
            display_name: user.display_name,
            avatar_url: user.avatar_url,
            email: user.email,
        },
        claims_hash: user.claims_hash.and_then(|hash| hash.parse().ok()),
        claims_at: user.claims_at.map(|time| time.0),
        unordered_claims_at: None,
        erased_at: user.erased_at.map(|time| time.0),
    };
    chunk.state.accounts.insert(user.id.clone(), account);
    chunk.changes.accounts.insert(user.id);
}

fn add_block(chunk: &mut Chunk, BlockRecord { user_id, blocked_id }: BlockRecord) {
    chunk.changes.named_users.extend([user_id.clone(), blocked_id.clone()]);
    chunk.changes.blocks.insert((user_id.clone(), blocked_id.clone()));
    chunk.state.blocks.insert((user_id, blocked_id), true);
}

fn add_project(chunk: &mut Chunk, ProjectRecord { id, name, owner_id }: ProjectRecord, line: &SortedLine) {
    chunk.changes.named_users.insert(owner_id.clone());
    chunk.new_project_ids.push((id, line.line));
    chunk.extras.projects.push(Project { id, name, owner_id });
}

fn add_former_member(chunk: &mut Chunk, conversation: ConversationId, former: FormerMemberRecord) {
    let absence = FormerMember {
        was_removed: former.removed.unwrap_or(false),
        silenced_until: former.silenced_until.map(|time| time.0),
        sent_at: former.last_sent_at.map(|time| time.0),
        never_sent: former.never_sent.unwrap_or(false),
        only_viewed: former.only_viewed.unwrap_or(false),
    };
    chunk.state.former_members.insert((conversation, former.user_id.clone()), Some(absence));
    chunk.changes.former_members.insert((conversation, former.user_id));
}

fn add_reaction(chunk: &mut Chunk, tenant: &str, reaction: ReactionRecord, line: &SortedLine) -> Result<()> {
    let ReactionRecord { message_id, user_id, emoji, created_at } = reaction;
    ensure!(line.referred_parent.is_some(), "messageId: the file has no message {message_id}");

    chunk.changes.named_users.insert(user_id.clone());
    let key = ReactionKey { message: MessageId(message_uuid(tenant, &message_id)), user: user_id, emoji };
    let created_at = created_at.map_or_else(Timestamp::now, |time| time.0);
    chunk.state.reactions.insert(key.clone(), Some(created_at));
    chunk.changes.reactions.insert(key);
    Ok(())
}
