//! Who may call each route. Every operation of the OpenAPI document needs at least one row.
//!
//! A row's request is one that an insider gets through with. Its `{placeholders}` are those of `Scene`.

use self::Rule::*;
use crate::support::*;

/// What those who have no part in the scene get. A caller with no credential gets 401 from all but `Public`.
#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    Public,
    /// It succeeds, on the caller's own data alone.
    Own,
    /// It names something of the scene, and is refused with this status.
    Insiders(u16),
    /// 403, also for the backend acting as a user.
    BackendOnly,
    /// The upgrade, after which each frame that names the conversation is refused.
    Frames,
}

pub struct Row {
    /// The method and the path, as the document has them.
    pub route: &'static str,
    pub rule: Rule,
    pub target: String,
    pub body: Option<Value>,
    /// What a guest gets, where that is not what other strangers get.
    pub guest: Option<u16>,
    /// The same for another tenant's user.
    pub other_tenant: Option<u16>,
    /// What viewers get if the group is open, where that is not what strangers get otherwise.
    pub viewers: Option<Viewers>,
}

/// The statuses that the viewers of an open group get.
#[derive(Clone, Copy)]
pub struct Viewers {
    pub signed_in: u16,
    pub guest: u16,
}

/// `{id}` stands for the group after `conversations/`, and for its message after `messages/`.
fn row(route: &'static str, rule: Rule) -> Row {
    let path = route.split_once(' ').unwrap().1;
    let target =
        path.replace("conversations/{id}", "conversations/{group}").replace("messages/{id}", "messages/{message}");
    Row { route, rule, target, body: None, guest: None, other_tenant: None, viewers: None }
}

impl Row {
    fn at(self, target: &str) -> Self {
        Self { target: target.to_owned(), ..self }
    }

    fn query(self, query: &str) -> Self {
        Self { target: format!("{}?{query}", self.target), ..self }
    }

    fn body(self, body: Value) -> Self {
        Self { body: Some(body), ..self }
    }

    fn guest(self, status: u16) -> Self {
        Self { guest: Some(status), ..self }
    }

    fn viewers(self, signed_in: u16, guest: u16) -> Self {
        Self { viewers: Some(Viewers { signed_in, guest }), ..self }
    }

    fn other_tenant(self, status: u16) -> Self {
        Self { other_tenant: Some(status), ..self }
    }
}

pub fn rows() -> Vec<Row> {
    vec![
        row("GET /healthz", Public),
        row("GET /readyz", Public),
        row("GET /metrics", BackendOnly),
        row("GET /v1/settings", BackendOnly),
        row("PATCH /v1/settings", BackendOnly).body(json!({"shareEmails": true})),
        row("PUT /v1/users/{id}", BackendOnly).at("/v1/users/someone").body(json!({"displayName": "Someone"})),
        row("GET /v1/users/{id}/export", BackendOnly).at("/v1/users/ana/export"),
        row("DELETE /v1/users/{id}", BackendOnly).at("/v1/users/someone"),
        row("PUT /v1/users/{id}/ban", BackendOnly).at("/v1/users/someone/ban"),
        row("DELETE /v1/users/{id}/ban", BackendOnly).at("/v1/users/someone/ban"),
        row("GET /v1/users/{id}/ban", BackendOnly).at("/v1/users/{banned}/ban"),
        row("GET /v1/bans", BackendOnly),
        row("PUT /v1/message-check", BackendOnly).body(json!({"url": "{hookUrl}"})),
        row("GET /v1/message-check", BackendOnly),
        row("DELETE /v1/message-check", BackendOnly),
        row("POST /v1/reports", Insiders(404))
            .body(json!({"messageId": "{leftBehind}", "reason": "rude"}))
            .viewers(201, 403),
        row("POST /v1/reports", Insiders(404)).body(json!({"userId": "ben", "reason": "rude"})),
        row("GET /v1/reports", BackendOnly),
        row("PATCH /v1/reports/{id}", BackendOnly).at("/v1/reports/{report}").body(json!({"state": "resolved"})),
        row("GET /v1/public-conversations", Own).guest(403),
        row("POST /v1/conversations/{id}/join", Insiders(404)).viewers(200, 403),
        row("PUT /v1/messages/{id}/pin", Insiders(404)).viewers(403, 403),
        row("DELETE /v1/messages/{id}/pin", Insiders(404)).viewers(403, 403),
        row("GET /v1/conversations/{id}/pins", Insiders(404)).viewers(200, 200),
        row("PATCH /v1/conversations/{id}/members/{userId}", Insiders(404))
            .body(json!({"silencedUntil": "2999-01-01T00:00:00Z"})),
        row("POST /v1/messages/{id}/stop", Insiders(404)).at("/v1/messages/{stream}/stop").viewers(403, 403),
        row("GET /v1/users", Own).query("ids={named}"),
        row("GET /v1/users", BackendOnly).query("q=ben"),
        row("GET /v1/users/{id}", BackendOnly).at("/v1/users/{named}"),
        row("GET /v1/stats", BackendOnly),
        row("GET /v1/audit", BackendOnly),
        row("DELETE /v1/conversations/{id}", BackendOnly),
        row("GET /v1/conversations", Own).query("memberId=ben"),
        row("GET /v1/search", Own).query("senderId=ana"),
        row("PUT /v1/push/providers/{name}", BackendOnly)
            .at("/v1/push/providers/expo")
            .body(json!({"endpoint": "{hookUrl}"})),
        row("GET /v1/push/providers/{name}", BackendOnly).at("/v1/push/providers/expo"),
        row("DELETE /v1/push/providers/{name}", BackendOnly).at("/v1/push/providers/expo"),
        row("GET /v1/push/providers", BackendOnly),
        row("GET /v1/push/key", Own),
        row("PUT /v1/devices", Own).body(json!({"provider": "fcm", "token": "a-token"})),
        row("GET /v1/devices", Own),
        row("DELETE /v1/devices/{id}", Insiders(404)).at("/v1/devices/{device}"),
        row("GET /v1/users/{id}/devices", BackendOnly).at("/v1/users/ana/devices"),
        row("POST /v1/users/{id}/test-push", BackendOnly).at("/v1/users/ana/test-push"),
        row("GET /v1/me", Own),
        row("GET /v1/blocks", Own),
        row("PUT /v1/blocks/{userId}", Own).at("/v1/blocks/someone"),
        row("DELETE /v1/blocks/{userId}", Own).at("/v1/blocks/someone"),
        row("GET /v1/projects", Own),
        row("POST /v1/projects", Own).body(json!({"name": "Mine"})),
        row("PATCH /v1/projects/{id}", Insiders(404)).at("/v1/projects/{projectId}").body(json!({"name": "New"})),
        row("DELETE /v1/projects/{id}", Insiders(404)).at("/v1/projects/{projectId}"),
        row("GET /v1/conversations", Own).query("state=all"),
        row("GET /v1/conversations", Own).query("projectId={projectId}&q=private"),
        row("POST /v1/conversations", Own).body(json!({"memberIds": ["cyd"]})).guest(403),
        row("GET /v1/conversations/{id}", Insiders(404)),
        row("GET /v1/conversations/{id}", Insiders(404)).query("view=true").viewers(200, 200),
        row("PATCH /v1/conversations/{id}", Insiders(404)).body(json!({"title": "Taken"})),
        row("PATCH /v1/conversations/{id}/me", Insiders(404)).body(json!({"pinned": true})),
        row("GET /v1/conversations/{id}/members", Insiders(404)),
        row("POST /v1/conversations/{id}/members", Insiders(404)).body(json!({"memberIds": ["cyd"]})),
        row("PATCH /v1/conversations/{id}/members/{userId}", Insiders(404)).body(json!({"role": "owner"})),
        row("DELETE /v1/conversations/{id}/members/{userId}", Insiders(404)),
        row("GET /v1/conversations/{id}/messages", Insiders(404)).viewers(200, 200),
        row("POST /v1/conversations/{id}/messages", Insiders(404)).body(json!({"body": "hi"})).viewers(201, 403),
        row("POST /v1/conversations/{id}/read", Insiders(404)),
        row("POST /v1/conversations/{id}/unread", Insiders(404)).body(json!({"seq": 1})),
        row("GET /v1/messages/{id}", Insiders(404)).viewers(200, 200),
        row("PATCH /v1/messages/{id}", Insiders(404)).body(json!({"body": "changed"})).viewers(403, 403),
        row("DELETE /v1/messages/{id}", Insiders(404)).viewers(403, 403),
        row("DELETE /v1/messages/{id}", Insiders(404)).at("/v1/messages/{leftBehind}").viewers(403, 403),
        row("PUT /v1/messages/{id}/reactions/{emoji}", Insiders(404)).viewers(204, 403),
        row("DELETE /v1/messages/{id}/reactions/{emoji}", Insiders(404)).viewers(204, 403),
        row("GET /v1/messages/{id}/reactions", Insiders(404)).viewers(403, 403),
        row("GET /v1/messages/{id}/replies", Insiders(404)).viewers(200, 200),
        row("POST /v1/messages/{id}/append", Insiders(404))
            .at("/v1/messages/{stream}/append")
            .body(json!({"offset": 0, "text": "more"}))
            .viewers(403, 403),
        row("POST /v1/conversations/{id}/attachments", Insiders(404)).body(json!("a file")).viewers(201, 403),
        // The link is the credential, and only those who may read the message are given one.
        row("GET /v1/attachments/{id}", Public).at("{link}"),
        row("POST /v1/webhooks", BackendOnly).body(json!({"url": "{hookUrl}", "events": ["block.updated"]})),
        row("GET /v1/webhooks", BackendOnly),
        row("GET /v1/webhooks/{id}", BackendOnly).at("/v1/webhooks/{webhook}"),
        row("PATCH /v1/webhooks/{id}", BackendOnly).at("/v1/webhooks/{webhook}").body(json!({"unreadDelay": 5})),
        row("POST /v1/webhooks/{id}/skip", BackendOnly).at("/v1/webhooks/{webhook}/skip"),
        row("POST /v1/webhooks/{id}/retry", BackendOnly).at("/v1/webhooks/{webhook}/retry"),
        row("DELETE /v1/webhooks/{id}", BackendOnly).at("/v1/webhooks/{webhook}"),
        row("GET /v1/unread", Own),
        row("GET /v1/search", Own).query("q=private"),
        row("GET /v1/search", Insiders(404)).query("q=private&conversationId={group}"),
        row("GET /v1/events", Own).query("cursor={cursor}"),
        row("GET /v1/ws", Frames),
        row("GET /api/v1/messages/conversations", Own).guest(401),
        row("GET /api/v1/messages/unread-count", Own).guest(401),
        row("GET /api/v1/messages/search", Own).guest(401),
        row("GET /api/v1/messages", Own).query("role=creator").guest(401),
        row("GET /api/v1/messages", Insiders(403)).query("sessionId={direct}").guest(401).other_tenant(404),
        row("GET /api/v1/messages/{id}", Insiders(403)).at("/api/v1/messages/{dm}").guest(401).other_tenant(404),
        row("GET /api/v1/user/conversations", Own),
        row("GET /api/v1/projects/{projectId}/conversations", Insiders(403)).guest(401),
        row("GET /api/v1/chat/conversations", Own).guest(401),
        row("GET /client/messaging/conversations", Own).guest(401),
        row("POST /client/messaging/conversations", Own).body(json!({"participant_ids": ["cyd"]})).guest(401),
        row("GET /client/messaging/conversations/{id}/messages", Insiders(403)).guest(401).viewers(200, 401),
        row("POST /client/messaging/conversations/{id}/messages", Insiders(403))
            .body(json!({"body": "hi"}))
            .guest(401)
            .viewers(201, 401),
        row("POST /client/messaging/conversations/{id}/read", Insiders(404)).guest(401),
    ]
}
