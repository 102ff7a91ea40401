//! Messages, and the pieces of those that are being streamed.

use super::statements::Statements;
use crate::{
    crypto::Keyring,
    model::{
        ConversationId, MessageId, Result, Seq,
        state::{SendKey, State},
    },
    store::{
        Db,
        db::{sql, values},
        messages::{
            CHANGING, FIXED, MESSAGE, SENT, SENT_COLUMNS, changing_values, extras_value, fixed_values,
            sealed_text::{SealedText, piece_values},
            sent_values,
        },
    },
};
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

impl Db {
    pub(super) async fn load_messages(
        &mut self,
        ids: HashSet<MessageId>,
        sent: HashSet<SendKey>,
        state: &mut State,
    ) -> Result<()> {
        let ids = Vec::from_iter(ids);
        let mut found = self.messages(&ids).await?;
        state.messages.extend(ids.into_iter().map(|id| (id, None)));

        let repeats = sql(format!("SELECT {} {SENT}", *MESSAGE), []).over(SENT_COLUMNS, sent.iter().map(sent_values));
        found.extend(self.open_messages(repeats).await?);
        state.sent.extend(sent.into_iter().map(|key| (key, None)));

        for message in found {
            if let Some(client_id) = message.client_id.clone() {
                let key =
                    SendKey { conversation: message.conversation_id, sender: message.sender_id.clone(), client_id };
                state.sent.insert(key, Some(message.id));
            }
            state.bytes_loaded += message.text_bytes();
            state.messages.insert(message.id, Some(Arc::new(message)));
        }
        Ok(())
    }

    pub(super) async fn load_shown_before(&mut self, ids: HashSet<ConversationId>, state: &mut State) -> Result<()> {
        let select = "SELECT v.id, COALESCE((SELECT seq FROM messages WHERE conversation_id = v.id AND scheme <> 0
            ORDER BY seq DESC LIMIT 1 OFFSET 1), 0) FROM v";
        let query = sql(select, []).over("id", ids.into_iter().map(|id| values![id]));
        state.shown_before.extend(self.all(query, |row| Ok((row.get()?, row.get::<Seq>()?))).await?);
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn messages(&mut self, keys: &Keyring, sealed: &[SealedText]) -> Result<()> {
        let Self { state, changes, dialect, .. } = *self;
        let sealed: HashMap<_, _> = sealed.iter().map(|text| (text.message, text)).collect();
        let new = changes.new_messages.iter().filter_map(|&(id, position)| Some((state.message(id)?, position)));
        let new = new.map(|(message, position)| {
            // A later command of this batch may have changed the text.
            let sealed = sealed.get(&message.id).copied().filter(|_| !changes.messages.contains(&message.id));
            Ok(fixed_values(message)
                .into_iter()
                .chain(values![position])
                .chain(changing_values(message, keys, sealed)?))
        });
        let insert = |columns: &str| format!("INSERT {} INTO messages ({columns}) SELECT * FROM v", dialect.or_fail());
        self.add(&[FIXED, "position", &CHANGING], new.collect::<Result<Vec<_>>>()?, insert);

        let changed = changes.messages.iter().filter_map(|&id| state.message(id));
        let changed =
            changed.map(|message| Ok(values![message.id].into_iter().chain(changing_values(message, keys, None)?)));
        self.update_by_id("messages", &CHANGING, changed.collect::<Result<Vec<_>>>()?);

        self.strip("pieces", &changes.messages);
        let grown = changes.grown.iter().filter(|(id, _)| !changes.messages.contains(id));
        let pieces = grown.filter_map(|(&id, &start)| Some(piece_values(state.message(id)?, start, keys)));
        self.insert("pieces", &["message_id, start, sealed"], pieces.collect::<Result<Vec<_>>>()?);
        let counted = changes.message_extras.difference(&changes.messages).filter_map(|&id| state.message(id));
        self.update_by_id(
            "messages",
            "version, appended_at, extras",
            counted.map(|message| values![message.id, message.version, message.appended_at, extras_value(message)]),
        );

        self.add(&["id"], changes.last_message_deleted.iter().map(|&id| values![id]), |_| {
            "UPDATE conversations SET shown_seq = COALESCE((
                SELECT seq FROM messages WHERE conversation_id = v.id AND seq <= conversations.shown_seq AND scheme <> 0
                ORDER BY seq DESC LIMIT 1), 0)
             FROM v WHERE conversations.id = v.id"
                .into()
        });
        Ok(())
    }
}
