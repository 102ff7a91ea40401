//! Lists of conversations.

pub use crate::store::{ConversationFilter, ConversationOrder, SortKey, SortOrder};

use super::{Page, Paging};
use crate::{
    model::{Budget, Conversation, Result},
    search::Needle,
    service::node::{Caller, item_bytes},
    store::{ListKey, ListQuery, Scope, Snapshot, View},
};

/// Text is sealed or folded, so SQL cannot search it: conversations are read in chunks and checked here.
const KEYS_PER_ROUND: usize = 4096;
const OPENED_AT_ONCE: usize = 64;

pub type Matcher<'a> = &'a (dyn Fn(&Conversation) -> bool + Sync);

pub struct Selection<'a> {
    pub filter: ConversationFilter,
    pub order: ConversationOrder,
    pub matcher: Option<Matcher<'a>>,
    /// Whether to open each last message's text.
    pub with_text: bool,
}

/// `q` is looked for in the title, the last message and the other party's name.
pub async fn list(
    caller: &Caller,
    filter: ConversationFilter,
    order: ConversationOrder,
    q: Option<&str>,
    paging: Paging,
) -> Result<Page<Conversation>> {
    if filter.unread.is_some() || filter.pinned.is_some() || filter.tag.is_some() {
        caller.actor.require_user()?;
    }
    let needle = q.map(|q| Needle::new("q", q)).transpose()?;
    if needle.is_some() {
        caller.spend_shared(Budget::Searches).await?;
    }
    let matches = |conversation: &Conversation| {
        let other = caller.actor.user().and_then(|user| conversation.other_party(user)).map(|member| &member.user);
        let names = other.into_iter().flat_map(|other| [other.display_name.as_deref(), other.username.as_deref()]);
        let last = conversation.last_message.as_ref().and_then(|message| message.body.as_deref());
        let mut texts = [conversation.title.as_deref(), last].into_iter().chain(names).flatten();
        texts.any(|text| needle.as_ref().is_some_and(|needle| needle.is_in(text)))
    };
    let scope = caller.scope();
    let pager = paging.open(order.name(), 20, 100)?;
    caller
        .audit_read(None, &filter.member.as_ref().map_or("list".into(), |user| format!("conversations of {user}")))
        .await?;
    let after = pager.after;
    let places = 0..pager.wanted();
    let (cursor, items) = if needle.is_none() {
        let list = ListQuery { scope, filter: &filter, order, after };
        caller.reserve_list(places.len() * item_bytes::CONVERSATION).await?;
        caller.reader().await?.conversation_page(list, places, true).await?
    } else {
        let selection = Selection { filter, order, matcher: Some(&matches), with_text: true };
        let mut db = caller.search_snapshot(selection.most_bytes(places.len())).await?;
        (db.cursor, selection.read(caller, scope, &mut db, after, places, false).await?.0)
    };
    let items = items.into_iter().map(|conversation| caller.show_conversation(conversation)).collect();
    pager.page(cursor, items, |last| order.key_of(last))
}

impl Selection<'_> {
    /// The most memory that reading `count` conversations takes.
    pub(super) fn most_bytes(&self, count: usize) -> usize {
        let unmatched = if self.matcher.is_some() { OPENED_AT_ONCE } else { 0 };
        (count + unmatched) * item_bytes::CONVERSATION
    }

    /// The conversations at the places `wanted`, counted from `after`, and with `count_all` how many there are in all.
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
            return Ok((db.conversation_page(list, wanted, self.with_text).await?.1, total));
        };
        let view = View { user: scope.user, with_text: self.with_text };
        let ids = |keys: &[ListKey]| keys.iter().map(|key| key.id).collect::<Vec<_>>();
        let mut items = Vec::new();
        let mut total = 0;
        let mut uncharged = 0;
        loop {
            let keys = db.conversation_keys(list, 0..KEYS_PER_ROUND).await?;
            for chunk in keys.chunks(OPENED_AT_ONCE) {
                uncharged = caller.charge_search(uncharged + chunk.len());
                for conversation in db.conversations(scope.tenant, &ids(chunk), view).await?.into_iter().filter(matches)
                {
                    items.extend(wanted.contains(&total).then_some(conversation));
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
