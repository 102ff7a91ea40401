//! Tests that a tenant's statistics count each message and each online user once.

use crate::data::{import, jsonl};
use crate::support::*;

run_on! { [sqlite, postgres]: messages_are_counted_once_and_outlast_the_log, a_user_on_two_nodes_is_one_user_online; }

async fn counts(app: &TestApp) -> Vec<i64> {
    let days = app.backend.get("/v1/stats").await.ok()["messagesPerDay"].take();
    assert!(days.list().len() == 30 && days.list().is_sorted_by_key(|day| day["date"].text()), "{days}");
    days.list().iter().map(|day| day["count"].as_i64().unwrap()).filter(|&count| count > 0).collect()
}

async fn messages_are_counted_once_and_outlast_the_log(setup: Setup) {
    let app = setup.with("TIDINGS_EVENT_RETENTION", "1s").start().await;
    let sent = |days: i64| {
        let time = jiff::Timestamp::now() - jiff::SignedDuration::from_hours(24 * days);
        json!({"record": "message", "conversationId": 1, "body": "hi", "createdAt": time.to_string()})
    };
    let chat = json!({"record": "conversation", "id": 1, "memberIds": ["ana", "cyd"]});
    import(&app, jsonl([chat, sent(40), sent(5), sent(5)])).await.unwrap();
    let chat = app.ana.direct(&app.ben).await;
    app.ben.react(&app.ana.send_many(&chat, 7).await[0], "x").await;
    let is_right = |counts: Vec<i64>| counts[0] == 2 && counts.iter().sum::<i64>() == 9;

    assert!(is_right(counts(&app).await));
    eventually("the log is pruned", async || app.database.count("log").await == 1).await;
    assert!(is_right(counts(&app).await));
}

async fn a_user_on_two_nodes_is_one_user_online(app: TestApp) {
    let online = async |count| {
        eventually("they are counted", async || app.backend.get("/v1/stats").await.ok()["usersOnline"] == count).await;
    };
    let sockets = [app.ana.connect().await, app.ana.via(1).connect().await, app.cyd.connect().await];
    online(2).await;
    drop(sockets);
    online(0).await;
}
