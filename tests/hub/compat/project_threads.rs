//! Tests the compatibility API that lists a project's threads: their order, paging and errors.

use std::collections::BTreeSet;

use super::failures::Api;
use super::{data, many_groups};
use crate::chat::inbox::set_me;
use crate::chat::projects::new_project;
use crate::support::*;
use crate::tenancy::Tenant;

run_on! {
    [sqlite, postgres]:
        the_owner_sees_the_threads_newest_created_first,
        pages_count_from_zero,
        errors_are_checked_in_order;
}

pub const API: Api = Api {
    assert_error: |body, status, code| {
        assert_like!(body, {"status": status, "code": code});
        match status {
            401 => assert_eq!(body["message"], "Access token is missing or invalid"),
            403 => assert_eq!(body["message"], "You do not have access to this project"),
            404 => assert_eq!(body["message"], "Project not found"),
            _ => assert!(!body["message"].text().is_empty()),
        }
    },
    unauthenticated: "AUTHENTICATION_FAILED",
    disabled: "MESSAGING_DISABLED",
};

fn path(project: impl std::fmt::Display, query: &str) -> String {
    format!("/api/v1/projects/{project}/conversations?{query}")
}

async fn the_owner_sees_the_threads_newest_created_first(app: TestApp) {
    let project = new_project(&app.ana).await;
    let other = new_project(&app.ana).await;
    let empty = json!({"data": {"content": [], "page": 0, "size": 20, "totalElements": 0, "totalPages": 0}});
    assert_eq!(app.ana.get(&path(project, "")).await.ok(), empty);
    let old = app.ana.create(json!({"type": "group", "title": "Old", "projectId": project})).await;
    let without_owner = app.backend.create(json!({"memberIds": ["ben", "cyd"], "projectId": project})).await;
    app.ana.create(json!({"type": "group", "projectId": other})).await;
    app.ana.delete_message(&app.ana.send(&old, "withdrawn").await).await;
    let last = app.ana.send(&old, "hi").await;
    next_millisecond().await;
    app.ana.patch(&old.path(""), json!({"status": "closed"})).await.ok();
    set_me(&app.ana, &old, json!({"state": "archived"})).await;

    let created_at = app.ben.conversation(&without_owner).await["createdAt"].take();
    let active = json!({
        "uuid": without_owner.id, "title": null, "status": "ACTIVE", "messageCount": 0,
        "createdAt": created_at, "updatedAt": created_at,
    });
    let closed = json!({
        "uuid": old.id, "title": "Old", "status": "CLOSED", "messageCount": 1,
        "createdAt": app.ana.conversation(&old).await["createdAt"], "updatedAt": last["createdAt"],
    });
    assert_like!(data(&app.ana, &path(project, "")).await, {"content": [active, closed], "totalElements": 2});
    assert_like!(data(&app.ana, &path(project, "status=")).await, {"totalElements": 2});
    assert_like!(data(&app.ana, &path(project, "status=ACTIVE")).await, {"content": [active], "totalElements": 1});
    assert_like!(data(&app.ana, &path(project, "status=CLOSED")).await, {"content": [closed], "totalPages": 1});
}

async fn pages_count_from_zero(app: TestApp) {
    let project = new_project(&app.ana).await;
    let all = many_groups(&app.ana, 105, json!({"projectId": project})).await;
    let cases = [
        ("", 0, 20, 6, 0..20),
        ("page=5", 5, 20, 6, 100..105),
        ("page=6", 6, 20, 6, 0..0),
        ("page=2&size=35", 2, 35, 3, 70..105),
        ("size=101", 0, 100, 2, 0..100),
        ("page=-1&size=0", 0, 1, 105, 0..1),
        ("page=x&size=y", 0, 20, 6, 0..20),
        ("page=2147483647&size=100", i32::MAX, 100, 2, 0..0),
    ];

    let mut numbers = BTreeSet::new();
    for (query, page, size, pages, places) in cases {
        let answer = data(&app.ana, &path(project, query)).await;
        assert_like!(answer, {"page": page, "size": size, "totalElements": 105, "totalPages": pages});
        assert_eq!(pluck(answer["content"].list(), "/uuid"), all[places], "{query}");
        numbers.extend(answer["content"].list().iter().map(|thread| thread["id"].number()));
    }
    assert_eq!(numbers.len(), 105, "each conversation has one integer id of its own");
}

async fn errors_are_checked_in_order(app: TestApp) {
    let own = new_project(&app.ana).await;
    let twin = Tenant::create(&app, "acme", &[]).await.user("ana");
    app.ana.create(json!({"memberIds": ["ben"], "projectId": own})).await;

    API.refuses(&app.anonymous.get(&path("abc", "status=OPEN")).await, 401, "AUTHENTICATION_FAILED");
    for id in ["abc", "0", "-1", "1.5", "1x", "%FF", "99999999999999999999"] {
        API.refuses(&app.ana.get(&path(id, "")).await, 400, "VALIDATION_ERROR");
    }
    for (id, query) in [(own, "status=active"), (own, "status=OPEN"), (own + 1, "status=OPEN")] {
        API.refuses(&app.ben.get(&path(id, query)).await, 400, "VALIDATION_ERROR");
    }
    for caller in [&app.ben, &twin] {
        API.refuses(&caller.get(&path(i64::MAX, "")).await, 404, "NOT_FOUND_PROJECT");
        API.refuses(&caller.get(&path(own, "")).await, 403, "FORBIDDEN");
    }
}
