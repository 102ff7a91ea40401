//! Walks every route as each kind of stranger. None may read or change anything of the scene, except what
//! viewers may once its group is open.

mod table;

use std::collections::BTreeSet;

use self::table::{Row, Rule, rows};
use super::{Tenant, configure, guest};
use crate::support::*;

run_on! {
    [sqlite]: every_documented_route_has_a_row;
    [sqlite, postgres]: strangers_get_nothing_from_any_route, viewers_get_only_their_share_of_an_open_group;
}

/// In every text of the scene.
const SECRET: &str = "private-to-the-scene";

async fn every_documented_route_has_a_row(app: TestApp) {
    let document = app.anonymous.get("/openapi.json").await.ok();
    let mut documented = BTreeSet::new();
    for (path, operations) in document["paths"].as_object().unwrap() {
        documented
            .extend(operations.as_object().unwrap().keys().map(|method| format!("{} {path}", method.to_uppercase())));
    }

    let listed: BTreeSet<_> = rows().iter().map(|row| row.route.to_owned()).collect();

    let unmatched: Vec<_> = documented.symmetric_difference(&listed).collect();
    assert!(unmatched.is_empty(), "tenancy/access/table.rs and the OpenAPI document differ in {unmatched:?}");
}

/// What `ana` owns, made anew for each row because her own call may destroy it.
struct Scene {
    group: Chat,
    placeholders: Vec<(&'static str, String)>,
}

impl Scene {
    async fn new(app: &TestApp, removed: &Client, row: &Row) -> Self {
        let ana = &app.ana;
        let cursor = app.ana.cursor().await;
        let project = ana.post("/v1/projects", json!({"name": SECRET})).await.created()["id"].take();
        let fields = json!({"type": "group", "memberIds": ["ben", removed.id], "title": SECRET, "projectId": project});
        let group = ana.create(fields).await;
        let direct = ana.create(json!({"memberIds": ["ben"], "context": {"type": SECRET, "id": project}})).await;
        // An admin's rights, and a sender's over their message, must end with the membership.
        ana.set_role(&group, removed, "admin").await;
        let left_behind = removed.send(&group, SECRET).await;
        ana.remove(&group, removed).await;
        let id = |message: Value| message["id"].text().to_owned();
        let mut placeholders = vec![
            ("{group}", group.id.clone()),
            ("{message}", id(ana.send(&group, SECRET).await)),
            ("{leftBehind}", id(left_behind)),
            ("{dm}", id(app.ben.send(&direct, SECRET).await)),
            ("{direct}", direct.id),
            ("{userId}", "ben".to_owned()),
            ("{projectId}", project.to_string()),
            ("{cursor}", encode(&cursor)),
            ("{emoji}", "x".to_owned()),
            ("{hookUrl}", format!("http://{}/healthz", ana.address())),
        ];
        // These are made only for the rows that need them.
        if row.target.contains("{stream}") {
            placeholders.push(("{stream}", id(ana.send_with(&group, json!({"streaming": true})).await)));
        }
        if row.target.contains("{banned}") {
            app.backend.put("/v1/users/banned/ban", json!({"reason": SECRET})).await.expect(204);
            placeholders.push(("{banned}", "banned".to_owned()));
        }
        if row.target.contains("{named}") {
            app.backend.put("/v1/users/ben", json!({"displayName": SECRET})).await.ok();
            placeholders.push(("{named}", "ben".to_owned()));
        }
        if row.target.contains("{device}") {
            let device = ana.put("/v1/devices", json!({"provider": "fcm", "token": SECRET})).await.ok();
            placeholders.push(("{device}", id(device)));
        }
        if row.target.contains("{report}") {
            placeholders.push(("{report}", id(app.ben.report(&ana.send(&group, SECRET).await).await.created())));
        }
        if row.target.contains("{link}") {
            placeholders.push(("{link}", ana.send_file(&group, "file", "text/plain", "a file").await.1));
        }
        if row.target.contains("{webhook}") {
            let fields = json!({"url": format!("http://{}/{SECRET}", ana.address()), "events": ["block.updated"]});
            placeholders.push(("{webhook}", id(app.backend.post("/v1/webhooks", fields).await.created())));
        }
        Self { group, placeholders }
    }

    async fn call(&self, row: &Row, caller: &Client) -> Reply {
        let fill = |text: String| self.placeholders.iter().fold(text, |text, (name, value)| text.replace(name, value));
        let call = caller.call(row.route.split_once(' ').unwrap().0, &fill(row.target.clone()));
        match &row.body {
            Some(body) => call.bytes("application/json", fill(body.to_string())).await,
            None => call.await,
        }
    }

    /// `None` expects any success.
    async fn assert_gets(&self, row: &Row, (who, caller): (&str, &Client), status: Option<u16>) {
        let reply = self.call(row, caller).await;
        let context = format!("{} as {who} gave {} {:.500}", row.route, reply.status, reply.text);
        assert!(status.map_or(reply.status < 300, |status| status == reply.status), "expected {status:?}: {context}");
        assert!(!reply.text.contains(SECRET), "{context}");
    }

    async fn assert_socket_is_refused(&self, caller: &Client) {
        let mut socket = caller.connect().await;
        assert_like!(socket.ready, {"unread": {"total": 0}});
        for kind in ["send", "read", "typing"] {
            let answer = socket.request(json!({"type": kind, "conversationId": self.group.id, "body": "hi"})).await;
            assert_like!(answer, {"type": "error", "code": "NOT_FOUND"});
        }
    }
}

async fn start(setup: Setup) -> TestApp {
    let app =
        setup.with("TIDINGS_WEBHOOKS_ALLOW_PRIVATE", "true").with("TIDINGS_PUSH_ALLOW_PRIVATE", "true").start().await;
    configure(&app, json!({"guestsEnabled": true})).await;
    app
}

async fn viewers_get_only_their_share_of_an_open_group(setup: Setup) {
    let app = start(setup).await;
    let twin = Tenant::create(&app, "acme", &[]).await.user("ana");
    let named = |caller: &Client| caller.with_header("x-public-key", "default");
    let viewer = named(&app.user("dev"));
    let removed = named(&app.user("rex").via(1));
    let guest = named(&guest(&app, "a-device-of-a-guest", "ana"));

    for row in rows() {
        let Rule::Insiders(refusal) = row.rule else { continue };
        let scene = Scene::new(&app, &removed, &row).await;
        app.backend.change(&scene.group, json!({"visibility": "open"})).await.ok();

        // Only a join tells someone that they were removed.
        let for_removed = if row.route.ends_with("/join") { 403 } else { refusal };
        scene.assert_gets(&row, ("a removed member", &removed), Some(for_removed)).await;
        scene.assert_gets(&row, ("another tenant's ana", &twin), row.other_tenant.or(Some(refusal))).await;
        match row.viewers {
            Some(statuses) => {
                assert_eq!(scene.call(&row, &guest).await.status, statuses.guest, "{} as a guest", row.route);
                assert_eq!(scene.call(&row, &viewer).await.status, statuses.signed_in, "{} as a viewer", row.route);
            }
            None => {
                scene.assert_gets(&row, ("a guest", &guest), row.guest.or(Some(refusal))).await;
                scene.assert_gets(&row, ("a viewer", &viewer), Some(refusal)).await;
            }
        }
        // A viewer who has joined would otherwise know Ben in the next scenes.
        app.backend.delete(&scene.group.path("")).await.expect(204);
    }
}

async fn strangers_get_nothing_from_any_route(setup: Setup) {
    let app = start(setup).await;
    let acme = Tenant::create(&app, "acme", &[]).await;
    let named = |caller: &Client| caller.with_header("x-public-key", "default");
    let outsider = named(&app.user("dev"));
    let removed = named(&app.user("rex").via(1));
    let no_one = named(&app.anonymous);
    let twin = acme.user("ana");
    let guest = named(&guest(&app, "a-device-of-a-guest", "ana"));

    for row in rows() {
        let scene = Scene::new(&app, &removed, &row).await;
        let cursor = app.ana.cursor().await;
        let refusal = match row.rule {
            Rule::Public | Rule::Own | Rule::Frames => None,
            Rule::Insiders(status) => Some(status),
            Rule::BackendOnly => Some(403),
        };
        for (who, caller, status) in [
            ("an outsider", &outsider, refusal),
            ("a removed member", &removed, refusal),
            ("another tenant's ana", &twin, row.other_tenant.or(refusal)),
            ("a guest", &guest, row.guest.or(refusal)),
        ] {
            match row.rule {
                Rule::Frames => scene.assert_socket_is_refused(caller).await,
                _ => scene.assert_gets(&row, (who, caller), status).await,
            }
        }
        match row.rule {
            Rule::Frames => assert_eq!(no_one.begin_connect(None).await.close_code().await, 4401),
            rule => scene.assert_gets(&row, ("no one", &no_one), (rule != Rule::Public).then_some(401)).await,
        }
        if row.rule == Rule::BackendOnly {
            scene.assert_gets(&row, ("the backend as a user", &app.backend.acting_as("ana")), Some(403)).await;
        }
        if matches!(row.rule, Rule::Insiders(_)) {
            let reply = scene.call(&row, &acme.backend()).await;
            assert!(
                matches!(reply.status, 400 | 403 | 404),
                "{} as another tenant's backend: {}",
                row.route,
                reply.text
            );
        }
        assert_eq!(
            app.ana.catch_up(&cursor).await["events"],
            json!([]),
            "a stranger's {} changed something",
            row.route
        );

        // The refusals mean something only if the same request is good from an insider.
        if row.rule != Rule::Frames {
            let reply =
                scene.call(&row, &named(if row.rule == Rule::BackendOnly { &app.backend } else { &app.ana })).await;
            assert!(reply.status < 300, "{} as an insider gave {}", row.route, reply.text);
        }
    }
}
