//! Lists by offset and with totals, as the compatible APIs page. They leave deleted messages out.

use super::{
    inbox::{ConversationFilter, ConversationOrder, Selection, SortKey},
    messages, search,
};
use crate::{
    model::{
        Code, Conversation, ConversationId, ConversationKind, ConversationStatus, Message, MessageId, ProjectId,
        Result, User, distinct,
    },
    search::Needle,
    service::node::{Caller, item_bytes},
    store::{Db, Scope, SearchFilter, Sent, View},
};
use std::ops::Range;

/// A search stops counting here.
const COUNTED_MATCHES: usize = 1000;

pub struct Listing<T> {
    pub items: Vec<T>,
    pub total: usize,
}

/// A message of a direct conversation, with its conversation.
pub struct DirectMessage {
    pub message: Message,
    pub conversation: Conversation,
}

pub enum DirectMessages {
    Sent,
    Received,
    /// `None` matches all.
    Matching(Option<Needle>),
    In(ConversationId),
}

pub fn direct_only() -> ConversationFilter {
    ConversationFilter { kind: Some(ConversationKind::Direct), ..Default::default() }
}

/// The caller's own.
pub async fn conversations(
    caller: &Caller,
    selection: Selection<'_>,
    places: Range<usize>,
) -> Result<Listing<Conversation>> {
    caller.actor.require_user()?;
    let mut db = caller.snapshot_to_search(selection.matcher.is_some(), selection.most_bytes(places.len())).await?;
    let (items, total) = selection.read(caller, caller.scope(), &mut db, None, places, true).await?;
    Ok(Listing { items, total })
}

/// All of a project's conversations, for its owner, the newest first.
pub async fn project_conversations(
    caller: &Caller,
    project: ProjectId,
    status: Option<ConversationStatus>,
    places: Range<usize>,
) -> Result<Listing<Conversation>> {
    let mut db = caller.list_snapshot(places.len() * item_bytes::CONVERSATION).await?;
    let (tenant, found) =
        db.projects(&[project]).await?.pop().ok_or_else(|| Code::NotFound.because("no such project"))?;
    if tenant != caller.tenant.key || caller.actor.user().is_some_and(|user| *user != found.owner_id) {
        return Err(Code::Forbidden.because("this is someone else's project"));
    }
    let filter = ConversationFilter { project_id: Some(project), status, ..Default::default() };
    let order = ConversationOrder { key: SortKey::CreatedAt, ascending: false };
    let selection = Selection { filter, order, matcher: None, with_text: false };
    let (items, total) = selection.read(caller, Scope { tenant, user: None }, &mut db, None, places, true).await?;
    Ok(Listing { items, total })
}

/// Over the caller's direct conversations, muted ones too.
pub async fn direct_unread(caller: &Caller) -> Result<i64> {
    caller.actor.require_user()?;
    caller.reader().await?.sum_unread(caller.scope(), &direct_only()).await
}

/// One conversation's messages, newest first, each with its sender.
pub async fn thread(
    caller: &Caller,
    conversation: ConversationId,
    places: Range<usize>,
) -> Result<Vec<(Message, Option<User>)>> {
    let mut db = caller.list_snapshot(places.len() * item_bytes::MESSAGE).await?;
    caller.require_access(&mut db, conversation).await?;
    let messages = db.live_messages(conversation, places).await?;
    let senders = db.users(caller.tenant.key, &distinct(messages.iter().filter_map(|it| it.sender_id.clone()))).await?;
    let sender = |message: &Message| senders.iter().find(|user| Some(&user.id) == message.sender_id.as_ref()).cloned();
    let senders: Vec<_> = messages.iter().map(sender).collect();
    Ok(messages.into_iter().zip(senders).collect())
}

/// Newest first.
pub async fn direct_messages(
    caller: &Caller,
    which: DirectMessages,
    places: Range<usize>,
) -> Result<Listing<DirectMessage>> {
    let user = caller.actor.require_user()?;
    let is_search = matches!(which, DirectMessages::Matching(_));
    let unmatched = if is_search { search::OPENED_AT_ONCE } else { 0 };
    let bytes = places.len() * item_bytes::CONVERSATION + unmatched * item_bytes::MESSAGE;
    let mut db = caller.snapshot_to_search(is_search, bytes).await?;
    let searched = if is_search { ConversationFilter::not_hidden() } else { ConversationFilter::default() };
    let searched = ConversationFilter { kind: Some(ConversationKind::Direct), ..searched };
    let (messages, total) = match &which {
        DirectMessages::In(id) => {
            caller.require_access(&mut db, *id).await?;
            let conversation = direct_conversations(caller, &mut db, &[*id]).await?.pop();
            let total = conversation.ok_or_else(|| Code::NotFound.no_conversation())?.message_count as usize;
            (db.live_messages(*id, places).await?, total)
        }
        DirectMessages::Matching(Some(needle)) => {
            let conversations = db.conversation_ids(caller.scope(), &searched).await?;
            let filter = SearchFilter { conversations: &conversations, needle: Some(needle), sent: None };
            let mut messages = Vec::new();
            let mut total = 0;
            let take = |message| {
                messages.extend(places.contains(&total).then_some(message));
                total += 1;
            };
            search::scan(caller, &mut db, &filter, None, places.end.max(COUNTED_MATCHES), take).await?;
            (messages, total.min(COUNTED_MATCHES))
        }
        DirectMessages::Sent | DirectMessages::Received | DirectMessages::Matching(None) => {
            let conversations = db.conversation_ids(caller.scope(), &searched).await?;
            let sent = match which {
                DirectMessages::Sent => Some(Sent::By(user)),
                DirectMessages::Received => Some(Sent::NotBy(user)),
                _ => None,
            };
            let most = if sent.is_some() { usize::MAX } else { COUNTED_MATCHES };
            let filter = SearchFilter { conversations: &conversations, needle: None, sent };
            let total = db.count_hits(&filter).await?;
            let hits =
                if places.start < total { db.search_hits(&filter, None, places.end, false).await? } else { Vec::new() };
            (db.open_hits(hits.get(places.start..).unwrap_or_default()).await?, total.min(most))
        }
    };
    Ok(Listing { items: with_conversations(caller, &mut db, messages).await?, total })
}

pub async fn direct_message(caller: &Caller, id: MessageId) -> Result<DirectMessage> {
    caller.actor.require_user()?;
    let live = Some(messages::get(caller, id).await?).filter(|message| message.deleted_at.is_none());
    let found = with_conversations(caller, &mut *caller.snapshot().await?, Vec::from_iter(live)).await?.pop();
    found.ok_or_else(|| Code::NotFound.no_message())
}

/// Leaves out the messages of groups.
async fn with_conversations(caller: &Caller, db: &mut Db, messages: Vec<Message>) -> Result<Vec<DirectMessage>> {
    let ids = distinct(messages.iter().map(|message| message.conversation_id));
    let conversations = direct_conversations(caller, db, &ids).await?;
    let pair = |message: Message| {
        let conversation =
            conversations.iter().find(|conversation| conversation.id == message.conversation_id)?.clone();
        Some(DirectMessage { message, conversation })
    };
    Ok(messages.into_iter().filter_map(pair).collect())
}

async fn direct_conversations(caller: &Caller, db: &mut Db, ids: &[ConversationId]) -> Result<Vec<Conversation>> {
    let mut conversations =
        db.conversations(caller.tenant.key, ids, View { user: caller.actor.user(), with_text: false }).await?;
    conversations.retain(|conversation| conversation.kind == ConversationKind::Direct);
    Ok(conversations)
}
