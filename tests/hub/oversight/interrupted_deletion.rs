//! A deletion takes many steps. These tests stop it between two of them, with a trigger that fails the next.

use std::time::Duration;

use super::deletion::assert_replay_and_webhooks_pass_over_a_deletion;
use crate::data::{export, import, jsonl, only_chat, records};
use crate::rich::receiver::{Receiver, allowing_loopback};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        an_interrupted_deletion_is_finished_after_a_restart,
        webhooks_and_replay_get_no_text_of_a_conversation_that_awaits_its_purge,
        a_webhook_gets_no_text_of_a_conversation_that_is_deleted_behind_a_slow_request;
}

/// Makes deleting a row of `table` fail while `condition` holds.
async fn obstruct(app: &TestApp, table: &str, condition: &str) {
    let create = format!("CREATE TRIGGER obstacle BEFORE DELETE ON {table} FOR EACH ROW WHEN ({condition})");
    let script = match app.database {
        Database::Sqlite(_) => format!("{create} BEGIN SELECT RAISE(ABORT, 'obstructed'); END"),
        Database::Postgres(_) => format!(
            "CREATE FUNCTION obstacle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'obstructed'; END $$;
            {create} EXECUTE FUNCTION obstacle()"
        ),
    };
    app.database.execute(&script).await;
}

async fn remove_obstacle(app: &TestApp) {
    let script = match app.database {
        Database::Sqlite(_) => "DROP TRIGGER obstacle",
        Database::Postgres(_) => "DROP FUNCTION obstacle CASCADE",
    };
    app.database.execute(script).await;
}

async fn an_interrupted_deletion_is_finished_after_a_restart(mut app: TestApp) {
    let members: Vec<_> = (0..200).map(|n| format!("user-{n}")).collect();
    import(&app, jsonl([json!({"record": "conversation", "id": 1, "type": "group", "memberIds": members})]))
        .await
        .unwrap();
    let chat = only_chat(&app.backend).await;
    app.backend.add(&chat, &app.ben).await;
    app.user("user-0").send(&chat, "goes").await;
    let cursor = app.ben.cursor().await;
    obstruct(&app, "members", "OLD.user_id = 'ben'").await;

    // The harness's own client fails a test at any 500.
    let url = format!("http://{}{}", app.backend.address(), chat.path(""));
    let call =
        reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap().delete(url).bearer_auth(SERVER_KEY);
    assert_eq!(call.send().await.unwrap().status(), 500);
    assert!((1..201).contains(&app.database.count("members").await));
    let file = export(&app).await;
    assert!(records(&file, "conversation").is_empty() && records(&file, "message").is_empty());
    for node in &mut app.nodes {
        node.kill();
    }
    remove_obstacle(&app).await;
    app.restart().await;

    eventually("it is purged", async || app.database.count("conversations").await == 0).await;
    eventually("its note is gone", async || app.database.count("conversation_deletions").await == 0).await;
    assert_eq!([app.database.count("members").await, app.database.count("messages").await], [0, 0]);
    assert_like!(app.ben.unread().await, {"total": 0});
    assert_like!(app.ben.catch_up(&cursor).await["events"], [{"type": "conversation.removed", "conversationId": chat.id}]);
}

async fn webhooks_and_replay_get_no_text_of_a_conversation_that_awaits_its_purge(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    obstruct(&app, "messages", "TRUE").await;

    assert_replay_and_webhooks_pass_over_a_deletion(&app).await;

    assert_eq!(app.database.count("messages").await, 3);

    // A purge that keeps failing holds up no later one.
    app.ana.group([&app.cyd]).await;
    app.database
        .execute("INSERT INTO conversation_deletions SELECT conversation_id, tenant FROM members WHERE user_id = 'cyd'")
        .await;
    eventually("the later one is purged", async || app.database.count("conversations").await == 2).await;
    remove_obstacle(&app).await;
    eventually("it is purged", async || app.database.count("conversations").await == 1).await;
}

async fn a_webhook_gets_no_text_of_a_conversation_that_is_deleted_behind_a_slow_request(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let kept = app.ana.direct(&app.ben).await;
    let chat = app.ana.group([&app.ben]).await;
    let mut receiver = Receiver::of_new_messages(&app.backend).await;
    app.ana.send(&kept, "first").await;
    let first = receiver.next().await;
    // These three are read as one page once the first has been answered.
    app.ana.send(&kept, "slow").await;
    app.ana.send(&chat, "goes").await;
    app.ana.send(&kept, "last").await;
    first.answer(200);
    let slow = receiver.next().await;

    app.backend.delete(&chat.path("")).await.expect(204);
    // The manual gives a webhook 100 ms to notice.
    tokio::time::sleep(Duration::from_millis(110)).await;

    assert_like!(slow.answer(200), {"data": {"message": {"body": "slow"}}});
    assert_like!(receiver.accept(1).await, [{"data": {"message": {"body": "last"}}}]);
}
