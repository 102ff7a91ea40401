//! The long-polling route, for clients that cannot keep a WebSocket open.
//!
//! A client sends its cursor, which is its place in the tenant's event log, and gets the events after it with a new
//! cursor.

use crate::{
    api::extract::Query,
    model::{Cursor, Error, LargeGroups, LoggedFrame, Result, Unread},
    service::{
        chat::polling::{self, PollAnswer, PollRequest, PolledCounts},
        node::{Caller, Node},
    },
};
use axum::{
    Json,
    extract::State,
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::sync::Arc;
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
pub struct EventsQuery {
    /// Without one, the answer comes at once and holds the cursor to start from.
    cursor: Option<String>,
    /// Seconds to wait if there is no event yet.
    #[param(minimum = 0, maximum = 55)]
    wait: Option<i64>,
    /// With `summary`, other users' joins, leaves and reactions in a group of more than 100 come merged.
    #[param(inline)]
    large_groups: Option<LargeGroups>,
    /// Set it with `summary` if the cursor came from a socket, which may have missed the last merged frames.
    from_socket: Option<bool>,
    /// With `changed`, a resumed poll lists the counts of only those conversations that its events name.
    #[param(inline)]
    counts: Option<PolledCounts>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Events<'a> {
    #[schema(value_type = Vec<LoggedFrame>)]
    events: Vec<&'a RawValue>,
    cursor: Cursor,
    /// Whether to poll again at once.
    has_more: bool,
    /// False if the cursor was missing or no longer good: drop what is cached.
    resumed: bool,
    unread: Unread,
}

/// Poll for events
///
/// The same events and cursors as the socket's, for where a socket cannot go.
#[utoipa::path(get, path = "/v1/events", tag = "Events", params(EventsQuery),
    responses((status = 200, description = "The events after the cursor", body = Events)))]
pub async fn poll_events(
    State(node): State<Arc<Node>>,
    caller: Caller,
    Query(query): Query<EventsQuery>,
) -> Result<Response> {
    let request = PollRequest {
        cursor: query.cursor.as_deref(),
        wait_seconds: query.wait.unwrap_or(0),
        large_groups: query.large_groups.unwrap_or_default(),
        is_from_socket: query.from_socket.unwrap_or(false),
        counts: query.counts.unwrap_or_default(),
    };
    let PollAnswer { frames, cursor, has_more, resumed, unread } = polling::poll(&node, &caller, request).await?;

    // Each frame already holds its event as JSON, which goes into the answer unchanged.
    let events: Result<Vec<&RawValue>, _> =
        frames.iter().map(|frame| serde_json::from_slice(frame.payload())).collect();
    let events = events.map_err(Error::internal)?;
    Ok(Json(Events { events, cursor, has_more, resumed, unread }).into_response())
}
