//! Streams that are slow, long, or come to nothing.

use std::time::{Duration, Instant};

use super::receiver::{Receiver, allowing_loopback};
use crate::data::{export, records};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        empty_pieces_keep_a_stream_alive,
        a_stream_that_ends_blank_is_deleted,
        a_stream_is_reported_unread_once_with_its_whole_text,
        a_long_stream_is_whole_wherever_it_is_read_and_is_rarely_rewritten,
        a_metadata_patch_leaves_the_pieces_in_replay_and_an_edit_merges_them;
}

async fn empty_pieces_keep_a_stream_alive(setup: Setup) {
    let app = setup.with("TIDINGS_STREAM_TIMEOUT", "2s").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.begin_stream(&chat).await;
    let began = Instant::now();
    let mut socket = app.ben.connect().await;

    while began.elapsed() < Duration::from_secs(4) {
        assert_like!(app.ana.append(&message, 0, "", false).await.ok(), {"streaming": true, "version": 1});
        tokio::time::sleep(Duration::from_millis(100)).await;
    }

    app.ana.append(&message, 0, "At last", true).await.ok();
    assert_like!(socket.drain().await, [{"type": "message.appended", "text": "At last", "done": true}]);
}

async fn a_stream_that_ends_blank_is_deleted(setup: Setup) {
    let app = setup.with("TIDINGS_STREAM_TIMEOUT", "2s").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let question = app.ben.send(&chat, "well?").await;
    let file = app.ana.upload(&chat, "a.txt", "text/plain", "a").await.created();
    let with_file = app.ana.send_with(&chat, json!({"streaming": true, "attachmentIds": [file["id"]]})).await;
    let ended = app.ana.send_with(&chat, json!({"streaming": true, "replyTo": question["id"]})).await;

    for _ in 0..2 {
        assert_like!(app.ana.append(&ended, 0, " ", true).await.ok(), {"length": 0, "streaming": false});
    }
    let abandoned = app.ana.begin_stream(&chat).await;

    eventually("it is deleted", async || app.ben.fetch(&abandoned).await["deletedAt"].is_string()).await;
    assert_like!(app.ben.conversation(&chat).await, {
        "messageCount": 2, "me": {"unreadCount": 1}, "lastMessage": {"id": with_file["id"], "streaming": false},
    });
    assert_like!(app.ben.fetch(&question).await, {"replyCount": 0});
}

async fn a_stream_is_reported_unread_once_with_its_whole_text(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.direct(&app.ben).await;
    let mut receiver = Receiver::create(&app.backend, json!({"events": ["message.unread"], "unreadDelay": 0})).await;
    let slow = app.ana.begin_stream(&chat).await;
    app.ana.send(&chat, "meanwhile").await;
    let held = receiver.next().await;

    // This one is done before the webhook comes to its start.
    app.ana.append(&app.ana.begin_stream(&chat).await, 0, "quick", true).await.ok();
    app.ana.append(&slow, 0, "slow", true).await.ok();
    app.ana.send(&chat, "the end").await;

    assert_eq!(held.answer(204)["data"]["message"]["body"], "meanwhile");
    assert_eq!(pluck(&receiver.accept(3).await, "/data/message/body"), ["quick", "slow", "the end"]);
}

/// Appends so many pieces of about 100 bytes, going round the nodes, and gives the text.
async fn stream(app: &TestApp, message: &Value, pieces: usize) -> String {
    let mut text = String::new();
    for number in 0..pieces {
        let piece = format!("{number} {}", "é".repeat(50));
        app.ana.via(number / 7).append(message, text.len(), &piece, false).await.ok();
        text += &piece;
    }
    text
}

async fn a_long_stream_is_whole_wherever_it_is_read_and_is_rarely_rewritten(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.begin_stream(&chat).await;

    let text = stream(&app, &message, 100).await;

    assert!((20..64).contains(&app.database.count("pieces").await));
    let keys = format!("{},{ENCRYPTION_KEY}", app.cli(&["keys", "generate"]).await.unwrap());
    app.env.insert("TIDINGS_ENCRYPTION_KEYS", keys);
    app.restart().await;
    assert_eq!(app.ben.fetch(&message).await["body"], text);
    assert_eq!(app.ben.conversation(&chat).await["lastMessage"]["body"], text);
    assert_eq!(records(&export(&app).await, "message")[0]["body"], text);
    app.cli(&["keys", "reseal"]).await.unwrap();
    assert_eq!(app.database.count("pieces").await, 0);
    app.ana.append(&message, text.len(), "!", false).await.ok();
    assert_eq!(app.ben.fetch(&message).await["body"], format!("{text}!"));
    app.ana.delete_message(&message).await;
    assert_eq!(app.database.count("pieces").await, 0);
}

async fn a_metadata_patch_leaves_the_pieces_in_replay_and_an_edit_merges_them(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.begin_stream(&chat).await;
    let cursor = app.ben.cursor().await;
    let text = stream(&app, &message, 40).await;
    app.ana.append(&message, text.len(), "", true).await.ok();

    app.ana.edit(&message, json!({"metadata": {"tokens": 40}})).await;
    let replayed = app.ben.resume(&cursor).await.replayed;
    let pieces = pluck(&of_type(&replayed, "message.appended"), "/text");
    assert_eq!((pieces.iter().map(Json::text).collect::<String>(), replayed.len()), (text.clone(), 42));

    app.ana.edit(&message, json!({"body": text.to_uppercase()})).await;
    app.ana.edit(&message, json!({"metadata": null})).await;
    let replayed = app.ben.resume(&cursor).await.replayed;
    assert_like!(replayed, [{"type": "message.updated", "message": {"body": text.to_uppercase()}}]);
}
