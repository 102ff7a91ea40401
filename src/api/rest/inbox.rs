//! The route that lists a caller's conversations. It turns the query string into the service's filter and sort order.

use super::{PageParams, PageQuery};
use crate::{
    api::{extract::Query, list},
    model::{
        ContextId, Conversation, ConversationStatus, Error, InboxState, Label, ProjectId, Result, UserId, Word,
        named::named_enum,
    },
    service::{
        chat::{
            Page,
            inbox::{self, ConversationFilter, ConversationOrder, SortKey, SortOrder},
        },
        node::Caller,
    },
};
use axum::response::Response;
use serde::Deserialize;
use utoipa::IntoParams;

/// The most `metadata.KEY=VALUE` parameters that one request may have.
const MAX_METADATA_FILTERS: usize = 10;

named_enum!(StateFilter { Active = "active", Archived = "archived", Deleted = "deleted", All = "all" });

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
pub struct InboxQuery {
    /// The caller's own state; `active` by default.
    #[param(inline)]
    state: Option<StateFilter>,
    status: Option<ConversationStatus>,
    unread: Option<bool>,
    pinned: Option<bool>,
    tag: Option<Word>,
    /// Looked for in the title, the last message and the other party's name.
    #[param(max_length = 200)]
    q: Option<String>,
    context_type: Option<Label>,
    context_id: Option<ContextId>,
    project_id: Option<ProjectId>,
    /// Those that this user is in now, even if they are banned.
    member_id: Option<UserId>,
    /// A conversation without a message sorts by its creation.
    #[param(inline)]
    sort: Option<SortKey>,
    #[param(inline)]
    order: Option<SortOrder>,
}

/// List conversations
///
/// 20 a page, and up to 100. `metadata.KEY=VALUE` keeps those whose metadata has that value at that key.
#[utoipa::path(get, path = "/v1/conversations", tag = "Conversations", params(PageParams<100>, InboxQuery),
    responses((status = 200, description = "A page", body = Page<Conversation>)))]
pub async fn list_conversations(
    caller: Caller,
    Query(paging): Query<PageQuery>,
    Query(query): Query<InboxQuery>,
    Query(pairs): Query<Vec<(String, String)>>,
) -> Result<Response> {
    let states = match query.state.unwrap_or_default() {
        StateFilter::Active => vec![InboxState::Active],
        StateFilter::Archived => vec![InboxState::Archived],
        StateFilter::Deleted => vec![InboxState::Deleted],
        // An empty list filters nothing out.
        StateFilter::All => vec![],
    };
    let filter = ConversationFilter {
        states,
        unread: query.unread,
        pinned: query.pinned,
        tag: query.tag,
        id: None,
        member: query.member_id,
        kind: None,
        status: query.status,
        context_type: query.context_type,
        context_id: query.context_id,
        project_id: query.project_id,
        metadata: metadata_filters(pairs)?,
    };
    let order = ConversationOrder::new(query.sort, query.order);

    let page = inbox::list(&caller, filter, order, query.q.as_deref(), paging.into()).await?;
    list::page(page).await
}

/// Picks the `metadata.KEY=VALUE` parameters out of all the query's pairs, and returns each as its key and value.
fn metadata_filters(pairs: Vec<(String, String)>) -> Result<Vec<(String, String)>> {
    let mut filters = Vec::new();
    for (name, value) in pairs {
        if let Some(key) = name.strip_prefix("metadata.") {
            filters.push((key.to_owned(), value));
        }
    }

    if filters.len() > MAX_METADATA_FILTERS {
        return Err(Error::invalid("metadata", format_args!("more than {MAX_METADATA_FILTERS} filters")));
    }
    if filters.iter().any(|(key, value)| key.contains('\0') || value.contains('\0')) {
        return Err(Error::invalid("metadata", "must not contain NUL"));
    }
    Ok(filters)
}
