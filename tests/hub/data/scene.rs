//! A tenant with some of everything, and all that its users can read of it.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use crate::support::*;

pub struct Scene {
    pub group: Chat,
    pub direct: Chat,
    /// In the group, from `ana`, with reactions and replies.
    pub first: Value,
    /// Not finished.
    pub stream: Value,
    pub project: u64,
}

pub async fn furnish(app: &TestApp) -> Scene {
    let ana = &app.ana;
    let ben = &app.ben;
    let cyd = &app.cyd;
    let backend = &app.backend;
    let dev = &app.user("dev");
    let profile = json!({"username": "ana", "displayName": "Ana Ü", "avatarUrl": "https://example.com/a.png", "email": "a@example.com"});
    backend.put("/v1/users/ana", profile).await.ok();
    ben.with_token(&sign(json!({"sub": "ben", "name": "Ben B"}))).get("/v1/me").await.ok();
    let project = ana.post("/v1/projects", json!({"name": "Roof"})).await.created()["id"].number();
    let fields = json!({"type": "group", "memberIds": ["cyd", "ben", "dev"], "title": "Crew 北京", "projectId": project,
        "metadata": {"floor": 3, "deep": {"list": [1.5, null]}}});
    let group = ana.create(fields).await;
    ana.set_role(&group, ben, "admin").await;

    let fields = json!({"body": " note\r\n\0 🎉 CAFÉ ", "clientId": "first", "mentions": ["ben", "cyd"], "metadata": {"a": "b"}});
    let first = ana.send_with(&group, fields).await;
    for (user, emoji) in [(cyd, "🎉"), (ben, "👍"), (ana, "🎉"), (dev, "a")] {
        user.react(&first, emoji).await;
    }
    cyd.unreact(&first, "🎉").await;
    let reply = json!({"body": "note in reply", "replyTo": first["id"], "mentions": ["ana"]});
    let edited = ben.send_with(&group, reply.clone()).await;
    let deleted = cyd.send_with(&group, reply).await;
    ben.edit(&edited, json!({"body": "note, edited", "mentions": ["cyd"]})).await;
    cyd.delete_message(&deleted).await;
    dev.send(&group, "note of one who left").await;
    dev.remove(&group, dev).await;
    backend.send_with(&group, json!({"body": "note of the backend", "clientId": "first"})).await;
    cyd.send_file(&group, "plan.txt", "text/plain", "the plan").await;
    let stream = ben.send_with(&group, json!({"body": "note so far", "streaming": true})).await;
    ana.add(&group, &app.user("eve")).await;
    let last = ana.send(&group, "note taken back").await;
    ben.read_all(&group).await;
    ben.mark_unread(&group, 2).await;
    ana.delete_message(&last).await;
    ana.read_to(&group, 1).await;
    cyd.patch(&group.path("/me"), json!({"muted": true, "pinned": true, "tags": ["work", "äö"]})).await.ok();

    let direct =
        ana.create(json!({"memberIds": ["ben"], "context": {"type": "order", "id": "7", "title": "Tiles"}})).await;
    for status in ["ESCROWED", "REFUNDED"] {
        let paid = json!({"body": "note, paid", "dmType": "SINGLE_PAY", "status": status, "type": "offer"});
        backend.acting_as("ben").send_with(&direct, paid).await;
    }
    ben.patch(&direct.path("/me"), json!({"state": "archived"})).await.ok();

    let blocked = ana.direct(cyd).await;
    cyd.send(&blocked, "note before the block").await;
    ana.patch(&blocked.path("/me"), json!({"state": "deleted"})).await.ok();
    ana.call("PUT", "/v1/blocks/cyd").await.expect(204);
    let closed = ben.group([cyd]).await;
    ben.patch(&closed.path(""), json!({"status": "closed"})).await.ok();
    dev.remove(&dev.group([]).await, dev).await;
    backend.put("/v1/users/rex/ban", json!({"until": "2999-01-01T00:00:00Z", "reason": "spam"})).await.expect(204);
    let town = json!({"type": "group", "memberIds": ["eve", "dev"], "title": "Town", "visibility": "public",
        "locked": true, "posting": "admins", "slowModeSeconds": 5});
    let town = backend.create(town).await;
    backend.silence(&town, dev, Some("2999-01-01T00:00:00Z")).await.ok();
    let notice = backend.send(&town, "a notice").await;
    backend.pin(&notice, true).await.expect(204);
    // Its provider is not set, so nothing is sent.
    ana.put("/v1/devices", json!({"provider": "apns", "token": "ab12", "environment": "sandbox"})).await.ok();
    ana.get("/v1/push/key").await.ok();
    app.user("eve").report(&notice).await.created();
    crate::tenancy::configure(app, json!({"shareEmails": true, "retentionSeconds": 3_000_000_000_u64})).await;
    Scene { group, direct, first, stream, project }
}

/// Each answer under its caller and path, without what is made anew for each call or installation.
pub async fn answers(app: &TestApp) -> BTreeMap<String, Value> {
    let mut paths: Vec<String> = [
        "/v1/me",
        "/v1/unread",
        "/v1/blocks",
        "/v1/projects",
        "/v1/settings",
        "/v1/bans",
        "/v1/devices",
        "/v1/push/key",
        "/v1/users?q=a",
        "/v1/reports",
        "/v1/public-conversations",
        "/v1/search?q=note&limit=100",
        "/v1/search?q=cafe",
        "/v1/conversations",
        "/v1/conversations?state=all&sort=createdAt",
        "/v1/conversations?unread=true",
        "/v1/conversations?tag=work&metadata.floor=3",
        "/v1/users/ana/export",
        "/v1/users/dev/export",
        "/api/v1/messages/conversations",
        "/api/v1/messages/unread-count",
        "/api/v1/user/conversations",
        "/api/v1/chat/conversations",
        "/client/messaging/conversations",
    ]
    .map(String::from)
    .into();
    for chat in app.backend.items("/v1/conversations").await.iter().map(Chat::of) {
        paths.extend(["", "/members", "/messages", "/pins"].map(|rest| chat.path(rest)));
        for message in app.backend.history(&chat).await.iter().take(2) {
            paths.extend(["/reactions", "/replies"].map(|rest| message_path(message) + rest));
        }
    }
    let ask = async |caller: Client| {
        let mut answers = Vec::new();
        for path in &paths {
            let reply = caller.get(path).await;
            answers.push((format!("{path} as {:?}", caller.id), json!([reply.status, lasting(reply.body)])));
        }
        answers
    };
    let callers = ["ana", "ben", "cyd", "eve"].map(|id| app.user(id)).into_iter().chain([app.backend.clone()]);
    join_all(callers.map(ask)).await.into_iter().flatten().collect()
}

fn lasting(value: Value) -> Value {
    const FLEETING: [&str; 5] = ["cursor", "url", "requestId", "correlationId", "timestamp"];
    match value {
        Value::Object(fields) => {
            let kept = fields.into_iter().filter(|(name, _)| !FLEETING.contains(&name.as_str()));
            kept.map(|(name, value)| (name, lasting(value))).collect()
        }
        Value::Array(items) => items.into_iter().map(lasting).collect(),
        other => other,
    }
}

pub async fn assert_answers(app: &TestApp, expected: &BTreeMap<String, Value>) {
    let actual = answers(app).await;
    assert!(actual.keys().eq(expected.keys()), "the conversations or messages differ");
    for (call, answer) in expected {
        assert_eq!(difference(&actual[call], answer).or_else(|| difference(answer, &actual[call])), None, "{call}");
    }
}

pub fn copy_attachments(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    outcome_of(Command::new("cp").arg("-r").arg(from.join("attachments")).arg(to)).unwrap();
}

/// Checks each member's counts against the history, by the rule in the manual.
pub async fn assert_counts_are_right(app: &TestApp) {
    for conversation in app.backend.items("/v1/conversations").await {
        let chat = Chat::of(&conversation);
        let mut live = app.backend.history(&chat).await;
        let members = app.backend.items(&chat.path("/members")).await;
        live.retain(|message| message["deletedAt"].is_null());
        assert_like!(conversation, {"messageCount": live.len(), "memberCount": members.len()});
        assert_eq!(conversation["lastMessage"]["id"], json!(live.last().map(|last| &last["id"])));
        for id in pluck(&members, "/user/id") {
            let me = app.user(id.text()).conversation(&chat).await["me"].take();
            let unread = live.iter().filter(|it| {
                it["seq"].number() > me["readSeq"].number()
                    && it["senderId"] != id
                    && ["PENDING", "ESCROWED", "DELIVERED"].contains(&it["status"].text())
            });
            let mentions = unread.clone().filter(|it| it["mentions"].list().contains(&id));
            assert_like!(me, {"unreadCount": unread.count(), "mentionCount": mentions.count()});
        }
    }
}
