//! Lists for the compatible APIs, which imitate other chat backends for the clients that were written against those.
//! They page by offset, so each function takes the `places` that it should return, and most also give a total. Deleted
//! messages are left out.

use super::{
    inbox::{ConversationFilter, ConversationOrder, ConversationSelection, SortKey},
    messages, search,
};
use crate::{
    model::{
        Code, Conversation, ConversationId, ConversationKind, ConversationStatus, Message, MessageId, ProjectId,
        Result, User, distinct,
    },
    search::SearchTerm,
    service::node::{Caller, item_bytes},
    store::{Db, Scope, SearchFilter, SenderFilter, View},
};
use std::ops::Range;

/// A search stops counting here.
const COUNTED_MATCHES: usize = 1000;

/// One page of a list, and the number of items in the whole list.
pub struct Listing<T> {
    pub items: Vec<T>,
    pub total: usize,
}

/// A message of a direct conversation, with its conversation.
pub struct DirectMessage {
    pub message: Message,
    pub conversation: Conversation,
}

/// Which of the messages in the caller's direct conversations to list.
pub enum DirectMessages {
    Sent,
    Received,
    /// These are the messages that contain the text. `None` matches all.
    Matching(Option<SearchTerm>),
    In(ConversationId),
}

pub fn direct_only() -> ConversationFilter {
    ConversationFilter { kind: Some(ConversationKind::Direct), ..Default::default() }
}

/// Lists the caller's own conversations.
pub async fn conversations(
    caller: &Caller,
    selection: ConversationSelection<'_>,
    places: Range<usize>,
) -> Result<Listing<Conversation>> {
    caller.actor.require_user()?;
    let is_search = selection.matcher.is_some();
    let mut db = caller.list_or_search_snapshot(is_search, selection.max_bytes(places.len())).await?;
    let (items, total) = selection.read(caller, caller.scope(), &mut db, None, places, true).await?;
    Ok(Listing { items, total })
}

/// Lists all of a project's conversations, the newest first. Only its owner and the backend may.
pub async fn project_conversations(
    caller: &Caller,
    project: ProjectId,
    status: Option<ConversationStatus>,
    places: Range<usize>,
) -> Result<Listing<Conversation>> {
    let mut db = caller.list_snapshot(places.len() * item_bytes::CONVERSATION).await?;
    let found = db.projects(&[project]).await?.pop();
    let (tenant, found) = found.ok_or_else(|| Code::NotFound.because("no such project"))?;
    if tenant != caller.tenant.key || caller.actor.user().is_some_and(|user| *user != found.owner_id) {
        return Err(Code::Forbidden.because("this is someone else's project"));
    }

    let filter = ConversationFilter { project_id: Some(project), status, ..Default::default() };
    let order = ConversationOrder { key: SortKey::CreatedAt, ascending: false };
    let selection = ConversationSelection { filter, order, matcher: None, with_text: false };
    let (items, total) = selection.read(caller, Scope { tenant, user: None }, &mut db, None, places, true).await?;
    Ok(Listing { items, total })
}

/// Counts the unread messages in the caller's direct conversations, muted ones too.
pub async fn direct_unread(caller: &Caller) -> Result<i64> {
    caller.actor.require_user()?;
    caller.reader().await?.sum_unread(caller.scope(), &direct_only()).await
}

/// Lists one conversation's messages, the newest first, each with its sender.
pub async fn messages_with_senders(
    caller: &Caller,
    conversation: ConversationId,
    places: Range<usize>,
) -> Result<Vec<(Message, Option<User>)>> {
    let mut db = caller.list_snapshot(places.len() * item_bytes::MESSAGE).await?;
    caller.require_readable(&mut db, conversation).await?;
    let messages = db.live_messages(conversation, places).await?;

    let sender_ids = distinct(messages.iter().filter_map(|message| message.sender_id.clone()));
    let senders = db.users(caller.tenant.key, &sender_ids).await?;
    let with_sender = |message: Message| {
        let sender = senders.iter().find(|user| Some(&user.id) == message.sender_id.as_ref()).cloned();
        (message, sender)
    };
    Ok(messages.into_iter().map(with_sender).collect())
}

/// Lists messages from the caller's direct conversations, the newest first.
pub async fn direct_messages(
    caller: &Caller,
    which: DirectMessages,
    places: Range<usize>,
) -> Result<Listing<DirectMessage>> {
    let user = caller.actor.require_user()?;
    let is_search = matches!(which, DirectMessages::Matching(_));
    let unmatched = if is_search { search::OPENED_AT_ONCE } else { 0 };
    let bytes = places.len() * item_bytes::CONVERSATION + unmatched * item_bytes::MESSAGE;
    let mut db = caller.list_or_search_snapshot(is_search, bytes).await?;

    let messages = match &which {
        DirectMessages::In(id) => messages_in(caller, &mut db, *id, places).await?,
        DirectMessages::Sent => messages_by_sender(caller, &mut db, SenderFilter::By(user), places).await?,
        DirectMessages::Received => messages_by_sender(caller, &mut db, SenderFilter::NotBy(user), places).await?,
        DirectMessages::Matching(term) => matching_messages(caller, &mut db, term.as_ref(), places).await?,
    };
    let items = with_conversations(caller, &mut db, messages.items).await?;
    Ok(Listing { items, total: messages.total })
}

async fn messages_in(
    caller: &Caller,
    db: &mut Db,
    id: ConversationId,
    places: Range<usize>,
) -> Result<Listing<Message>> {
    caller.require_access(db, id).await?;
    let conversation = direct_conversations(caller, db, &[id]).await?.pop();
    let conversation = conversation.ok_or_else(|| Code::NotFound.no_conversation())?;
    let items = db.live_messages(id, places).await?;
    Ok(Listing { items, total: conversation.message_count as usize })
}

async fn messages_by_sender(
    caller: &Caller,
    db: &mut Db,
    sent: SenderFilter<'_>,
    places: Range<usize>,
) -> Result<Listing<Message>> {
    let conversations = db.conversation_ids(caller.scope(), &direct_only()).await?;
    let filter = SearchFilter { conversations: &conversations, term: None, sent: Some(sent) };
    list_without_text_search(db, &filter, places).await
}

/// Searches the direct conversations that the caller has not deleted for themselves.
async fn matching_messages(
    caller: &Caller,
    db: &mut Db,
    term: Option<&SearchTerm>,
    places: Range<usize>,
) -> Result<Listing<Message>> {
    let visible = ConversationFilter { kind: Some(ConversationKind::Direct), ..ConversationFilter::not_hidden() };
    let conversations = db.conversation_ids(caller.scope(), &visible).await?;
    let filter = SearchFilter { conversations: &conversations, term, sent: None };
    if term.is_none() {
        let all = list_without_text_search(db, &filter, places).await?;
        return Ok(Listing { items: all.items, total: all.total.min(COUNTED_MATCHES) });
    }

    let mut items = Vec::new();
    let mut total = 0;
    let take = |message| {
        if places.contains(&total) {
            items.push(message);
        }
        total += 1;
    };
    search::scan(caller, db, &filter, None, places.end.max(COUNTED_MATCHES), take).await?;
    Ok(Listing { items, total: total.min(COUNTED_MATCHES) })
}

/// With no text to look for, SQL can count and page by itself, and only the page's messages are decrypted.
async fn list_without_text_search(
    db: &mut Db,
    filter: &SearchFilter<'_>,
    places: Range<usize>,
) -> Result<Listing<Message>> {
    let total = db.count_hits(filter).await?;
    let hits = if places.start < total { db.search_hits(filter, None, places.end, false).await? } else { Vec::new() };
    let items = db.open_hits(hits.get(places.start..).unwrap_or_default()).await?;
    Ok(Listing { items, total })
}

pub async fn direct_message(caller: &Caller, id: MessageId) -> Result<DirectMessage> {
    caller.actor.require_user()?;
    let message = messages::get(caller, id).await?;
    let live = if message.deleted_at.is_none() { vec![message] } else { Vec::new() };

    let mut db = caller.snapshot().await?;
    let found = with_conversations(caller, &mut db, live).await?.pop();
    found.ok_or_else(|| Code::NotFound.no_message())
}

/// Pairs each message with its conversation, and leaves out the messages of those that are not direct.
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
    let view = View { user: caller.actor.user(), with_text: false };
    let mut conversations = db.conversations(caller.tenant.key, ids, view).await?;
    conversations.retain(|conversation| conversation.kind == ConversationKind::Direct);
    Ok(conversations)
}
