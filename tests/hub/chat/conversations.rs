//! Creating and changing conversations.

use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_new_conversation_has_every_field,
        a_pair_has_one_direct_conversation_per_context,
        racing_creates_make_one_direct_conversation,
        a_direct_conversation_has_two_fixed_and_equal_members,
        a_repeated_client_id_makes_one_group,
        a_change_is_a_merge_patch_and_is_pushed,
        a_creation_arrives_before_what_follows_it;
}

const CONVERSATIONS: &str = "/v1/conversations";

async fn a_new_conversation_has_every_field(app: TestApp) {
    let context = json!({"type": "order", "id": "17", "title": "A lamp"});
    let fields = json!({
        "type": "group", "memberIds": ["ben", "ana", "ben"], "title": "Hi", "metadata": {"a": 1}, "context": context,
    });

    let created = app.ana.post(CONVERSATIONS, fields).await.created();

    assert_like!(created, {
        "type": "group", "title": "Hi", "status": "active", "metadata": {"a": 1}, "context": context, "projectId": null,
        "members": [{"readSeq": 0}, {"readSeq": 0}], "memberCount": 2,
        "messageCount": 0, "lastSeq": 0, "lastMessage": null,
        "me": {
            "readSeq": 0, "unreadCount": 0, "mentionCount": 0, "state": "active",
            "pinned": false, "muted": false, "tags": [], "isBlocked": false, "isBlockedBy": false,
            "notify": "all", "role": "owner", "silencedUntil": null,
        },
    });
    crate::chat::messages::assert_id_and_time(&created);
    assert_eq!(app.ana.via(1).conversation(&Chat::of(&created)).await, created);
}

async fn a_pair_has_one_direct_conversation_per_context(app: TestApp) {
    let mut chats = Vec::new();
    for context in [
        Value::Null,
        json!({"type": "order", "id": "1"}),
        json!({"type": "order", "id": "2"}),
        json!({"type": "ticket", "id": "1"}),
    ] {
        let chat = app.ana.create(json!({"memberIds": ["ben"], "context": context})).await;
        for (caller, members) in
            [(&app.ben, json!(["ana"])), (&app.ana, json!(["ana", "ben"])), (&app.backend, json!(["ben", "ana"]))]
        {
            let again = caller.post(CONVERSATIONS, json!({"memberIds": members, "context": context})).await.ok();
            assert_like!(again, {"id": chat.id, "type": "direct"});
        }
        chats.push(chat);
    }
    assert_eq!(app.ben.items(CONVERSATIONS).await.len(), chats.len());

    // Joined with a separator, these two pairs would look alike.
    assert_ne!(app.user("a:b").direct(&app.user("c")).await, app.user("a").direct(&app.user("b:c")).await);
}

async fn racing_creates_make_one_direct_conversation(app: TestApp) {
    let creates = (0..50).map(|index| {
        let (caller, other) = if index % 2 == 0 { (&app.ana, "ben") } else { (&app.ben, "ana") };
        caller.via(index / 2).post(CONVERSATIONS, json!({"memberIds": [other]})).into_future()
    });

    assert_one_created(&join_all(creates).await);

    assert_eq!(app.database.count("conversations").await, 1);
    assert_eq!(app.database.count("members").await, 2);
}

/// Asserts that one reply is a 201, and that the others are a 200 with the same id.
#[track_caller]
pub fn assert_one_created(replies: &[Reply]) {
    let (created, repeats): (Vec<_>, Vec<_>) = replies.iter().partition(|reply| reply.status == 201);
    assert_eq!(created.len(), 1);
    for repeat in repeats {
        assert_eq!(repeat.ok()["id"], created[0].body["id"]);
    }
}

async fn a_direct_conversation_has_two_fixed_and_equal_members(app: TestApp) {
    for members in [json!([]), json!(["ana"]), json!(["ben", "cyd"])] {
        app.ana.post(CONVERSATIONS, json!({"memberIds": members})).await.invalid("memberIds");
    }
    let chat = app.ana.direct(&app.ben).await;

    app.ana.post(&chat.path("/members"), json!({"memberIds": ["cyd"]})).await.invalid("direct");
    app.ana.delete(&chat.member(&app.ben)).await.invalid("direct");
    app.ana.delete(&chat.member(&app.ana)).await.invalid("direct");
    app.backend.patch(&chat.member(&app.ben), json!({"role": "admin"})).await.invalid("direct");

    for (sender, other) in [(&app.ana, &app.ben), (&app.ben, &app.ana)] {
        other.delete(&message_path(&sender.send(&chat, "mine").await)).await.forbidden();
    }
}

async fn a_repeated_client_id_makes_one_group(app: TestApp) {
    let fields = json!({"type": "group", "memberIds": ["cyd"], "clientId": "once"});

    let creates = (0..6).map(|node| app.ana.via(node).post(CONVERSATIONS, fields.clone()).into_future());
    assert_one_created(&join_all(creates).await);

    // Another user's client ids are their own.
    app.ben.create(fields).await;
    assert_eq!(app.cyd.items(CONVERSATIONS).await.len(), 2);
}

async fn a_change_is_a_merge_patch_and_is_pushed(app: TestApp) {
    let metadata = json!({"keep": 1, "drop": 2, "nested": {"keep": 3, "drop": 4}});
    let chat =
        app.ana.create(json!({"type": "group", "memberIds": ["ben"], "title": "Old", "metadata": metadata})).await;
    let before = app.ana.conversation(&chat).await;
    let mut socket = app.ben.connect().await;

    let patch = json!({"metadata": {"drop": null, "nested": {"drop": null, "add": 5}}});
    let after = app.ana.patch(&chat.path(""), patch).await.ok();

    assert_eq!(after["metadata"], json!({"keep": 1, "nested": {"keep": 3, "add": 5}}));
    assert_eq!(after["title"], "Old");
    assert!(after["version"].number() > before["version"].number());
    let event = socket.next().await;
    assert_like!(event, {
        "type": "conversation.updated",
        "conversation": {"id": chat.id, "metadata": after["metadata"], "version": after["version"]},
    });
    assert_eq!(event["conversation"]["me"], Value::Null);

    let untitled = app.ana.patch(&chat.path(""), json!({"title": null})).await.ok();
    assert_like!(untitled, {"title": null, "metadata": after["metadata"]});
}

async fn a_creation_arrives_before_what_follows_it(app: TestApp) {
    let mut socket = app.ben.connect().await;

    let chats = join_all((0..10).map(async |node| {
        let chat = app.ana.via(node).group([&app.ben]).await;
        app.ana.via(node + 1).patch(&chat.path(""), json!({"title": "Renamed"})).await.ok();
        app.ana.via(node).send(&chat, "hi").await;
        chat
    }))
    .await;

    let frames = socket.drain().await;
    for chat in chats {
        let about_it: Vec<_> =
            frames.iter().filter(|frame| conversation_of(frame) == Some(&chat.id)).cloned().collect();
        assert_eq!(pluck(&about_it, "/type"), ["conversation.added", "conversation.updated", "message.new", "unread"]);
    }
}
