//! Tests the settings that keep clients from certain actions, and what users may still do in a locked conversation.

use crate::support::*;
use crate::tenancy::configure;

run_on! {
    [sqlite, postgres]:
        clients_can_be_kept_from_adding_editing_and_uploading,
        users_only_leave_a_locked_conversation,
        a_direct_conversation_with_an_erased_user_is_locked;
}

async fn clients_can_be_kept_from_adding_editing_and_uploading(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let as_ana = app.backend.acting_as("ana");
    let message = app.ana.send(&chat, "hi").await;
    configure(&app, json!({"clientsAddMembers": false, "clientsEditMessages": false, "clientsUploadFiles": false}))
        .await;

    app.ana.post(&chat.path("/members"), json!({"memberIds": ["cyd"]})).await.forbidden();
    app.ana.patch(&message_path(&message), json!({"body": "changed"})).await.forbidden();
    app.ana.upload(&chat, "a", "text/plain", "a").await.forbidden();

    as_ana.add(&chat, &app.cyd).await;
    as_ana.edit(&message, json!({"body": "changed"})).await;
    as_ana.send_file(&chat, "a", "text/plain", "a").await;
    app.ana.delete_message(&message).await;
}

async fn users_only_leave_a_locked_conversation(app: TestApp) {
    let fields = json!({"type": "group", "memberIds": ["ben", "cyd"], "metadata": {"paid": false}, "locked": true});
    app.ana.post("/v1/conversations", fields.clone()).await.forbidden();
    let as_ana = app.backend.acting_as("ana");
    let chat = as_ana.create(fields).await;

    for patch in [
        json!({"title": "Mine"}),
        json!({"metadata": {"paid": true}}),
        json!({"status": "closed"}),
        json!({"locked": false}),
    ] {
        app.ana.change(&chat, patch).await.forbidden();
    }
    app.ana.post(&chat.path("/members"), json!({"memberIds": ["dev"]})).await.forbidden();
    app.ana.delete(&chat.member(&app.ben)).await.forbidden();
    app.ana.patch(&chat.member(&app.ben), json!({"role": "admin"})).await.forbidden();
    // What a client has read, it may send back.
    app.ana.change(&chat, app.ana.conversation(&chat).await).await.ok();
    app.ben.send(&chat, "still talking").await;
    app.cyd.remove(&chat, &app.cyd).await;

    let mut socket = app.ben.connect().await;
    as_ana.change(&chat, json!({"title": "Order 7"})).await.ok();
    app.backend.change(&chat, json!({"locked": false})).await.ok();
    assert_like!(socket.drain().await.last(), {"type": "conversation.updated", "conversation": {"locked": false}});
    app.ana.change(&chat, json!({"title": "Mine"})).await.ok();
}

async fn a_direct_conversation_with_an_erased_user_is_locked(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.backend.delete("/v1/users/ben").await.expect(204);
    assert_like!(app.ana.conversation(&chat).await, {"locked": true, "status": "closed"});
    app.ana.change(&chat, json!({"status": "active"})).await.forbidden();
}
