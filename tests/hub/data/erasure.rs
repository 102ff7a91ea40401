//! Erasing a user, and retention, which deletes in the same way.

use super::scene::*;
use super::*;
use crate::tenancy::{Tenant, configure};

run_on! {
    [sqlite, postgres]:
        nothing_of_an_erased_user_is_in_any_answer,
        an_erased_user_starts_an_empty_account,
        a_user_who_is_writing_is_erased_whole,
        retention_deletes_old_messages_and_their_files;
}

/// In all that `zed` writes.
const MARK: &str = "zedmark";

async fn erase(app: &TestApp, user: &str) {
    app.backend.delete(&format!("/v1/users/{user}")).await.expect(204);
}

async fn await_no_files(app: &TestApp, but: usize) {
    let count = || {
        let folders = app.data_dir().join("attachments").read_dir().unwrap().flatten();
        folders.filter_map(|folder| folder.path().read_dir().ok()).flatten().count()
    };
    eventually("the files are gone", async || count() == but).await;
}

/// Gives the link of a file.
async fn leave_traces(app: &TestApp, zed: &Client, scene: &Scene) -> String {
    let note = json!({"body": format!("note {MARK}"), "metadata": {"by": MARK}, "mentions": ["ben"]});
    let profile = json!({"displayName": MARK, "username": MARK, "email": format!("{MARK}@example.com")});
    app.backend.put("/v1/users/zed", profile).await.ok();
    app.ana.add(&scene.group, zed).await;
    let own = zed.send_with(&scene.group, note.clone()).await;
    zed.edit(&own, json!({"body": format!("note {MARK} edited")})).await;
    app.ben.react(&own, "👍").await;
    app.ben.send_with(&scene.group, json!({"body": "an answer", "replyTo": own["id"]})).await;
    zed.send_with(&scene.group, json!({"body": MARK, "replyTo": scene.first["id"]})).await;
    zed.react(&scene.first, "👍").await;
    let stream = zed.send_with(&scene.group, json!({"streaming": true})).await;
    zed.post(&(message_path(&stream) + "/append"), json!({"offset": 0, "text": MARK})).await.ok();
    zed.patch(&scene.group.path("/me"), json!({"tags": [MARK]})).await.ok();
    zed.call("POST", &scene.group.path(&format!("/attachments?name={MARK}")))
        .bytes("text/plain", "unsent")
        .await
        .created();

    let left = app.ben.group([zed]).await;
    zed.send_with(&left, note.clone()).await;
    zed.react(&app.ben.send(&left, "stays").await, "x").await;
    zed.remove(&left, zed).await;
    let project = zed.post("/v1/projects", json!({"name": MARK})).await.created();
    zed.create(json!({"type": "group", "memberIds": ["cyd"], "projectId": project["id"]})).await;
    zed.create(json!({"type": "group", "title": MARK, "metadata": {"by": MARK}})).await;
    let direct = zed.direct(&app.cyd).await;
    app.backend.acting_as("zed").send_with(&direct, json!({"body": MARK, "dmType": "SINGLE_PAY"})).await;
    zed.call("PUT", "/v1/blocks/cyd").await.expect(204);
    zed.send_file(&scene.group, MARK, "text/plain", MARK).await.1
}

async fn nothing_of_an_erased_user_is_in_any_answer(mut app: TestApp) {
    let scene = furnish(&app).await;
    let zed = app.user("zed");
    let cursor = app.ben.cursor().await;
    let first = app.ben.get(&message_path(&scene.first)).await.ok();
    let link = leave_traces(&app, &zed, &scene).await;
    let everything = async |app: &TestApp| {
        let replays = [app.ben.catch_up(&cursor).await, app.cyd.catch_up(&cursor).await, zed.catch_up(&cursor).await];
        [
            json!(answers(app).await),
            json!(replays),
            json!(app.ben.resume(&cursor).await.replayed),
            json!(export(app).await),
        ]
    };
    assert!(everything(&app).await.iter().all(|seen| seen.to_string().contains(MARK)));
    let mut own = zed.connect().await;
    let mut other = app.ben.connect().await;

    erase(&app, "zed").await;

    assert_eq!(own.close_code().await, 4403);
    assert_eq!(of_type(&other.drain().await, "message.deleted").len(), 5);
    for seen in everything(&app).await.map(|seen| seen.to_string()) {
        let at = seen.find(MARK).map(|at| seen.as_bytes()[at.saturating_sub(400)..at].escape_ascii().to_string());
        assert_eq!(at, None);
    }
    app.anonymous.get(&link).await.not_found();
    await_no_files(&app, 1).await;
    let now = app.ben.get(&message_path(&scene.first)).await.ok();
    assert_like!(now, {"body": first["body"], "reactions": first["reactions"], "replyCount": first["replyCount"]});
    assert_like!(app.cyd.items("/v1/conversations?sort=createdAt").await[..2], [
        {"type": "direct", "status": "closed", "memberCount": 1, "lastMessage": null, "me": {"isBlockedBy": false}},
        {"type": "group", "projectId": null, "members": [{"user": {"id": "cyd"}, "role": "owner"}]},
    ]);
    assert_counts_are_right(&app).await;

    let before = answers(&app).await;
    let file = export(&app).await;
    erase(&app, "zed").await;
    assert_answers(&app, &before).await;
    wipe(&mut app).await;
    import(&app, file).await.unwrap();
    app.restart().await;
    assert_answers(&app, &before).await;
}

async fn an_erased_user_starts_an_empty_account(app: TestApp) {
    let acme = Tenant::create(&app, "acme", &[]).await;
    let twin = acme.user("ana");
    let chat = app.ana.direct(&app.ben).await;
    twin.send(&twin.group([]).await, "of the twin").await;
    app.backend.put("/v1/users/ana", json!({"displayName": "Ana"})).await.ok();
    app.ana.send(&chat, "hers").await;
    app.ben.send(&chat, "his").await;

    erase(&app, "ana").await;

    assert_like!(app.ana.get("/v1/me").await.ok(), {"id": "ana", "displayName": null});
    assert_like!(app.ana.connect().await.ready, {"unread": {"total": 0}});
    app.ana.get(&chat.path("/messages")).await.not_found();
    assert_like!(app.ben.history(&chat).await, [{"body": null}, {"body": "his"}]);
    assert_ne!(app.ana.direct(&app.ben).await, chat);
    assert_like!(twin.search("twin").await, [{"body": "of the twin"}]);
    erase(&app, "never-seen").await;
}

async fn a_user_who_is_writing_is_erased_whole(app: TestApp) {
    import(&app, old_history(300, 0)).await.unwrap();
    let chat = only_chat(&app.ana).await;

    during(erase(&app, "ana"), async || {
        let reply = app.ana.post(&chat.path("/messages"), json!({"body": "still here"})).await;
        assert!([201, 404].contains(&reply.status), "{}", reply.text);
    })
    .await;

    assert_like!(app.ben.conversation(&chat).await, {"messageCount": 0, "me": {"unreadCount": 0}});
    assert_counts_are_right(&app).await;
}

async fn retention_deletes_old_messages_and_their_files(app: TestApp) {
    import(&app, old_history(300, 0)).await.unwrap();
    let chat = only_chat(&app.ana).await;
    let twin = Tenant::create(&app, "acme", &[]).await.user("ana");
    twin.send(&twin.group([]).await, "of the twin").await;
    let (recent, link) = app.ana.send_file(&chat, "a.txt", "text/plain", "recent").await;
    let cursor = app.ben.cursor().await;
    let mut socket = app.ben.connect().await;
    app.backend.patch("/v1/settings", json!({"retentionSeconds": 0})).await.invalid("retentionSeconds");

    configure(&app, json!({"retentionSeconds": 86_400})).await;

    for _ in 0..300 {
        socket.next_of("message.deleted").await;
    }
    assert_like!(app.ben.conversation(&chat).await, {"messageCount": 1, "me": {"unreadCount": 1}});
    assert_like!(app.ben.search("old").await, []);
    assert_eq!(app.anonymous.get(&link).await.text, "recent");

    configure(&app, json!({"retentionSeconds": 1})).await;

    await_no_files(&app, 0).await;
    assert_like!(app.ben.get(&message_path(&recent)).await.ok(), {"body": null, "attachments": []});
    assert_eq!(of_type(app.ben.catch_up(&cursor).await["events"].list(), "message.deleted").len(), 301);
    assert_like!(app.ben.unread().await, {"total": 0});
    assert_like!(twin.search("twin").await, [{"body": "of the twin"}]);
}
