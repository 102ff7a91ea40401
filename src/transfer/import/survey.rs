//! Looks at each record of an imported file by itself: it checks the record, and works out its key and where it sorts.
//! The [`Survey`] adds up what the later steps of the import need to know about the whole file.
//!
//! A key is a UUID for the thing that a record describes. Two records with the same key repeat each other.

use crate::{
    crypto::hash_parts,
    model::{
        Controls, ConversationKind, Error, MessageCheck, ProjectId, Result, SettingsPatch, controls_patch, distinct,
        limits,
        stored::record::{ConversationRecord, MessageRecord, Record},
    },
    push, rules,
    store::{StagedKind, StagedLine},
    transfer::RecordCounts,
};
use uuid::Uuid;

/// What is known of a file once it has been read.
#[derive(Default)]
pub struct Survey {
    /// A hash of the records, however they were spelled. It tells whether a later run imports the same file.
    pub fingerprint: [u8; 32],
    pub counts: RecordCounts,
    /// How many lines have gone to the scratch database.
    pub staged_lines: u64,
    pub settings: Option<SettingsPatch>,
    pub message_check: Option<MessageCheck>,
    pub push_key: Option<serde_json::Value>,
    /// The highest number that the file gives to a conversation. Those without one are numbered on from here.
    pub highest_given_number: i64,
    conversations: i64,
    bans: usize,
}

impl Survey {
    /// Returns a number that no imported conversation's number exceeds.
    pub fn highest_possible_number(&self) -> i64 {
        self.highest_given_number + self.conversations
    }

    /// Checks and counts a record, and returns it in the form in which the scratch database sorts it.
    pub(super) fn add(&mut self, tenant: &str, record: &Record, line: i64, json: Vec<u8>) -> Result<StagedLine> {
        self.check(record)?;

        let mut staged = StagedLine {
            key: self.key_of(tenant, record)?,
            line,
            kind: StagedKind::Other,
            parent: Uuid::nil(),
            rank: 0,
            refers: None,
            label: None,
            json,
        };
        set_order_and_reference(&mut staged, tenant, record);

        if let Record::Conversation(conversation) = record {
            self.highest_given_number = self.highest_given_number.max(conversation.number.unwrap_or(0) as i64);
            self.conversations += 1;
        }
        self.counts.count(record);
        self.staged_lines += 1;
        Ok(staged)
    }

    fn check(&mut self, record: &Record) -> Result<()> {
        match record {
            Record::Ban(_) => {
                self.bans += 1;
                rules::check_bans(self.bans)
            }
            Record::Block(block) if block.user_id == block.blocked_id => {
                Err(Error::invalid("blockedId", "is the user themself"))
            }
            Record::Project(project) if project.id.0 as u64 > limits::GREATEST_NUMBER => {
                Err(Error::invalid("id", "is too large"))
            }
            Record::Conversation(conversation) => check_conversation(conversation),
            Record::Member(member) => rules::at_most("tags", member.tags.as_deref().unwrap_or_default(), limits::TAGS),
            Record::Device(device) => push::check_subscription_keys(&device.address.clone().checked()?),
            Record::Report(report) => rules::check_body(report.body.as_deref(), true),
            Record::Message(message) => check_message(message),
            _ => Ok(()),
        }
    }

    fn key_of(&self, tenant: &str, record: &Record) -> Result<Uuid> {
        Ok(match record {
            Record::User(user) => hashed_key(&["user", &user.id]),
            Record::Ban(ban) => hashed_key(&["ban", &ban.user_id]),
            Record::Block(block) => hashed_key(&["block", &block.user_id, &block.blocked_id]),
            Record::Project(project) => project_key(project.id),
            Record::Audit(entry) => hashed_key(&["audit", &entry.id.to_string()]),
            Record::Report(report) => hashed_key(&["report", &report.id.to_string()]),
            Record::Device(device) => {
                let address = device.address.clone().checked()?;
                hashed_key(&["device", address.provider.as_str(), address.token()])
            }
            Record::Conversation(conversation) => conversation_uuid(tenant, &conversation.id),
            Record::Member(member) => {
                let conversation = conversation_uuid(tenant, &member.conversation_id);
                hashed_key(&["member", &conversation.to_string(), &member.user_id])
            }
            Record::FormerMember(former) => {
                let conversation = conversation_uuid(tenant, &former.conversation_id);
                hashed_key(&["former member", &conversation.to_string(), &former.user_id])
            }
            Record::Message(message) => match &message.id {
                Some(id) => message_uuid(tenant, id),
                None => hashed_key(&[tenant, "unnamed message", &self.staged_lines.to_string()]),
            },
            Record::Reaction(reaction) => {
                let message = message_uuid(tenant, &reaction.message_id);
                hashed_key(&["reaction", &message.to_string(), &reaction.user_id, &reaction.emoji])
            }
            // These describe the whole file or tenant, and never go to the scratch database.
            Record::Header(_) | Record::Settings(_) | Record::MessageCheck(_) | Record::PushKey(_) | Record::End => {
                Uuid::nil()
            }
        })
    }
}

/// Fills in where a line sorts, which is by `parent`, `kind` and `rank`, and which other line it refers to. Users come
/// first, then the records outside conversations, then each conversation with its members and messages, and reactions
/// last.
fn set_order_and_reference(staged: &mut StagedLine, tenant: &str, record: &Record) {
    match record {
        Record::User(user) => {
            staged.kind = StagedKind::User;
            // Users who bring a number come first, so that no one else is given it.
            staged.rank = user.number.map_or(i64::MAX, Into::into);
        }
        Record::Conversation(conversation) => {
            staged.kind = StagedKind::Conversation;
            staged.parent = staged.key;
            staged.refers = conversation.project_id.map(project_key);
        }
        Record::Member(member) => {
            staged.kind = StagedKind::Member;
            staged.parent = conversation_uuid(tenant, &member.conversation_id);
            staged.rank = member.joined_at.map_or(0, |time| time.0.0);
        }
        Record::FormerMember(former) => {
            staged.kind = StagedKind::Member;
            staged.parent = conversation_uuid(tenant, &former.conversation_id);
        }
        Record::Message(message) => {
            staged.kind = StagedKind::Message;
            staged.parent = conversation_uuid(tenant, &message.conversation_id);
            staged.rank = message.seq.map_or(message.created_at.0.0, |seq| seq.0);
            staged.refers = message.reply_to.as_ref().map(|id| message_uuid(tenant, id));
            // Only a reply that has a label is counted, and a deleted one must not be.
            staged.label = message.deleted_at.is_none().then(String::new);
        }
        Record::Reaction(reaction) => {
            staged.kind = StagedKind::Reaction;
            staged.parent = Uuid::max();
            staged.refers = Some(message_uuid(tenant, &reaction.message_id));
            staged.label = Some(reaction.emoji.to_string());
        }
        _ => {}
    }
}

pub fn conversation_uuid(tenant: &str, id: &str) -> Uuid {
    uuid_for(tenant, "conversation", id)
}

pub fn message_uuid(tenant: &str, id: &str) -> Uuid {
    uuid_for(tenant, "message", id)
}

/// Turns an id of the file into the one that is stored. A UUID stands for itself, except for the two that sorting
/// reserves. Any other id always gives the same UUID for the same tenant and kind.
fn uuid_for(tenant: &str, kind: &str, id: &str) -> Uuid {
    match Uuid::try_parse(id) {
        Ok(uuid) if !uuid.is_nil() && !uuid.is_max() => uuid,
        _ => hashed_key(&[tenant, kind, id]),
    }
}

fn project_key(id: ProjectId) -> Uuid {
    hashed_key(&["project", &id.0.to_string()])
}

/// Hashes `parts` into a well-formed UUID.
pub fn hashed_key(parts: &[&str]) -> Uuid {
    let hash = hash_parts(parts.iter().copied());
    let (halves, _) = hash.as_chunks::<16>();
    uuid::Builder::from_bytes(halves[0])
        .with_variant(uuid::Variant::RFC4122)
        .with_version(uuid::Version::SortRand)
        .into_uuid()
}

fn check_conversation(conversation: &ConversationRecord) -> Result<()> {
    if let Some(metadata) = &conversation.metadata {
        rules::check_conversation_metadata(metadata)?;
    }
    let is_direct = conversation.kind == Some(ConversationKind::Direct);
    Controls::default().patched(controls_patch!(conversation), is_direct)?;
    if conversation.number.is_some_and(|number| number > limits::GREATEST_NUMBER) {
        return Err(Error::invalid("number", "is too large"));
    }
    Ok(())
}

fn check_message(message: &MessageRecord) -> Result<()> {
    let attachments = message.attachments.as_deref().unwrap_or_default();
    // A body that is given may be empty, since a streamed message can end with no text at all.
    let may_be_empty = message.deleted_at.is_some() || !attachments.is_empty() || message.body.is_some();
    rules::check_body(message.body.as_deref(), may_be_empty)?;
    rules::at_most("mentions", message.mentions.as_deref().unwrap_or_default(), limits::MENTIONS)?;

    rules::at_most("attachments", attachments, limits::ATTACHMENTS)?;
    if attachments.iter().any(|attachment| attachment.size < 0) {
        return Err(Error::invalid("attachments", "a size is negative"));
    }
    if distinct(attachments.iter().map(|attachment| attachment.id.0)).len() < attachments.len() {
        return Err(Error::invalid("attachments", "an id stands twice"));
    }

    if let Some(metadata) = &message.metadata {
        metadata.check()?;
    }
    Ok(())
}
