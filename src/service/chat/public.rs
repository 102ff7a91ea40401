//! Lists, searches and joins public groups, which any user of the tenant may find without being a member.

use super::{Page, Paging, conversations};
use crate::{
    model::{Conversation, ConversationId, PublicConversation, Result},
    rules::Join,
    search::SearchTerm,
    service::node::{Caller, item_bytes},
};

/// A search matches titles here and not in SQL, and reads this many groups at a time for that.
const READ_AT_ONCE: usize = 512;

/// Lists the public groups, the newest first. With `q`, it lists only those whose title contains it.
pub async fn list(caller: &Caller, q: Option<&str>, paging: Paging) -> Result<Page<PublicConversation>> {
    caller.actor.require_no_guest("look for groups")?;
    let term = q.map(|q| SearchTerm::new("q", q)).transpose()?;
    let pager = paging.open("public", 20, 100)?;
    let chunk_size = if term.is_some() { READ_AT_ONCE } else { pager.rows_to_read() };
    // A group's title and metadata take no more than a profile does.
    let bytes = (pager.rows_to_read() + chunk_size) * item_bytes::PROFILE;
    let mut db = caller.list_or_search_snapshot(term.is_some(), bytes).await?;

    let is_match = |group: &PublicConversation| match &term {
        Some(term) => group.title.as_ref().is_some_and(|title| term.is_in(title)),
        None => true,
    };
    let mut items = Vec::new();
    let mut before = pager.after;
    let mut uncharged = 0;
    loop {
        let groups = db.public_conversations(caller.tenant.key, caller.actor.user(), before, chunk_size).await?;
        // Only a full chunk can have another behind it.
        before = groups.get(chunk_size - 1).map(|last| last.number);
        uncharged = caller.charge_search(uncharged + groups.len());
        items.extend(groups.into_iter().filter(is_match));
        if before.is_none() || items.len() >= pager.rows_to_read() {
            return pager.page(db.cursor, items, |last| last.number);
        }
    }
}

pub async fn join(caller: &Caller, id: ConversationId) -> Result<Conversation> {
    caller.run(Join(id)).await?;
    conversations::get(&caller.ignoring_timeouts(), id).await
}
