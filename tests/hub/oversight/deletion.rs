//! Tests that deleting a conversation leaves nothing of it behind, and disturbs neither replay nor webhooks.

use crate::data::{import, jsonl};
use crate::rich::receiver::{Receiver, allowing_loopback};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_deleted_conversation_leaves_no_row_and_no_badge,
        replay_and_webhooks_get_past_a_deleted_conversation,
        a_large_conversation_is_deleted_while_others_write_to_it;
}

async fn a_deleted_conversation_leaves_no_row_and_no_badge(app: TestApp) {
    let kept = app.ana.group([&app.ben]).await;
    let direct = app.ana.direct(&app.ben).await;
    let group = app.ana.group([&app.ben, &app.cyd]).await;
    app.ana.send(&kept, "stays").await;
    app.ana.send(&direct, "goes").await;
    let message = app.ana.send(&group, "goes").await;
    let (_, link) = app.ana.send_file(&group, "a", "text/plain", "a").await;
    app.ben.upload(&group, "unsent", "text/plain", "a").await.created();
    app.ben.react(&message, "x").await;
    app.ana.pin(&message, true).await.expect(204);
    app.cyd.remove(&group, &app.cyd).await;
    let mut socket = app.ben.connect().await;

    for chat in [&group, &direct] {
        app.backend.delete(&chat.path("")).await.expect(204);
        assert_like!(socket.next_of("conversation.removed").await, {"conversationId": chat.id});
    }

    assert_like!(socket.next_of("unread").await, {"total": 1});
    assert_like!(app.ben.unread().await, {"total": 1});
    assert_like!(app.backend.items("/v1/conversations").await, [{"id": kept.id}]);
    app.backend.delete(&group.path("")).await.not_found();
    app.backend.get(&message_path(&message)).await.not_found();
    for caller in [&app.ana, &app.ben, &app.backend] {
        caller.post(&group.path("/messages"), json!({"body": "hi"})).await.not_found();
    }
    eventually("the file is gone", async || app.database.count("attachments").await == 0).await;
    app.anonymous.get(&link).await.not_found();
    for table in ["reactions", "pins", "past_members", "conversation_keys"] {
        assert_eq!(app.database.count(table).await, 0, "{table}");
    }
    assert_eq!([app.database.count("conversations").await, app.database.count("messages").await], [1, 1]);
    assert_ne!(app.ana.direct(&app.ben).await.id, direct.id);
}

async fn replay_and_webhooks_get_past_a_deleted_conversation(setup: Setup) {
    assert_replay_and_webhooks_pass_over_a_deletion(&allowing_loopback(setup).start().await).await;
}

/// Deletes a conversation with one message while a webhook lags, and leaves another with two.
pub(super) async fn assert_replay_and_webhooks_pass_over_a_deletion(app: &TestApp) {
    let kept = app.ana.direct(&app.ben).await;
    let mut receiver = Receiver::of_new_messages(&app.backend).await;
    app.ana.send(&kept, "first").await;
    let held = receiver.next().await;
    let cursor = app.ben.cursor().await;
    let chat = app.ana.group([&app.ben]).await;
    app.ana.edit(&app.ana.send(&chat, "goes").await, json!({"body": "still goes"})).await;

    app.backend.delete(&chat.path("")).await.expect(204);
    app.ana.send(&kept, "last").await;

    held.answer(200);
    assert_like!(receiver.accept(1).await, [{"data": {"message": {"body": "last"}}}]);
    assert_like!(app.ben.catch_up(&cursor).await["events"],
        [{"type": "conversation.removed", "conversationId": chat.id}, {"message": {"body": "last"}}]);
    app.anonymous.get("/readyz").await.ok();
}

async fn a_large_conversation_is_deleted_while_others_write_to_it(app: TestApp) {
    let members: Vec<_> = (0..400).map(|n| format!("user-{n}")).chain(["ana".into(), "ben".into()]).collect();
    let group =
        json!({"record": "conversation", "id": 1, "type": "group", "memberIds": members, "visibility": "public"});
    let message = json!({"record": "message", "conversationId": 1, "body": "hi", "createdAt": "2024-03-01T10:00:00Z"});
    import(&app, jsonl([group].into_iter().chain(vec![message; 600]))).await.unwrap();
    let chat = Chat::of(&app.backend.items("/v1/conversations").await[0]);
    let write = async |user: &Client| {
        while user.post(&chat.path("/messages"), json!({"body": "more"})).await.status == 201 {}
    };
    let join = async {
        for user in app.users(450).split_off(400) {
            user.call("POST", &chat.path("/join")).await;
        }
    };

    let (deleted, ..) =
        tokio::join!(app.backend.delete(&chat.path("")).into_future(), write(&app.ana), write(&app.ben), join);

    deleted.expect(204);
    assert_like!(app.ben.unread().await, {"total": 0});
    eventually("it is purged", async || app.database.count("conversations").await == 0).await;
    assert_eq!([app.database.count("members").await, app.database.count("messages").await], [0, 0]);
}
