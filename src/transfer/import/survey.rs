//! What can be said of one record by itself, and what the records add up to.

use crate::{
    crypto::hash_parts,
    model::{
        Controls, ConversationKind, Error, ForeignId, MessageCheck, Metadata, ProjectId, Result, SettingsPatch,
        controls_patch, distinct, limits, stored::record::*,
    },
    push, rules,
    store::{Staged, StagedKind},
    transfer::Census,
};
use uuid::Uuid;

/// What is known of a file once it has been read.
#[derive(Default)]
pub struct Survey {
    /// Of its records, however they were spelled.
    pub fingerprint: [u8; 32],
    pub census: Census,
    pub staged: u64,
    pub settings: Option<SettingsPatch>,
    pub check: Option<MessageCheck>,
    pub push_key: Option<serde_json::Value>,
    pub greatest_number: i64,
    conversations: i64,
    bans: usize,
}

impl Survey {
    /// No conversation gets a higher one.
    pub fn last_number(&self) -> i64 {
        self.greatest_number + self.conversations
    }

    /// Checks a record, and says where it sorts and what it names.
    pub(super) fn place(&mut self, tenant: &str, record: &Record, line: Staged) -> Result<Staged> {
        let conversation = |id: &ForeignId| uuid_for(tenant, "conversation", id);
        let message = |id: &ForeignId| uuid_for(tenant, "message", id);
        let project = |id: ProjectId| key(&["project", &id.0.to_string()]);
        Ok(match record {
            // Those with a number first, so that no one else is given it.
            Record::User(it) => Staged {
                key: key(&["user", &it.id]),
                kind: StagedKind::User,
                rank: it.number.map_or(i64::MAX, Into::into),
                ..line
            },
            Record::Ban(it) => {
                self.bans += 1;
                rules::check_bans(self.bans)?;
                Staged { key: key(&["ban", &it.user_id]), ..line }
            }
            Record::Block(it) if it.user_id == it.blocked_id => {
                return Err(Error::invalid("blockedId", "is the user themself"));
            }
            Record::Block(it) => Staged { key: key(&["block", &it.user_id, &it.blocked_id]), ..line },
            Record::Project(it) if it.id.0 as u64 > limits::GREATEST_NUMBER => {
                return Err(Error::invalid("id", "is too large"));
            }
            Record::Project(it) => Staged { key: project(it.id), ..line },
            Record::Conversation(it) => {
                it.metadata.iter().try_for_each(rules::check_conversation_metadata)?;
                Controls::default().patched(controls_patch!(it), it.kind == Some(ConversationKind::Direct))?;
                let number = it.number.unwrap_or(0);
                if number > limits::GREATEST_NUMBER {
                    return Err(Error::invalid("number", "is too large"));
                }
                let id = conversation(&it.id);
                self.greatest_number = self.greatest_number.max(number as i64);
                self.conversations += 1;
                Staged {
                    key: id,
                    kind: StagedKind::Conversation,
                    parent: id,
                    refers: it.project_id.map(project),
                    ..line
                }
            }
            Record::Member(it) => {
                rules::at_most("tags", it.tags.as_deref().unwrap_or_default(), limits::TAGS)?;
                let parent = conversation(&it.conversation_id);
                let rank = it.joined_at.map_or(0, |time| time.0.0);
                Staged {
                    key: key(&["member", &parent.to_string(), &it.user_id]),
                    kind: StagedKind::Member,
                    parent,
                    rank,
                    ..line
                }
            }
            Record::FormerMember(it) => {
                let parent = conversation(&it.conversation_id);
                Staged {
                    key: key(&["former member", &parent.to_string(), &it.user_id]),
                    kind: StagedKind::Member,
                    parent,
                    ..line
                }
            }
            Record::Device(it) => {
                let address = it.address.clone().checked()?;
                push::check_keys(&address)?;
                Staged { key: key(&["device", address.provider.as_str(), address.token()]), ..line }
            }
            Record::Audit(it) => Staged { key: key(&["audit", &it.id.to_string()]), ..line },
            Record::Report(it) => {
                rules::check_body(it.body.as_deref(), true)?;
                Staged { key: key(&["report", &it.id.to_string()]), ..line }
            }
            Record::Message(it) => {
                check_message(it)?;
                let unnamed = || key(&[tenant, "unnamed message", &self.staged.to_string()]);
                Staged {
                    key: it.id.as_ref().map_or_else(unnamed, message),
                    kind: StagedKind::Message,
                    parent: conversation(&it.conversation_id),
                    rank: it.seq.map_or(it.created_at.0.0, |seq| seq.0),
                    refers: it.reply_to.as_ref().map(message),
                    label: it.deleted_at.is_none().then(String::new),
                    ..line
                }
            }
            Record::Reaction(it) => {
                let to = message(&it.message_id);
                let key = key(&["reaction", &to.to_string(), &it.user_id, &it.emoji]);
                Staged {
                    key,
                    kind: StagedKind::Reaction,
                    parent: Uuid::max(),
                    refers: Some(to),
                    label: Some(it.emoji.to_string()),
                    ..line
                }
            }
            Record::Header(_) | Record::Settings(_) | Record::MessageCheck(_) | Record::PushKey(_) | Record::End => {
                line
            }
        })
    }
}

/// A UUID stands for itself. Any other id always gives the same UUID for the same tenant and kind.
pub fn uuid_for(tenant: &str, kind: &str, id: &str) -> Uuid {
    let own = Uuid::try_parse(id).ok().filter(|id| !id.is_nil() && !id.is_max());
    own.unwrap_or_else(|| key(&[tenant, kind, id]))
}

pub fn key(parts: &[&str]) -> Uuid {
    let hash = hash_parts(parts.iter().copied());
    let (halves, _) = hash.as_chunks::<16>();
    uuid::Builder::from_bytes(halves[0])
        .with_variant(uuid::Variant::RFC4122)
        .with_version(uuid::Version::SortRand)
        .into_uuid()
}

fn check_message(message: &MessageRecord) -> Result<()> {
    let attachments = message.attachments.as_deref().unwrap_or_default();
    // A stream may also have ended with no text at all.
    let has_reason = message.deleted_at.is_some() || !attachments.is_empty() || message.body.is_some();
    rules::check_body(message.body.as_deref(), has_reason)?;
    rules::at_most("mentions", message.mentions.as_deref().unwrap_or_default(), limits::MENTIONS)?;
    rules::at_most("attachments", attachments, limits::ATTACHMENTS)?;
    if attachments.iter().any(|attachment| attachment.size < 0) {
        return Err(Error::invalid("attachments", "a size is negative"));
    }
    if distinct(attachments.iter().map(|attachment| attachment.id.0)).len() < attachments.len() {
        return Err(Error::invalid("attachments", "an id stands twice"));
    }
    message.metadata.iter().try_for_each(Metadata::check)
}
