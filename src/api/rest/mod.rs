//! The `/v1` routes, with one file for each resource. One list here gives both the router and the OpenAPI document.
//!
//! In these files, the doc comments on handlers and on schema types are the public text of that document, and a
//! handler's name is its `operationId`. This file also holds what several resources share: paging, and the choice of
//! 200 or 201.

mod attachments;
mod audit;
mod bans;
mod blocks;
mod conversations;
mod devices;
mod events;
mod health;
mod inbox;
mod members;
mod message_check;
mod messages;
mod pins;
mod projects;
mod public;
mod push;
mod reactions;
mod reports;
mod search;
mod settings;
mod stats;
mod streams;
mod unread;
mod users;
mod webhooks;

use super::{Routes, docs};
use crate::{rules::CreatedOrFound, service::chat::Paging};
use axum::{Json, http::StatusCode};
use serde::Deserialize;
use utoipa::{
    IntoParams,
    openapi::{
        RefOr, Schema,
        path::{Parameter, ParameterIn},
    },
};
use utoipa_axum::routes;

/// Returns all the routes. The handlers within one `routes!` share a path, and differ in their method.
pub fn routes() -> Routes {
    let mut routes = Routes::new()
        .routes(routes!(conversations::create_conversation, inbox::list_conversations))
        .routes(routes!(
            conversations::get_conversation,
            conversations::update_conversation,
            conversations::delete_conversation
        ))
        .routes(routes!(conversations::update_me))
        .routes(routes!(members::list_members, members::add_members))
        .routes(routes!(members::set_role, members::remove_member))
        .routes(routes!(messages::send_message, messages::list_messages))
        .routes(routes!(messages::get_message, messages::edit_message, messages::delete_message))
        .routes(routes!(messages::list_replies))
        .routes(routes!(streams::append_text))
        .routes(routes!(streams::stop_stream))
        .routes(routes!(reactions::list_reactions))
        .routes(routes!(reactions::add_reaction, reactions::remove_reaction))
        .routes(routes!(attachments::upload_attachment))
        .routes(routes!(attachments::download_attachment))
        .routes(routes!(webhooks::create_webhook, webhooks::list_webhooks))
        .routes(routes!(webhooks::get_webhook, webhooks::update_webhook, webhooks::delete_webhook))
        .routes(routes!(webhooks::skip_webhook_event))
        .routes(routes!(webhooks::retry_webhook))
        .routes(routes!(unread::mark_read))
        .routes(routes!(unread::mark_unread))
        .routes(routes!(unread::get_unread))
        .routes(routes!(search::search_messages))
        .routes(routes!(events::poll_events))
        .routes(routes!(users::get_me))
        .routes(routes!(users::list_users))
        .routes(routes!(users::get_user, users::put_user, users::erase_user))
        .routes(routes!(users::export_user))
        .routes(routes!(bans::ban_user, bans::get_ban, bans::unban_user))
        .routes(routes!(bans::list_bans))
        .routes(routes!(reports::create_report, reports::list_reports))
        .routes(routes!(reports::update_report))
        .routes(routes!(
            message_check::put_message_check,
            message_check::get_message_check,
            message_check::delete_message_check
        ))
        .routes(routes!(public::list_public_conversations))
        .routes(routes!(public::join_conversation))
        .routes(routes!(pins::pin_message, pins::unpin_message))
        .routes(routes!(pins::list_pins))
        .routes(routes!(devices::register_device, devices::list_devices))
        .routes(routes!(devices::remove_device))
        .routes(routes!(devices::list_user_devices))
        .routes(routes!(devices::test_push))
        .routes(routes!(push::get_push_key))
        .routes(routes!(push::list_push_providers))
        .routes(routes!(push::put_push_provider, push::get_push_provider, push::delete_push_provider))
        .routes(routes!(blocks::list_blocks))
        .routes(routes!(blocks::block, blocks::unblock))
        .routes(routes!(projects::create_project, projects::list_projects))
        .routes(routes!(projects::rename_project, projects::delete_project))
        .routes(routes!(settings::get_settings, settings::update_settings))
        .routes(routes!(stats::get_stats))
        .routes(routes!(audit::list_audit))
        .routes(routes!(health::health))
        .routes(routes!(health::readiness))
        .routes(routes!(health::metrics));
    docs::allow_empty_values(routes.get_openapi_mut());
    routes
}

// The query parameters with which a caller asks for one page of a list.
#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
struct PageQuery {
    /// How many items to give. The route's description has the default.
    #[param(minimum = 1)]
    limit: Option<i64>,
    /// The `nextPageToken` of the page before.
    page_token: Option<String>,
}

/// Stands for `PageQuery` in a route's OpenAPI description, and adds that `limit` goes up to `MAX_LIMIT`. It enforces
/// nothing: the service does.
struct PageParams<const MAX_LIMIT: usize>;

impl<const MAX_LIMIT: usize> IntoParams for PageParams<MAX_LIMIT> {
    fn into_params(parameter_in: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        let mut parameters = PageQuery::into_params(parameter_in);
        for limit in parameters.iter_mut().filter(|parameter| parameter.name == "limit") {
            if let Some(RefOr::T(Schema::Object(number))) = &mut limit.schema {
                number.maximum = Some(MAX_LIMIT.into());
            }
        }
        parameters
    }
}

impl From<PageQuery> for Paging {
    fn from(query: PageQuery) -> Self {
        Self { limit: query.limit, token: query.page_token }
    }
}

/// Answers 201 if the call created the value, and 200 if it existed already.
pub fn created_or_existing<T>(made: CreatedOrFound<T>) -> (StatusCode, Json<T>) {
    let status = if made.is_new { StatusCode::CREATED } else { StatusCode::OK };
    (status, Json(made.value))
}
