//! Groups that any user may find and join.

use super::{Page, Paging, conversations};
use crate::{
    model::{Conversation, ConversationId, PublicConversation, Result},
    rules::Join,
    search::Needle,
    service::node::{Caller, item_bytes},
};

const READ_AT_ONCE: usize = 512;

/// `q` is looked for in the title.
pub async fn list(caller: &Caller, q: Option<&str>, paging: Paging) -> Result<Page<PublicConversation>> {
    caller.actor.require_no_guest("look for groups")?;
    let needle = q.map(|q| Needle::new("q", q)).transpose()?;
    let pager = paging.open("public", 20, 100)?;
    let chunk = if needle.is_some() { READ_AT_ONCE } else { pager.wanted() };
    // A group's title and metadata take no more than a profile does.
    let mut db = caller.snapshot_to_search(needle.is_some(), (pager.wanted() + chunk) * item_bytes::PROFILE).await?;
    let matches = |it: &PublicConversation| {
        needle.as_ref().is_none_or(|needle| it.title.as_ref().is_some_and(|title| needle.is_in(title)))
    };
    let mut items = Vec::new();
    let mut before = pager.after;
    let mut uncharged = 0;
    loop {
        let read = db.public_conversations(caller.tenant.key, caller.actor.user(), before, chunk).await?;
        before = read.get(chunk - 1).map(|last| last.number);
        uncharged = caller.charge_search(uncharged + read.len());
        items.extend(read.into_iter().filter(matches));
        if before.is_none() || items.len() >= pager.wanted() {
            return pager.page(db.cursor, items, |last| last.number);
        }
    }
}

pub async fn join(caller: &Caller, id: ConversationId) -> Result<Conversation> {
    caller.run(Join(id)).await?;
    conversations::get(&caller.patient(), id).await
}
