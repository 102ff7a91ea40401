//! Lists conversations, filtered and sorted: a user's own, or the whole tenant's for the backend. A list can also be
//! searched. SQL cannot do that, since messages are stored encrypted and matching folds letters, so the conversations
//! are then read in chunks and matched here.

pub use crate::store::{ConversationFilter, ConversationOrder, SortKey, SortOrder};

use super::{Page, Paging};
use crate::{
    model::{Budget, Conversation, Result, UserId},
    search::SearchTerm,
    service::node::{Caller, item_bytes},
    store::{ListKey, ListQuery, Scope, Snapshot, View},
};

/// A search reads this many conversations' sort keys with one query, and then loads the conversations in small chunks.
const KEYS_PER_ROUND: usize = 4096;
const OPENED_AT_ONCE: usize = 64;

/// Decides whether a conversation matches a search.
pub type Matcher<'a> = &'a (dyn Fn(&Conversation) -> bool + Sync);

/// Which conversations to list, and in what order.
pub struct ConversationSelection<'a> {
    pub filter: ConversationFilter,
    pub order: ConversationOrder,
    pub matcher: Option<Matcher<'a>>,
    /// Whether to decrypt each last message's text.
    pub with_text: bool,
}

/// Lists the conversations that pass `filter`, and that match `q` if it is given.
pub async fn list(
    caller: &Caller,
    filter: ConversationFilter,
    order: ConversationOrder,
    q: Option<&str>,
    paging: Paging,
) -> Result<Page<Conversation>> {
    let filters_by_own_state = filter.unread.is_some() || filter.pinned.is_some() || filter.tag.is_some();
    if filters_by_own_state {
        caller.actor.require_user()?;
    }
    let term = q.map(|q| SearchTerm::new("q", q)).transpose()?;
    if term.is_some() {
        caller.spend_shared(Budget::Searches).await?;
    }
    let pager = paging.open(order.name(), 20, 100)?;
    let audited_as = filter.member.as_ref().map_or("list".into(), |user| format!("conversations of {user}"));
    caller.audit_read(None, &audited_as).await?;

    let scope = caller.scope();
    let places = 0..pager.rows_to_read();
    let (cursor, items) = if let Some(term) = &term {
        let matcher = |conversation: &Conversation| is_match(conversation, term, caller.actor.user());
        let selection = ConversationSelection { filter, order, matcher: Some(&matcher), with_text: true };
        let mut db = caller.search_snapshot(selection.max_bytes(places.len())).await?;
        let (items, _) = selection.read(caller, scope, &mut db, pager.after, places, false).await?;
        (db.cursor, items)
    } else {
        let list = ListQuery { scope, filter: &filter, order, after: pager.after };
        caller.reserve_list(places.len() * item_bytes::CONVERSATION).await?;
        caller.reader().await?.conversation_page(list, places, true).await?
    };

    let items = items.into_iter().map(|conversation| caller.show_conversation(conversation)).collect();
    pager.page(cursor, items, |last| order.key_of(last))
}

/// Looks for `needle` in the title, the last message, and the names of the person whom `viewer` is talking to.
fn is_match(conversation: &Conversation, term: &SearchTerm, viewer: Option<&UserId>) -> bool {
    let other_party = viewer.and_then(|viewer| conversation.other_party(viewer));
    let texts = [
        conversation.title.as_deref(),
        conversation.last_message.as_ref().and_then(|message| message.body.as_deref()),
        other_party.and_then(|member| member.user.display_name.as_deref()),
        other_party.and_then(|member| member.user.username.as_deref()),
    ];
    texts.into_iter().flatten().any(|text| term.is_in(text))
}

impl ConversationSelection<'_> {
    /// Returns the most memory that reading `count` conversations takes.
    pub(super) fn max_bytes(&self, count: usize) -> usize {
        let unmatched = if self.matcher.is_some() { OPENED_AT_ONCE } else { 0 };
        (count + unmatched) * item_bytes::CONVERSATION
    }

    /// Returns the conversations at the places `wanted`, counted from `after`. With `count_all`, the second value is
    /// how many there are in all. Without it, that value means nothing.
    pub(in crate::service) async fn read(
        &self,
        caller: &Caller,
        scope: Scope<'_>,
        db: &mut Snapshot,
        after: Option<ListKey>,
        wanted: std::ops::Range<usize>,
        count_all: bool,
    ) -> Result<(Vec<Conversation>, usize)> {
        let mut list = ListQuery { scope, filter: &self.filter, order: self.order, after };
        let Some(matches) = self.matcher else {
            let total = if count_all { db.count_conversations(scope, &self.filter).await? } else { 0 };
            let (_, items) = db.conversation_page(list, wanted, self.with_text).await?;
            return Ok((items, total));
        };
        let view = View { user: scope.user, with_text: self.with_text };
        let mut items = Vec::new();
        let mut total = 0;
        let mut uncharged = 0;
        loop {
            let keys = db.conversation_keys(list, 0..KEYS_PER_ROUND).await?;
            for chunk in keys.chunks(OPENED_AT_ONCE) {
                uncharged = caller.charge_search(uncharged + chunk.len());
                let ids: Vec<_> = chunk.iter().map(|key| key.id).collect();
                let conversations = db.conversations(scope.tenant, &ids, view).await?;
                for conversation in conversations.into_iter().filter(matches) {
                    if wanted.contains(&total) {
                        items.push(conversation);
                    }
                    total += 1;
                }
                if total >= wanted.end && !count_all {
                    return Ok((items, total));
                }
            }

            if keys.len() < KEYS_PER_ROUND {
                return Ok((items, total));
            }
            list.after = keys.last().copied();
        }
    }
}
