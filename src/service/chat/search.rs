//! Searches the messages of the caller's conversations, the newest first.
//!
//! Messages are stored encrypted, each beside a signature: a small hash of its text that rules out most searches. The
//! database returns the hits, which are the messages that their signatures do not rule out. This module opens
//! (decrypts) those and looks for the real text.

use super::{Page, Paging};
use crate::{
    model::{ConversationId, Error, Message, Result, UserId},
    search::SearchTerm,
    service::node::{Caller, item_bytes},
    store::{ConversationFilter, Db, SearchFilter, SearchHit, SenderFilter},
};

/// A round is one query for this many hits. Each scans the caller's signatures again, so rounds grow quickly.
const FIRST_ROUND: usize = 256;
const ROUND_GROWTH: usize = 16;
const LONGEST_ROUND: usize = 32_768;
pub(super) const OPENED_AT_ONCE: usize = 128;
/// A long text counts against the rate limit as one more row for each this many bytes.
const BYTES_PER_ROW: usize = 4096;
/// More bytes than this are matched on a blocking thread, since folding their letters would keep other calls off an
/// async worker for milliseconds.
const FOLDED_IN_PLACE: usize = 32 * 1024;

pub struct Search {
    /// The text to look for. It may be left out to get all of a sender's messages.
    pub q: Option<String>,
    pub conversation: Option<ConversationId>,
    pub sender: Option<UserId>,
}

pub async fn messages(caller: &Caller, search: Search, paging: Paging) -> Result<Page<Message>> {
    let term = match (&search.q, &search.sender) {
        (None, Some(_)) => None,
        // Without a sender, a missing text is refused as an empty one is.
        (q, _) => Some(SearchTerm::new("q", q.as_deref().unwrap_or_default())?),
    };
    let pager = paging.open("search", 20, 100)?;
    let mut db = caller.search_snapshot((pager.rows_to_read() + OPENED_AT_ONCE) * item_bytes::MESSAGE).await?;
    if let Some(id) = search.conversation {
        caller.require_access(&mut db, id).await?;
    } else {
        let audited_as = search.sender.as_ref().map_or("search".into(), |user| format!("messages of {user}"));
        caller.audit_read(None, &audited_as).await?;
    }

    let conversations = conversations_to_search(caller, &mut db, &search).await?;
    let filter = SearchFilter {
        conversations: &conversations,
        term: term.as_ref(),
        sent: search.sender.as_ref().map(SenderFilter::By),
    };
    let mut found = Vec::new();
    scan(caller, &mut db, &filter, pager.after, pager.rows_to_read(), |message| found.push(message)).await?;

    caller.fill_my_reactions(&mut db, &mut found).await?;
    pager.page(db.cursor, found, SearchHit::of)
}

async fn conversations_to_search(caller: &Caller, db: &mut Db, search: &Search) -> Result<Vec<ConversationId>> {
    let spans_tenant = search.conversation.is_none() && caller.actor.user().is_none();
    if spans_tenant && let Some(sender) = &search.sender {
        // Of the whole tenant's conversations, only those count that the sender has been in.
        let ever_joined = db.conversations_ever(caller.tenant.key, sender, None, usize::MAX).await?;
        let mut ids: Vec<_> = ever_joined.into_iter().map(|stretch| stretch.conversation).collect();
        let deleted = db.deleted_among(&ids).await?;
        ids.retain(|id| !deleted.contains(id));
        return Ok(ids);
    }

    let visible = ConversationFilter { id: search.conversation, ..ConversationFilter::not_hidden() };
    db.conversation_ids(caller.scope(), &visible).await
}

/// Hands the newest `wanted` matches before `before` to `take`.
pub(in crate::service) async fn scan(
    caller: &Caller,
    db: &mut Db,
    filter: &SearchFilter<'_>,
    mut before: Option<SearchHit>,
    mut wanted: usize,
    mut take: impl FnMut(Message),
) -> Result<()> {
    let mut round_size = FIRST_ROUND;
    // If most hits match, the first chunk fills the page. Otherwise the chunks grow.
    let mut chunk_size = wanted.min(OPENED_AT_ONCE);
    let mut matches_are_rare = false;
    let mut uncharged = 0;
    loop {
        let hits = db.search_hits(filter, before, round_size, matches_are_rare).await?;
        let wanted_before_round = wanted;

        let mut unopened = hits.as_slice();
        while !unopened.is_empty() {
            let (chunk, rest) = unopened.split_at(chunk_size.min(unopened.len()));
            unopened = rest;
            let opened = db.open_hits(chunk).await?;
            let bytes: usize = opened.iter().filter_map(|message| message.body.as_deref()).map(str::len).sum();
            uncharged = caller.charge_search(uncharged + opened.len() + bytes / BYTES_PER_ROW);

            for message in keep_matches(opened, bytes, filter.term.cloned()).await? {
                take(message);
                wanted -= 1;
                if wanted == 0 {
                    return Ok(());
                }
            }
            chunk_size = (chunk_size * 2).min(OPENED_AT_ONCE);
        }
        if hits.len() < round_size {
            return Ok(());
        }

        // After a round without a match, it pays to have the database check long texts' larger signatures too.
        matches_are_rare |= wanted == wanted_before_round;
        before = hits.last().copied();
        round_size = (round_size * ROUND_GROWTH).min(LONGEST_ROUND);
    }
}

/// Keeps the messages whose body contains `needle`. `bytes` is the length of all their bodies together.
async fn keep_matches(mut messages: Vec<Message>, bytes: usize, term: Option<SearchTerm>) -> Result<Vec<Message>> {
    let filter = move || {
        let is_match = |body: &str| term.as_ref().is_none_or(|term| term.is_in(body));
        messages.retain(|message| message.body.as_deref().is_some_and(is_match));
        messages
    };
    if bytes <= FOLDED_IN_PLACE {
        return Ok(filter());
    }
    tokio::task::spawn_blocking(filter).await.map_err(Error::internal)
}
