pub(super) mod attachments;
pub(super) mod reactions;
pub(super) mod sealed_text;
pub(super) mod search;
pub(super) mod signatures;
pub(super) mod upload_usage;

use self::{
    sealed_text::{SealedText, open_text, text_values},
    signatures::{SIGNATURE, STREAMING},
};
use super::{
    Db,
    columns::{list, of},
    db::{Row, Sql, Value, sql, values},
    unless_damaged,
};
use crate::{
    crypto::Keyring,
    model::{
        Attachment, AttachmentId, ConversationId, Error, Message, MessageId, Metadata, Micros, ReactionCount, Result,
        Seq, Timestamp, UserId, state::SendKey,
    },
};
use std::{sync::LazyLock, time::Duration};

/// The columns that are written once, and those that an edit rewrites.
pub(in crate::store) const FIXED: &str =
    "id, conversation_id, seq, sender_id, client_id, kind, dm_type, reply_to, created_at";
pub(in crate::store) static CHANGING: LazyLock<String> = LazyLock::new(|| {
    format!("status, mentions, edited_at, deleted_at, version, appended_at, extras, sealed, counted, {SIGNATURE}")
});

/// Finds the messages stored under the [`SendKey`]s in `v`.
pub(in crate::store) const SENT: &str = "FROM v CROSS JOIN messages msg \
    WHERE msg.conversation_id = v.id AND msg.sender_id = v.sender_id AND msg.client_id = v.client_id";
pub(in crate::store) const SENT_COLUMNS: &str = "id, sender_id, client_id";

/// The columns that [`read_message`] reads, from the table `msg`.
pub(in crate::store) static MESSAGE: LazyLock<String> = LazyLock::new(|| format!("{}, {TEXT}", *MESSAGE_WITHOUT_TEXT));
/// As many names as it has columns.
pub(in crate::store) static MESSAGE_NAMES: LazyLock<String> =
    LazyLock::new(|| format!("{}, sealed, pieces", *MESSAGE_WITHOUT_TEXT));
pub(in crate::store) const TEXT: &str = "msg.sealed, CASE WHEN msg.appended_at IS NOT NULL THEN
    (SELECT string_agg(p.sealed, ' ' ORDER BY p.start) FROM pieces p WHERE p.message_id = msg.id) END";
pub(in crate::store) const NO_TEXT: &str = "CAST(NULL AS bytea), CAST(NULL AS text)";
pub(in crate::store) static MESSAGE_WITHOUT_TEXT: LazyLock<String> = LazyLock::new(|| {
    of("msg", &format!("{FIXED}, status, mentions, edited_at, deleted_at, version, appended_at, extras"))
});

/// What few messages have. Its JSON is a stored format.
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

/// A stretch of a conversation's history.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub enum Range {
    /// Newest first.
    Before(Seq),
    /// Oldest first.
    After(Seq),
}

impl Db {
    pub async fn history(&mut self, conversation: ConversationId, range: Range, limit: usize) -> Result<Vec<Message>> {
        let (seq, rest) = match range {
            Range::Before(seq) => (seq, "seq < $2 ORDER BY seq DESC"),
            Range::After(seq) => (seq, "seq > $2 ORDER BY seq"),
        };
        let select = format!("SELECT {} FROM messages msg WHERE conversation_id = $1 AND {rest} LIMIT $3", *MESSAGE);
        self.open_messages(sql(select, values![conversation, seq, limit])).await
    }

    /// Oldest first.
    pub async fn replies(&mut self, parent: MessageId, after: Seq, limit: usize) -> Result<Vec<Message>> {
        let select = format!(
            "SELECT {} FROM messages msg WHERE reply_to = $1 AND seq > $2 AND scheme <> 0 ORDER BY seq LIMIT $3",
            *MESSAGE
        );
        self.open_messages(sql(select, values![parent, after, limit])).await
    }

    /// In no order.
    pub async fn pinned_messages(&mut self, conversation: ConversationId) -> Result<Vec<Message>> {
        let join_messages = self.dialect().cross_lookup("messages msg", "msg.id = pin.message_id");
        let select = format!("SELECT {} FROM pins pin {join_messages} WHERE pin.conversation_id = $1", *MESSAGE);
        self.open_messages(sql(select, values![conversation])).await
    }

    /// Streams whose last piece [has aged](Timestamp::has_aged) by `timeout`, each with its tenant's id.
    pub async fn quiet_streams(&mut self, timeout: Duration, limit: usize) -> Result<Vec<(String, MessageId)>> {
        let select = format!(
            "SELECT t.id, msg.id FROM messages msg CROSS JOIN conversations c CROSS JOIN tenants t
             WHERE msg.scheme = {STREAMING} AND msg.appended_at NOT BETWEEN $1 AND $2
            AND c.id = msg.conversation_id AND t.tenant = c.tenant LIMIT $3"
        );
        let fresh = Timestamp::now().around(timeout);
        self.all(sql(select, values![*fresh.start(), *fresh.end(), limit]), |row| Ok((row.get()?, row.get()?))).await
    }

    /// The messages at `places`, counted from the newest and without deleted ones.
    pub async fn live_messages(
        &mut self,
        conversation: ConversationId,
        places: std::ops::Range<usize>,
    ) -> Result<Vec<Message>> {
        let select = format!(
            "SELECT {} FROM messages msg WHERE conversation_id = $1 AND scheme <> 0 ORDER BY seq DESC LIMIT $2 OFFSET $3",
            *MESSAGE
        );
        self.open_messages(sql(select, values![conversation, places.len(), places.start])).await
    }

    /// Those of `ids` that exist, in no order and of any tenant.
    pub async fn messages(&mut self, ids: &[MessageId]) -> Result<Vec<Message>> {
        self.open_messages(select_by_ids(ids)).await
    }

    /// The same as [`Self::messages`], but it skips those that are damaged.
    pub async fn intact_messages(&mut self, ids: &[MessageId]) -> Result<Vec<Message>> {
        let mut messages = Vec::new();
        for mut row in self.rows(select_by_ids(ids)).await? {
            let id: MessageId = row.peek()?;
            messages.extend(unless_damaged("message", id, read_message(&mut row, self))?);
        }
        Ok(messages)
    }

    pub(in crate::store) async fn open_messages(&mut self, query: Sql) -> Result<Vec<Message>> {
        self.rows(query).await?.into_iter().map(|mut row| read_message(&mut row, self)).collect()
    }
}

fn select_by_ids(ids: &[MessageId]) -> Sql {
    let select = format!("SELECT {} FROM v CROSS JOIN messages msg WHERE msg.id = v.id", *MESSAGE);
    sql(select, []).over("id", ids.iter().map(|&id| values![id]))
}

fn read_extras(row: &mut Row) -> Result<Option<Extras>> {
    row.nullable::<String>()?.map(|json| serde_json::from_str(&json).map_err(Error::internal)).transpose()
}

/// Reads the column `extras`.
pub(in crate::store) fn read_attachment_ids(row: &mut Row) -> Result<Vec<AttachmentId>> {
    Ok(read_extras(row)?.iter().flat_map(|extras| &extras.attachments).map(|file| file.id).collect())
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
        let Extras { replies, reactions, attachments, edits_kept_body, pinned_at, was_stopped } = extras;
        (message.pinned_at, message.was_stopped) = (pinned_at.map(Into::into), was_stopped);
        message.my_reactions.take_if(|_| !reactions.is_empty());
        (message.reply_count, message.reactions, message.edits_kept_body) = (replies, reactions, edits_kept_body);
        message.attachments = attachments.into_iter().map(|attachment| db.linked(attachment)).collect();
    }
    if let (Some(sealed), pieces) = (row.nullable::<Vec<u8>>()?, row.nullable::<String>()?) {
        let id = message.id;
        let text = open_text(db.keys(), id, &sealed, &pieces.unwrap_or_default());
        let (body, metadata) = text.ok_or_else(|| Error::internal(format_args!("cannot open message {id}")))?;
        (message.body, message.metadata) = (Some(body), metadata);
    }
    Ok(message)
}

pub(in crate::store) fn read_sender(row: &mut Row) -> Result<Option<UserId>> {
    Ok(Some(row.get::<UserId>()?).filter(|sender| !sender.is_empty()))
}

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

/// `ahead` is the message's present text, if that has been sealed already.
pub(in crate::store) fn changing_values(
    message: &Message,
    keys: &Keyring,
    ahead: Option<&SealedText>,
) -> Result<impl Iterator<Item = Value> + use<>> {
    let (sealed, signature) = text_values(message, keys, ahead)?;
    let Message { status, edited_at, deleted_at, version, appended_at, .. } = *message;
    let mentions = list(&message.mentions);
    let extras = extras_value(message);
    let counted = message.counted();
    let own = values![status, mentions, edited_at, deleted_at, version, appended_at, extras, sealed, counted];
    Ok(own.into_iter().chain(signature))
}

pub(in crate::store) fn extras_value(message: &Message) -> Option<String> {
    let Message { reply_count: replies, edits_kept_body, was_stopped, .. } = *message;
    let reactions = message.reactions.clone();
    let pinned_at = message.pinned_at.map(Into::into);
    let has_mark = edits_kept_body || was_stopped || pinned_at.is_some();
    if replies == 0 && reactions.is_empty() && message.attachments.is_empty() && !has_mark {
        return None;
    }
    let attachments = message.attachments.iter().map(|it| Attachment { url: None, ..it.clone() }).collect();
    serde_json::to_string(&Extras { replies, reactions, attachments, edits_kept_body, pinned_at, was_stopped }).ok()
}
