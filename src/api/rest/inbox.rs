use super::{PageQuery, PagesOf};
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

const METADATA_FILTERS: usize = 10;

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
#[utoipa::path(get, path = "/v1/conversations", tag = "Conversations", params(PagesOf<100>, InboxQuery),
    responses((status = 200, description = "A page", body = Page<Conversation>)))]
pub async fn list_conversations(
    caller: Caller,
    Query(page): Query<PageQuery>,
    Query(query): Query<InboxQuery>,
    Query(pairs): Query<Vec<(String, String)>>,
) -> Result<Response> {
    let InboxQuery {
        state,
        status,
        unread,
        pinned,
        tag,
        q,
        context_type,
        context_id,
        project_id,
        member_id,
        sort,
        order,
    } = query;
    let states = match state.unwrap_or_default() {
        StateFilter::Active => vec![InboxState::Active],
        StateFilter::Archived => vec![InboxState::Archived],
        StateFilter::Deleted => vec![InboxState::Deleted],
        StateFilter::All => vec![],
    };
    let metadata = metadata_filters(pairs)?;
    let filter = ConversationFilter {
        states,
        unread,
        pinned,
        tag,
        id: None,
        member: member_id,
        kind: None,
        status,
        context_type,
        context_id,
        project_id,
        metadata,
    };
    list::page(inbox::list(&caller, filter, ConversationOrder::new(sort, order), q.as_deref(), page.into()).await?)
        .await
}

fn metadata_filters(pairs: Vec<(String, String)>) -> Result<Vec<(String, String)>> {
    let filters =
        pairs.into_iter().filter_map(|(name, value)| Some((name.strip_prefix("metadata.")?.to_owned(), value)));
    let filters: Vec<_> = filters.collect();
    if filters.len() > METADATA_FILTERS {
        return Err(Error::invalid("metadata", format_args!("more than {METADATA_FILTERS} filters")));
    }
    if filters.iter().any(|(key, value)| key.contains('\0') || value.contains('\0')) {
        return Err(Error::invalid("metadata", "must not contain NUL"));
    }
    Ok(filters)
}
