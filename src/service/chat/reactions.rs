use super::{Page, Paging, messages};
use crate::{
    model::{MessageId, Reaction, Result, Word},
    rules::SetReaction,
    service::node::Caller,
    store::ReactionsOf,
};

pub async fn set(caller: &Caller, message: MessageId, emoji: Word, is_on: bool) -> Result<()> {
    caller.run(SetReaction { message, emoji, is_on }).await
}

pub async fn list(caller: &Caller, message: MessageId, emoji: Option<Word>, paging: Paging) -> Result<Page<Reaction>> {
    let pager = paging.open("reactions", 100, 1000)?;
    let mut db = caller.snapshot().await?;
    let stored = messages::find(caller, &mut db, message).await?.reactions;
    let spellings = |asked: Word| stored.into_iter().map(|it| it.emoji).filter(|it| it.is_same_emoji(&asked)).collect();
    let emoji: Option<Vec<_>> = emoji.map(spellings);
    let reactions =
        db.reaction_page(ReactionsOf::Message(message, emoji.as_deref()), pager.after.as_ref(), pager.wanted()).await?;
    pager.page(db.cursor, reactions, Reaction::place)
}
