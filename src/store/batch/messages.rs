//! Loads and saves messages for a writer's batch. While a message is streamed, the text that is added to it is saved as
//! a piece in a row of its own.
//!
//! In the loaded `state`, `None` marks what was looked for and does not exist. In the SQL, `v` is the table of the rows
//! that a statement is run over. A `scheme` of 0 marks a deleted message.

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
    /// Loads the messages `ids`, and those that earlier sends stored under the keys `sent`.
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

    /// Loads the `seq` of the message that each conversation would show last if its last one were deleted, or 0 for
    /// none.
    pub(super) async fn load_shown_before(&mut self, ids: HashSet<ConversationId>, state: &mut State) -> Result<()> {
        let select = "SELECT v.id, COALESCE((
                SELECT seq FROM messages
                WHERE conversation_id = v.id AND scheme <> 0
                ORDER BY seq DESC LIMIT 1 OFFSET 1), 0)
            FROM v";
        let query = sql(select, []).over("id", ids.into_iter().map(|id| values![id]));
        state.shown_before.extend(self.all(query, |row| Ok((row.get()?, row.get::<Seq>()?))).await?);
        Ok(())
    }
}

impl Statements<'_> {
    /// Adds all statements for messages. `presealed` holds the new texts that were sealed (encrypted) ahead of the
    /// batch.
    pub(super) fn messages(&mut self, keys: &Keyring, presealed: &[SealedText]) -> Result<()> {
        self.new_messages(keys, presealed)?;
        self.rewritten_messages(keys)?;
        self.pieces(keys)?;
        self.message_extras();
        self.last_shown_messages();
        Ok(())
    }

    fn new_messages(&mut self, keys: &Keyring, presealed: &[SealedText]) -> Result<()> {
        let Self { state, changes, dialect, .. } = *self;
        let presealed: HashMap<_, _> = presealed.iter().map(|text| (text.message, text)).collect();

        let mut rows = Vec::new();
        for &(id, position) in &changes.new_messages {
            let Some(message) = state.message(id) else { continue };
            // A later command of this batch may have changed the text.
            let text = presealed.get(&id).copied().filter(|_| !changes.messages.contains(&id));
            let changing = changing_values(message, keys, text)?;
            rows.push(fixed_values(message).into_iter().chain(values![position]).chain(changing));
        }
        let insert = |columns: &str| format!("INSERT {} INTO messages ({columns}) SELECT * FROM v", dialect.or_fail());
        self.add(&[FIXED, "position", &CHANGING], rows, insert);
        Ok(())
    }

    /// Rewrites all that can change in a message, and seals its text anew.
    fn rewritten_messages(&mut self, keys: &Keyring) -> Result<()> {
        let Self { state, changes, .. } = *self;
        let mut rows = Vec::new();
        for message in changes.messages.iter().filter_map(|&id| state.message(id)) {
            let changing = changing_values(message, keys, None)?;
            rows.push(values![message.id].into_iter().chain(changing));
        }
        self.update_by_id("messages", &CHANGING, rows);
        Ok(())
    }

    /// Adds a piece to each stream that only grew. A rewritten message's row holds its whole text, so its pieces go.
    fn pieces(&mut self, keys: &Keyring) -> Result<()> {
        let Self { state, changes, .. } = *self;
        self.delete_by_message("pieces", &changes.messages);

        let grown = changes.grown.iter().filter(|(id, _)| !changes.messages.contains(id));
        let pieces = grown.filter_map(|(&id, &start)| Some(piece_values(state.message(id)?, start, keys)));
        self.insert("pieces", &["message_id, start, sealed"], pieces.collect::<Result<Vec<_>>>()?);
        Ok(())
    }

    /// Updates the messages whose sealed text stays as it is, as after a reaction or a reply.
    fn message_extras(&mut self) {
        let Self { state, changes, .. } = *self;
        let messages = changes.message_extras.difference(&changes.messages).filter_map(|&id| state.message(id));
        let rows =
            messages.map(|message| values![message.id, message.version, message.appended_at, extras_value(message)]);
        self.update_by_id("messages", "version, appended_at, extras", rows);
    }

    /// Finds the last message that is left, in each conversation whose last one was deleted while the batch did not
    /// know the one before it.
    fn last_shown_messages(&mut self) {
        let update = "UPDATE conversations
            SET shown_seq = COALESCE((
                SELECT seq FROM messages
                WHERE conversation_id = v.id AND seq <= conversations.shown_seq AND scheme <> 0
                ORDER BY seq DESC LIMIT 1), 0)
            FROM v
            WHERE conversations.id = v.id";
        let rows = self.changes.last_message_deleted.iter().map(|&id| values![id]);
        self.add(&["id"], rows, |_| update.into());
    }
}
