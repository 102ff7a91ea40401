//! The errors that every route can give, each in its own API's shape.

use super::{assistant_sidebar, client_messaging, creator_inbox, platform_chat, project_threads};
use crate::chat::projects::new_project;
use crate::support::*;
use crate::tenancy::{KeyServer, SigningKey, configure};

run_on! {
    [sqlite, postgres]:
        a_missing_or_bad_credential_is_401,
        messaging_off_or_an_outage_is_503,
        a_spent_rate_limit_is_429,
        a_failure_inside_is_500;
}

/// What an API's contract says of its errors.
pub struct Api {
    /// Asserts that a body is an error of this status and code.
    pub assert_error: fn(&Value, u16, &str),
    pub unauthenticated: &'static str,
    pub disabled: &'static str,
}

impl Api {
    #[track_caller]
    pub fn refuses(&self, reply: &Reply, status: u16, code: &str) {
        (self.assert_error)(&reply.expect(status), status, code);
        assert_eq!(reply.header("content-type"), Some("application/json"));
        if matches!(status, 429 | 503) {
            assert!(reply.header("retry-after").unwrap().parse::<u32>().unwrap() > 0);
        }
    }
}

pub struct Route {
    api: &'static Api,
    path: String,
    /// With one, the call is a POST.
    body: Option<Value>,
    internal: &'static str,
}

impl Route {
    pub async fn call(&self, caller: &Client) -> Reply {
        self.call_in("default", caller).await
    }

    async fn call_in(&self, tenant: &str, caller: &Client) -> Reply {
        let caller = caller.with_header("x-public-key", tenant);
        self.body.clone().map_or_else(|| caller.get(&self.path), |body| caller.post(&self.path, body)).await
    }

    /// Goes round the harness's client, which fails any test that meets a 500.
    async fn call_broken(&self, caller: &Client) -> (u16, Value) {
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
        let url = format!("http://{}{}", caller.address(), self.path);
        let request = self.body.as_ref().map_or_else(|| http.get(&url), |body| http.post(&url).body(body.to_string()));
        let request = request.bearer_auth(caller.token.as_ref().unwrap()).header("x-public-key", "default");
        let response = request.send().await.unwrap();
        (response.status().as_u16(), serde_json::from_str(&response.text().await.unwrap()).unwrap())
    }
}

/// A call of each route that succeeds for `ana`.
pub async fn routes(app: &TestApp) -> Vec<Route> {
    let project = new_project(&app.ana).await;
    let chat = app.ana.create(json!({"memberIds": ["ben"], "projectId": project})).await;
    let message = app.ana.send(&chat, "hi").await;
    let thread = format!("/client/messaging/conversations/{}", chat.id);
    let get = |api, path: &str| Route { api, path: path.into(), body: None, internal: "INTERNAL" };
    let post = |path: &str, body, internal| Route { body: Some(body), internal, ..get(&client_messaging::API, path) };
    vec![
        get(&creator_inbox::API, "/api/v1/messages/conversations"),
        get(&creator_inbox::API, "/api/v1/messages/unread-count"),
        get(&creator_inbox::API, "/api/v1/messages/search"),
        get(&creator_inbox::API, "/api/v1/messages"),
        get(&creator_inbox::API, &format!("/api/v1/messages/{}", message["id"].text())),
        get(&assistant_sidebar::API, "/api/v1/user/conversations"),
        get(&project_threads::API, &format!("/api/v1/projects/{project}/conversations")),
        get(&platform_chat::API, "/api/v1/chat/conversations"),
        get(&client_messaging::API, "/client/messaging/conversations"),
        get(&client_messaging::API, &format!("{thread}/messages")),
        post("/client/messaging/conversations", json!({"participant_ids": ["cyd"]}), "CREATE_FAILED"),
        post(&format!("{thread}/messages"), json!({"body": "hi"}), "SEND_FAILED"),
        post(&format!("{thread}/read"), json!({}), "UPDATE_FAILED"),
    ]
}

async fn a_missing_or_bad_credential_is_401(app: TestApp) {
    let expired = app.ana.with_token(&token_expiring_in("ana", -60));
    for route in routes(&app).await {
        for caller in [&app.anonymous, &app.ana.with_token("nonsense"), &expired] {
            route.api.refuses(&route.call(caller).await, 401, route.api.unauthenticated);
        }
        route.api.refuses(&route.call_in("nowhere", &app.ana).await, 401, route.api.unauthenticated);
    }
}

async fn messaging_off_or_an_outage_is_503(setup: Setup) {
    let provider = KeyServer::start(&[]).await;
    provider.go_down();
    let app = provider.trusted_by(setup).start().await;
    let routes = routes(&app).await;
    let unverifiable = app.ana.with_token(&SigningKey::eddsa("a").token("ana"));

    configure(&app, json!({"messagingEnabled": false})).await;

    for route in &routes {
        route.api.refuses(&route.call(&app.ana).await, 503, route.api.disabled);
        route.api.refuses(&route.call(&unverifiable).await, 503, "UNAVAILABLE");
        route.api.refuses(&route.call(&app.anonymous).await, 401, route.api.unauthenticated);
        assert!(route.call(&app.backend.acting_as("ana")).await.status < 300, "{}", route.path);
    }
}

async fn a_spent_rate_limit_is_429(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "calls=2/1h,sends=1/1h,failed-logins=1/1h").start().await;
    // Setting these up takes all of ana's calls and sends.
    let routes = routes(&app).await;
    app.anonymous.get("/v1/me").await.unauthenticated();

    for route in routes {
        route.api.refuses(&route.call(&app.ana).await, 429, "RATE_LIMITED");
        route.api.refuses(&route.call(&app.anonymous).await, 429, "RATE_LIMITED");
    }
}

async fn a_failure_inside_is_500(app: TestApp) {
    let routes = routes(&app).await;

    app.database.execute("ALTER TABLE conversations RENAME COLUMN kind TO broken_kind").await;
    app.database.execute("ALTER TABLE messages RENAME COLUMN kind TO broken_kind").await;

    for route in &routes {
        let (status, body) = route.call_broken(&app.ana).await;
        assert_eq!(status, 500, "{} gave {body}", route.path);
        (route.api.assert_error)(&body, 500, route.internal);
        assert!(!body.to_string().contains("kind"), "the cause is for the log alone: {body}");
    }
    app.database.execute("ALTER TABLE conversations RENAME COLUMN broken_kind TO kind").await;
    app.database.execute("ALTER TABLE messages RENAME COLUMN broken_kind TO kind").await;
    for route in &routes {
        assert!(route.call(&app.ana).await.status < 300, "{}", route.path);
    }
}
