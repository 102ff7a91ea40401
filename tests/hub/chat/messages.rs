//! Sending, repeating, editing and deleting.

use crate::chat::conversations::assert_one_created;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_new_message_has_every_field,
        text_and_metadata_come_back_exactly_as_sent,
        a_repeated_client_id_returns_the_stored_message,
        a_client_id_holds_across_nodes_and_restarts,
        concurrent_sends_are_numbered_without_gaps,
        only_the_sender_edits,
        a_deleted_message_is_a_tombstone;
    [sqlite]: users_cannot_set_what_belongs_to_the_backend;
}

/// Asserts that `id` is a UUIDv7, and that `createdAt` is now, in UTC with milliseconds.
#[track_caller]
pub fn assert_id_and_time(object: &Value) {
    assert_eq!(object["id"].text().parse::<uuid::Uuid>().unwrap().get_version_num(), 7);
    let time: jiff::Timestamp = object["createdAt"].text().parse().unwrap();
    assert_eq!(object["createdAt"], format!("{time:.3}"));
    assert!((time.as_second() - now()).abs() < 600, "{time}");
}

async fn a_new_message_has_every_field(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;

    let plain = app.ana.send(&chat, "hi").await;
    assert_like!(plain, {
        "conversationId": chat.id, "seq": 1, "senderId": "ana", "clientId": null, "type": "text", "body": "hi",
        "metadata": {}, "mentions": [], "status": "DELIVERED", "dmType": "FREE", "editedAt": null, "deletedAt": null,
    });
    assert_id_and_time(&plain);

    let fields = json!({"body": "look", "clientId": "c", "type": "image", "metadata": {"w": 3}, "mentions": ["ben"]});
    let full = app.ana.send_with(&chat, fields.clone()).await;
    assert_like!(full, fields);
    assert_eq!(app.ben.get(&message_path(&full)).await.ok(), full);
    assert_like!(app.ben.conversation(&chat).await, {
        "lastSeq": 2, "messageCount": 2, "lastMessage": full, "lastMessageAt": full["createdAt"],
    });
}

async fn text_and_metadata_come_back_exactly_as_sent(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ben.connect().await;
    let metadata = json!({"big": u64::MAX, "tiny": 5e-324, "sum": 0.1 + 0.2, "nul": "a\0b", "list": [null, {}, "é"]});

    for body in
        ["  spaces \r\n", "a\0b", "e\u{301} and é", "👩‍👩‍👧 \u{202e}مرحبا", "<b>&amp;</b> \"'\\", "\u{feff}\u{2028}x"]
    {
        let sent = app.ana.send_with(&chat, json!({"body": body, "metadata": metadata})).await;

        assert_eq!((sent["body"].text(), &sent["metadata"]), (body, &metadata));
        assert_eq!(app.ben.get(&message_path(&sent)).await.ok(), sent);
        assert_eq!(socket.next_of("message.new").await["message"], sent);
    }
}

async fn a_repeated_client_id_returns_the_stored_message(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let fields = json!({"body": "first", "clientId": "c-1"});
    let first = app.ana.send_with(&chat, fields.clone()).await;
    let mut socket = app.ana.via(1).connect().await;

    let repeat = json!({"body": "another body", "clientId": "c-1"});
    assert_eq!(app.ana.post(&chat.path("/messages"), repeat.clone()).await.ok(), first);
    assert_like!(socket.send_message(&chat, repeat.clone()).await, {"type": "ack", "result": first});
    assert_like!(socket.drain().await, []);

    // The id belongs to one sender in one conversation.
    assert_like!(app.ben.send_with(&chat, fields.clone()).await, {"seq": 2});
    assert_like!(app.ana.send_with(&app.ana.group([]).await, fields).await, {"seq": 1});

    app.ana.delete_message(&first).await;
    assert_like!(app.ana.post(&chat.path("/messages"), repeat).await.ok(), {"id": first["id"], "body": null});
}

async fn a_client_id_holds_across_nodes_and_restarts(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let senders = [app.ana.clone(), app.backend.clone()];
    let send = |sender: &Client| sender.post(&chat.path("/messages"), json!({"body": "once", "clientId": "c-1"}));

    for sender in &senders {
        assert_one_created(&join_all((0..20).map(|node| send(&sender.via(node)).into_future())).await);
    }
    app.restart().await;

    let repeats = [send(&senders[0]).await.ok(), send(&senders[1]).await.ok()];
    assert_eq!(app.ben.history(&chat).await, repeats);
    assert_like!(app.ben.unread().await, {"total": 2});
    assert_eq!(app.database.count("messages").await, 2);
}

async fn concurrent_sends_are_numbered_without_gaps(app: TestApp) {
    let users = app.users(10);
    let chat = app.ana.group(&users).await;

    let mut sent = join_all(users.iter().map(|user| user.send_many(&chat, 6))).await.concat();

    sent.sort_by_key(|message| message["seq"].number());
    assert_eq!(pluck(&sent, "/seq"), Vec::from_iter(1..=60));
    assert!(sent.is_sorted_by_key(|message| message["createdAt"].text()));
    assert_eq!(app.ana.history(&chat).await, sent);
}

async fn only_the_sender_edits(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let fields = json!({"body": "helo", "metadata": {"keep": 1, "drop": 2}, "mentions": ["ana"]});
    let original = app.ben.send_with(&chat, fields).await;
    let mut socket = app.ana.connect().await;
    app.ana.patch(&message_path(&original), json!({"body": "by the owner"})).await.forbidden();

    let edited = app.ben.edit(&original, json!({"body": "hello", "metadata": {"drop": null, "add": 3}})).await;

    assert_like!(edited, {"body": "hello", "seq": 1, "mentions": ["ana"], "createdAt": original["createdAt"]});
    assert_eq!(edited["metadata"], json!({"keep": 1, "add": 3}));
    assert!(edited["editedAt"].text() >= original["createdAt"].text());
    assert!(edited["version"].number() > original["version"].number());
    assert_like!(socket.drain().await, [{"type": "message.updated", "message": edited}]);
    assert_like!(app.ana.conversation(&chat).await, {"lastMessage": edited});
}

async fn a_deleted_message_is_a_tombstone(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let first = app.ana.send(&chat, "stays").await;
    let last = app.ana.send_with(&chat, json!({"body": "goes", "metadata": {"a": 1}, "mentions": ["ben"]})).await;
    let mut socket = app.ana.via(1).connect().await;

    app.ana.delete_message(&last).await;
    app.ana.delete_message(&last).await;

    let tombstone = app.ben.get(&message_path(&last)).await.ok();
    assert_like!(tombstone, {"id": last["id"], "seq": 2, "body": null, "metadata": {}, "mentions": []});
    assert!(tombstone["deletedAt"].is_string() && tombstone["version"].number() > last["version"].number());
    assert_like!(socket.drain().await, [{"type": "message.deleted", "message": tombstone}]);
    assert_like!(app.ben.history(&chat).await, [first, tombstone]);
    assert_like!(app.ben.conversation(&chat).await, {
        "lastSeq": 2, "messageCount": 1, "lastMessage": first, "lastMessageAt": last["createdAt"],
    });
    app.ana.patch(&message_path(&last), json!({"body": "back"})).await.not_found();

    app.ana.delete_message(&first).await;
    assert_like!(app.ben.conversation(&chat).await, {"messageCount": 0, "lastMessage": null});
    assert_like!(app.ana.send(&chat, "next").await, {"seq": 3});
}

async fn users_cannot_set_what_belongs_to_the_backend(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let send = |fields| app.ana.post(&chat.path("/messages"), fields);

    send(json!({"body": "hi", "status": "ESCROWED"})).await.forbidden();
    send(json!({"body": "hi", "dmType": "SINGLE_PAY"})).await.forbidden();
    let system = send(json!({"body": "hi", "type": "system"})).await;
    assert!([400, 403].contains(&system.status), "{}", system.text);

    let message = send(json!({"body": "hi", "senderId": "ben", "seq": 9})).await.created();
    assert_like!(message, {"senderId": "ana", "seq": 1});
    app.ana.patch(&message_path(&message), json!({"status": "READ"})).await.forbidden();
}
