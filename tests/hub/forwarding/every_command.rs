//! Every kind of command travels to the leader, which decides the common ones from its cache.

use super::{following, forwarded, led_by_the_first};
use crate::support::*;

run_on! {
    [postgres]:
        a_follower_hands_every_kind_of_command_to_the_leader,
        a_common_command_takes_one_statement,
        a_patch_keeps_its_absent_and_null_fields_on_the_way,
        a_remembered_message_gets_a_fresh_link,
        receipts_are_pruned_also_in_a_quiet_tenant;
    [sqlite, postgres]: deleting_the_last_messages_in_turn_shows_the_one_before;
}

async fn a_follower_hands_every_kind_of_command_to_the_leader(setup: Setup) {
    let app = led_by_the_first(setup).await;
    following(&app).await;
    let ben = &app.ben;
    let backend = app.backend.via(1);
    let before = forwarded(&app).await;

    let chat = ben.group([&app.ana]).await;
    let stream = ben.send_with(&chat, json!({"streaming": true})).await;
    let piece = json!({"offset": 0, "text": "hi", "done": true});
    assert_like!(ben.post(&format!("{}/append", message_path(&stream)), piece).await.ok(), {"length": 2});
    let (file, _) = ben.send_file(&chat, "a.txt", "text/plain", "a").await;
    ben.react(&file, "x").await;
    ben.pin(&file, true).await.expect(204);
    let edited = ben.edit(&file, json!({"body": "a file"})).await;
    assert_like!(edited, {"body": "a file", "myReactions": ["x"], "attachments": [{"name": "a.txt"}]});
    ben.mark_unread(&chat, 1).await;
    ben.delete_message(&stream).await;
    ben.add(&chat, &app.cyd).await;
    ben.set_role(&chat, &app.cyd, "admin").await;
    ben.remove(&chat, &app.cyd).await;
    ben.block(&app.cyd).await;
    ben.post("/v1/reports", json!({"userId": "ana", "reason": "rude"})).await.created();
    backend.put("/v1/users/cyd/ban", json!({})).await.expect(204);

    assert!(forwarded(&app).await >= before + 15.0);
    assert_eq!(app.ana.history(&chat).await.last().unwrap()["version"], edited["version"]);
}

async fn a_common_command_takes_one_statement(setup: Setup) {
    const WRITES: &str = r#"tidings_database_queries_total{pool="write"}"#;
    let app = setup.start().await;
    let chat = app.ana.group([&app.ben]).await;
    let ben = app.ben.via(0);
    let first = app.ana.send(&chat, "first").await;
    app.ana.pin(&first, true).await.expect(204);

    // The node's timers write too, so it may take a few tries to see these commands alone.
    eventually("each takes one statement", async || {
        let before = app.ana.metric(WRITES).await;
        let sent = app.ana.send_with(&chat, json!({"body": "a reply", "replyTo": first["id"]})).await;
        app.ana.react(&sent, "x").await;
        ben.react(&sent, "x").await;
        app.ana.edit(&sent, json!({"body": "edited"})).await;
        app.ana.pin(&sent, true).await.expect(204);
        let stream = app.ana.send_with(&chat, json!({"streaming": true})).await;
        app.ana.post(&format!("{}/append", message_path(&stream)), json!({"offset": 0, "text": "a"})).await.ok();
        ben.read_to(&chat, sent["seq"].as_u64().unwrap()).await;
        app.ana.delete_message(&stream).await;
        app.ana.patch(&chat.path(""), json!({"title": sent["id"]})).await.ok();
        // The frame of the new title reads its conversation, beside the next batch.
        (11.0..=12.0).contains(&(app.ana.metric(WRITES).await - before))
    })
    .await;
}

async fn a_patch_keeps_its_absent_and_null_fields_on_the_way(setup: Setup) {
    let app = led_by_the_first(setup).await;
    let chat = following(&app).await;
    let sent = app.ben.send_with(&chat, json!({"body": "a", "metadata": {"k": 1}, "mentions": ["ana"]})).await;

    assert_like!(app.ben.edit(&sent, json!({"body": "b"})).await, {"metadata": {"k": 1}, "mentions": ["ana"]});
    let emptied = app.ben.edit(&sent, json!({"metadata": null})).await;
    assert_eq!((&emptied["metadata"], &emptied["mentions"]), (&json!({}), &json!(["ana"])));
    assert_eq!(app.ben.history(&chat).await.last(), Some(&emptied));

    let deepest = (0..120).fold(json!(1), |inner, _| json!({"a": inner}));
    let before = forwarded(&app).await;
    app.ben.post(&chat.path("/messages"), json!({"body": "deep", "metadata": deepest})).await.invalid("metadata");
    assert_eq!(forwarded(&app).await, before + 1.0);
}

async fn a_remembered_message_gets_a_fresh_link(setup: Setup) {
    let app = setup.with("TIDINGS_LINK_LIFETIME", "2s").start().await;
    let chat = app.ana.group([]).await;
    let (message, link) = app.ana.send_file(&chat, "a.txt", "text/plain", "a").await;
    eventually("the link expires", async || app.anonymous.get(&link).await.status == 403).await;

    let edited = app.ana.edit(&message, json!({"body": "a file"})).await;

    app.anonymous.get(edited["attachments"][0]["url"].text()).await.expect(200);
}

async fn receipts_are_pruned_also_in_a_quiet_tenant(setup: Setup) {
    let app = led_by_the_first(setup).await;
    following(&app).await;
    assert!(app.database.count("receipts").await > 0);

    let ten_minutes = 600_000_000;
    let age = format!("UPDATE receipts SET deadline = deadline - {ten_minutes}");
    app.database.execute(&format!("{age}; UPDATE heads SET clock = clock - {ten_minutes}")).await;

    eventually("the receipts are gone", async || app.database.count("receipts").await == 0).await;
}

async fn deleting_the_last_messages_in_turn_shows_the_one_before(mut app: TestApp) {
    let chat = app.ana.group([]).await;
    let mut sent = app.ana.send_many(&chat, 6).await;
    app.ana.delete_message(&sent.remove(4)).await;

    while let Some(last) = sent.pop() {
        if sent.len() == 2 {
            app.restart().await;
        }
        app.ana.delete_message(&last).await;
        let shown = sent.last().map_or(&Value::Null, |message| &message["id"]);
        assert_eq!(&app.ana.conversation(&chat).await["lastMessage"]["id"], shown);
    }
}
