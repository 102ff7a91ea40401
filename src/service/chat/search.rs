use super::{Page, Paging};
use crate::{
    model::{ConversationId, Error, Message, Result, UserId},
    search::Needle,
    service::node::{Caller, item_bytes},
    store::{ConversationFilter, Db, Hit, SearchFilter, Sent},
};

/// Each round scans the caller's signatures again, so rounds grow quickly.
const FIRST_ROUND: usize = 256;
const LONGEST_ROUND: usize = 32_768;
pub(super) const OPENED_AT_ONCE: usize = 128;
/// A long text is charged as one more row for so many bytes.
const BYTES_PER_ROW: usize = 4096;
/// Folding more than this would keep other calls off a worker for milliseconds.
const FOLDED_IN_PLACE: usize = 32 * 1024;

pub struct Search {
    /// It may be left out for all of a sender's messages.
    pub q: Option<String>,
    pub conversation: Option<ConversationId>,
    pub sender: Option<UserId>,
}

pub async fn messages(caller: &Caller, search: Search, paging: Paging) -> Result<Page<Message>> {
    let q = search.q.as_deref().or(search.sender.is_none().then_some(""));
    let needle = q.map(|q| Needle::new("q", q)).transpose()?;
    let pager = paging.open("search", 20, 100)?;
    let mut db = caller.search_snapshot((pager.wanted() + OPENED_AT_ONCE) * item_bytes::MESSAGE).await?;
    let what = search.sender.as_ref().map_or("search".into(), |user| format!("messages of {user}"));
    match search.conversation {
        Some(id) => caller.require_access(&mut db, id).await?,
        None => caller.audit_read(None, &what).await?,
    }
    let conversations = searched(caller, &mut db, &search).await?;
    let filter = SearchFilter {
        conversations: &conversations,
        needle: needle.as_ref(),
        sent: search.sender.as_ref().map(Sent::By),
    };
    let mut found = Vec::new();
    scan(caller, &mut db, &filter, pager.after, pager.wanted(), |message| found.push(message)).await?;
    caller.fill_my_reactions(&mut db, &mut found).await?;
    pager.page(db.cursor, found, Hit::of)
}

async fn searched(caller: &Caller, db: &mut Db, search: &Search) -> Result<Vec<ConversationId>> {
    let (Some(sender), None, None) = (&search.sender, search.conversation, caller.actor.user()) else {
        let visible = ConversationFilter { id: search.conversation, ..ConversationFilter::not_hidden() };
        return db.conversation_ids(caller.scope(), &visible).await;
    };
    // Of the whole tenant's, only those count that the sender has been in.
    let ever = db.conversations_ever(caller.tenant.key, sender, None, usize::MAX).await?;
    let mut ids: Vec<_> = ever.into_iter().map(|stretch| stretch.conversation).collect();
    let deleted = db.deleted_among(&ids).await?;
    ids.retain(|id| !deleted.contains(id));
    Ok(ids)
}

/// Hands the newest `wanted` matches before `before` to `take`.
pub(in crate::service) async fn scan(
    caller: &Caller,
    db: &mut Db,
    filter: &SearchFilter<'_>,
    mut before: Option<Hit>,
    mut wanted: usize,
    mut take: impl FnMut(Message),
) -> Result<()> {
    let mut round = FIRST_ROUND;
    let mut chunk = wanted.min(OPENED_AT_ONCE);
    let mut are_rare = false;
    let mut uncharged = 0;
    loop {
        let hits = db.search_hits(filter, before, round, are_rare).await?;
        let wanted_before = wanted;
        let mut rest = hits.as_slice();
        while let Some(opened) = rest.split_off(..chunk.min(rest.len())).filter(|opened| !opened.is_empty()) {
            let opened = db.open_hits(opened).await?;
            let bytes: usize = opened.iter().filter_map(|message| message.body.as_deref()).map(str::len).sum();
            uncharged = caller.charge_search(uncharged + opened.len() + bytes / BYTES_PER_ROW);
            for message in matches(opened, bytes, filter.needle.cloned()).await? {
                take(message);
                wanted -= 1;
                if wanted == 0 {
                    return Ok(());
                }
            }
            chunk = (chunk * 2).min(OPENED_AT_ONCE);
        }
        if hits.len() < round {
            return Ok(());
        }
        are_rare |= wanted == wanted_before;
        (before, round) = (hits.last().copied(), (round * 16).min(LONGEST_ROUND));
    }
}

async fn matches(mut messages: Vec<Message>, bytes: usize, needle: Option<Needle>) -> Result<Vec<Message>> {
    let sift = move || {
        let is_match = |body: &str| needle.as_ref().is_none_or(|needle| needle.is_in(body));
        messages.retain(|message| message.body.as_deref().is_some_and(is_match));
        messages
    };
    if bytes > FOLDED_IN_PLACE { tokio::task::spawn_blocking(sift).await.map_err(Error::internal) } else { Ok(sift()) }
}
