//! One row that cannot be read holds up no background work on the others.

use super::only_chat;
use crate::support::*;
use crate::tenancy::configure;

run_on! {
    [sqlite, postgres]:
        damaged_messages_are_purged_with_their_conversation,
        a_conversation_that_cannot_be_deleted_holds_up_no_other,
        retention_skips_a_message_that_it_cannot_open_until_it_can;
}

async fn await_skip(app: &TestApp, kind: &str, id: &str) {
    let notice = format!("skipped a damaged {kind}");
    let is_logged = || app.log().lines().any(|line| line.contains(&notice) && line.contains(id));
    eventually("the row is logged and counted", async || {
        let counts =
            (0..app.nodes.len()).map(async |node| app.backend.via(node).metric("tidings_damaged_rows_total").await);
        is_logged() && join_all(counts).await.iter().any(|&count| count > 0.0)
    })
    .await;
}

async fn damaged_messages_are_purged_with_their_conversation(app: TestApp) {
    let damaged = app.ana.group([&app.ben]).await;
    app.ana.send(&damaged, "cannot be opened").await;
    let (with_file, _) = app.ana.send_file(&damaged, "a", "text/plain", "a").await;
    app.database.execute("UPDATE messages SET sealed = substr(sealed, 2) WHERE seq = 1").await;
    app.database.execute("UPDATE messages SET extras = '{' WHERE seq = 2").await;
    let kept = app.ana.group([&app.ben]).await;
    let (_, link) = app.ana.send_file(&kept, "b", "text/plain", "b").await;

    app.backend.delete(&damaged.path("")).await.expect(204);

    eventually("its file is gone", async || app.database.count("attachments").await == 1).await;
    eventually("its rows are gone", async || app.database.count("conversations").await == 1).await;
    assert_eq!(app.database.count("messages").await, 1);
    assert_eq!(app.anonymous.get(&link).await.text, "b");
    await_skip(&app, "list of a message's files", with_file["id"].text()).await;
}

async fn a_conversation_that_cannot_be_deleted_holds_up_no_other(mut app: TestApp) {
    let damaged = app.ana.group([&app.ben]).await;
    app.database.execute("UPDATE conversations SET member_count = 3").await;
    app.ana.group([&app.ben]).await;
    app.restart().await;

    app.database.execute("INSERT INTO conversation_deletions SELECT id, tenant FROM conversations").await;

    eventually("the other is gone", async || app.database.count("conversations").await == 1).await;
    await_skip(&app, "conversation", &damaged.id).await;
    assert_eq!(only_chat(&app.backend).await.id, damaged.id);
}

async fn retention_skips_a_message_that_it_cannot_open_until_it_can(mut app: TestApp) {
    let first = app.ana.group([&app.ben]).await;
    let messages = app.ana.send_many(&first, 3).await;
    let damaged = messages.iter().find(|message| message["seq"] == 2).unwrap();
    app.ana.send(&app.ana.group([&app.ben]).await, "in a later conversation").await;
    let damage = "CREATE TABLE spare AS SELECT sealed FROM messages WHERE seq = 2;
        UPDATE messages SET sealed = substr(sealed, 2) WHERE seq = 2";
    app.database.execute(damage).await;
    app.restart().await;
    let live = "messages WHERE deleted_at IS NULL";

    configure(&app, json!({"retentionSeconds": 1})).await;

    eventually("the others are deleted", async || app.database.count(live).await == 1).await;
    await_skip(&app, "message", damaged["id"].text()).await;
    app.database.execute("UPDATE messages SET sealed = (SELECT sealed FROM spare) WHERE seq = 2").await;
    eventually("the mended one is deleted", async || app.database.count(live).await == 0).await;
}
