//! How a [`Message`] is laid out in a row of `messages`: the lists of its columns, the values that are written to them,
//! and how they are read back. The body and metadata are sealed (encrypted) together in one column.

use super::{
    sealed_text::{SealedText, open_text, text_values},
    signatures::SIGNATURE,
};
use crate::{
    crypto::Keyring,
    model::{
        Attachment, AttachmentId, Error, Message, Metadata, Micros, ReactionCount, Result, UserId, state::SendKey,
    },
    store::{
        Db,
        columns::{list, of},
        db::{Row, Value, values},
    },
};
use std::sync::LazyLock;

/// The columns that are written once, which [`fixed_values`] fills.
pub(in crate::store) const FIXED: &str =
    "id, conversation_id, seq, sender_id, client_id, kind, dm_type, reply_to, created_at";
/// The columns that an edit rewrites, which [`changing_values`] fills.
pub(in crate::store) static CHANGING: LazyLock<String> = LazyLock::new(|| {
    format!("status, mentions, edited_at, deleted_at, version, appended_at, extras, sealed, counted, {SIGNATURE}")
});

/// The clauses that find the messages which earlier sends stored under some [`SendKey`]s. The statement is run over
/// those keys, and reads them as the table `v`.
pub(in crate::store) const SENT: &str = "FROM v CROSS JOIN messages msg \
    WHERE msg.conversation_id = v.id AND msg.sender_id = v.sender_id AND msg.client_id = v.client_id";
/// The columns of `v` for [`SENT`], which [`sent_values`] fills.
pub(in crate::store) const SENT_COLUMNS: &str = "id, sender_id, client_id";

/// The columns that [`read_message`] reads, from the table `msg`.
pub(in crate::store) static MESSAGE: LazyLock<String> = LazyLock::new(|| format!("{}, {TEXT}", *MESSAGE_WITHOUT_TEXT));
/// One plain name for each column of [`MESSAGE`]. [`Row::joined`] counts columns by their commas, and [`TEXT`] has
/// more.
pub(in crate::store) static MESSAGE_NAMES: LazyLock<String> =
    LazyLock::new(|| format!("{}, sealed, pieces", *MESSAGE_WITHOUT_TEXT));
/// Two columns: the sealed text, and for a message that is being streamed, the sealed pieces that have been added to
/// it.
pub(in crate::store) const TEXT: &str = "msg.sealed, CASE WHEN msg.appended_at IS NOT NULL THEN
    (SELECT string_agg(p.sealed, ' ' ORDER BY p.start) FROM pieces p WHERE p.message_id = msg.id) END";
/// Stands in for [`TEXT`] where the text is not wanted.
pub(in crate::store) const NO_TEXT: &str = "CAST(NULL AS bytea), CAST(NULL AS text)";
/// The columns of [`MESSAGE`] that come before [`TEXT`].
pub(in crate::store) static MESSAGE_WITHOUT_TEXT: LazyLock<String> = LazyLock::new(|| {
    of("msg", &format!("{FIXED}, status, mentions, edited_at, deleted_at, version, appended_at, extras"))
});

/// The parts that few messages have, which share the column `extras`. Its JSON is a stored format.
#[derive(serde::Serialize, serde::Deserialize)]
struct Extras {
    replies: i64,
    reactions: Vec<ReactionCount>,
    attachments: Vec<Attachment>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    edits_kept_body: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pinned_at: Option<Micros>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    was_stopped: bool,
}

impl Extras {
    fn add_to(self, message: &mut Message, db: &Db) {
        // Which of the reactions are the viewer's own is not known until someone looks that up.
        if !self.reactions.is_empty() {
            message.my_reactions = None;
        }
        message.reply_count = self.replies;
        message.reactions = self.reactions;
        message.attachments = self.attachments.into_iter().map(|attachment| db.linked(attachment)).collect();
        message.edits_kept_body = self.edits_kept_body;
        message.pinned_at = self.pinned_at.map(Into::into);
        message.was_stopped = self.was_stopped;
    }
}

fn read_extras(row: &mut Row) -> Result<Option<Extras>> {
    row.nullable::<String>()?.map(|json| serde_json::from_str(&json).map_err(Error::internal)).transpose()
}

/// Reads the column `extras`, and returns the ids of the attachments in it.
pub(in crate::store) fn read_attachment_ids(row: &mut Row) -> Result<Vec<AttachmentId>> {
    let Some(extras) = read_extras(row)? else { return Ok(Vec::new()) };
    Ok(extras.attachments.iter().map(|attachment| attachment.id).collect())
}

pub(in crate::store) fn read_message(row: &mut Row, db: &Db) -> Result<Message> {
    let mut message = Message {
        id: row.get()?,
        conversation_id: row.get()?,
        seq: row.get()?,
        sender_id: read_sender(row)?,
        client_id: row.nullable()?,
        kind: row.get()?,
        dm_type: row.get()?,
        reply_to: row.nullable()?,
        created_at: row.get()?,
        status: row.get()?,
        mentions: row.get()?,
        edited_at: row.nullable()?,
        deleted_at: row.nullable()?,
        version: row.get()?,
        appended_at: row.nullable()?,
        edits_kept_body: false,
        was_stopped: false,
        pinned_at: None,
        body: None,
        metadata: Metadata::default(),
        reply_count: 0,
        reactions: Vec::new(),
        my_reactions: Some(Vec::new()),
        attachments: Vec::new(),
    };
    if let Some(extras) = read_extras(row)? {
        extras.add_to(&mut message, db);
    }

    let sealed = row.nullable::<Vec<u8>>()?;
    let pieces = row.nullable::<String>()?;
    if let Some(sealed) = sealed {
        let id = message.id;
        let text = open_text(db.keys(), id, &sealed, &pieces.unwrap_or_default());
        let (body, metadata) = text.ok_or_else(|| Error::internal(format_args!("cannot open message {id}")))?;
        message.body = Some(body);
        message.metadata = metadata;
    }
    Ok(message)
}

/// Reads a column that [`sender_value`] wrote.
pub(in crate::store) fn read_sender(row: &mut Row) -> Result<Option<UserId>> {
    Ok(Some(row.get::<UserId>()?).filter(|sender| !sender.is_empty()))
}

/// Returns the stored form of a sender. The backend is stored as an empty id and not as null, so that its `clientId`s
/// are unique too.
pub(in crate::store) fn sender_value(sender: Option<&UserId>) -> Value {
    sender.map_or_else(|| "".into(), Value::from)
}

pub(in crate::store) fn sent_values(key: &SendKey) -> [Value; 3] {
    values![key.conversation, sender_value(key.sender.as_ref()), &key.client_id]
}

pub(in crate::store) fn fixed_values(message: &Message) -> [Value; 9] {
    values![
        message.id,
        message.conversation_id,
        message.seq,
        sender_value(message.sender_id.as_ref()),
        message.client_id.as_ref(),
        &message.kind,
        message.dm_type,
        message.reply_to,
        message.created_at,
    ]
}

/// Returns the values for [`CHANGING`]. `presealed` is the message's present text, if that has been sealed already.
pub(in crate::store) fn changing_values(
    message: &Message,
    keys: &Keyring,
    presealed: Option<&SealedText>,
) -> Result<impl Iterator<Item = Value> + use<>> {
    let (sealed, signature) = text_values(message, keys, presealed)?;
    let Message { status, edited_at, deleted_at, version, appended_at, .. } = *message;
    let mentions = list(&message.mentions);
    let extras = extras_value(message);
    let counted = message.counted();
    let own = values![status, mentions, edited_at, deleted_at, version, appended_at, extras, sealed, counted];
    Ok(own.into_iter().chain(signature))
}

/// Returns the JSON for the column `extras`, or `None` if the message has no [`Extras`].
pub(in crate::store) fn extras_value(message: &Message) -> Option<String> {
    let Message { reply_count: replies, edits_kept_body, was_stopped, .. } = *message;
    let reactions = message.reactions.clone();
    let pinned_at = message.pinned_at.map(Into::into);
    let has_mark = edits_kept_body || was_stopped || pinned_at.is_some();
    if replies == 0 && reactions.is_empty() && message.attachments.is_empty() && !has_mark {
        return None;
    }

    // A link is made anew for each read, and is not stored.
    let attachments = message.attachments.iter().map(|file| Attachment { url: None, ..file.clone() }).collect();
    serde_json::to_string(&Extras { replies, reactions, attachments, edits_kept_body, pinned_at, was_stopped }).ok()
}
