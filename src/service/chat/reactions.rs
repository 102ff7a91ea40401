//! Adds and removes a user's emoji reactions to a message, and lists who reacted.

use super::{Page, Paging, messages};
use crate::{
    model::{Code, MessageId, Reaction, Result, Word},
    rules::SetReaction,
    service::node::Caller,
    store::{ReactionsOf, ReadsAs},
};

pub async fn set(caller: &Caller, message: MessageId, emoji: Word, is_on: bool) -> Result<()> {
    caller.run(SetReaction { message, emoji, is_on }).await
}

/// Lists the reactions to a message, with one `emoji` or with any.
pub async fn list(caller: &Caller, message: MessageId, emoji: Option<Word>, paging: Paging) -> Result<Page<Reaction>> {
    let pager = paging.open("reactions", 100, 1000)?;
    let mut db = caller.snapshot().await?;
    let (found, reads_as) = messages::find(caller, &mut db, message).await?;
    if reads_as == ReadsAs::Viewer {
        // The list would show viewers each other, and the members too.
        return Err(Code::Forbidden.because("only members may list who reacted"));
    }

    // Unicode can spell one emoji in several ways, so the query names each that this message has.
    let spellings: Option<Vec<_>> = emoji.map(|asked| {
        let used = found.reactions.into_iter().map(|count| count.emoji);
        used.filter(|spelling| spelling.is_same_emoji(&asked)).collect()
    });
    let filter = ReactionsOf::Message(message, spellings.as_deref());
    let reactions = db.reaction_page(filter, pager.after.as_ref(), pager.rows_to_read()).await?;
    pager.page(db.cursor, reactions, Reaction::place)
}
