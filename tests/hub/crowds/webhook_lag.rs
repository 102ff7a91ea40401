//! Tests that `message.unread` of a large group holds up no small conversation, and that a webhook's lag shows.

use std::collections::BTreeSet;

use crate::rich::receiver::{Receiver, allowing_loopback};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_direct_message_does_not_wait_behind_large_groups,
        the_lag_is_the_age_of_the_oldest_event_that_is_due;
}

const LAG: &str = "tidings_webhook_lag_seconds";

async fn a_direct_message_does_not_wait_behind_large_groups(setup: Setup) {
    const MEMBERS: usize = 90;
    let app = allowing_loopback(setup).start().await;
    let users = app.users(MEMBERS);
    let groups = join_all((0..3).map(|_| app.ana.group(&users))).await;
    let direct = app.ana.direct(&app.ben).await;
    let fields = json!({"events": ["message.unread"], "unreadDelay": 3600});
    let mut receiver = Receiver::create(&app.backend, fields).await;
    for chat in groups.iter().chain([&groups[0], &direct]) {
        app.ana.send(chat, "hello").await;
    }

    // All the messages fall due together, and the direct one is the last in the log.
    app.backend.patch(&receiver.path(), json!({"unreadDelay": 0})).await.ok();
    let bodies = receiver.accept(4 * MEMBERS + 1).await;

    let ahead = bodies.iter().position(|body| body["data"]["userId"] == "ben").unwrap();
    assert!(ahead < MEMBERS / 2, "{ahead} requests came first");
    let told: BTreeSet<_> =
        bodies.iter().map(|body| (body["data"]["message"]["id"].text(), body["data"]["userId"].text())).collect();
    assert_eq!(told.len(), bodies.len());
    let of_first_group = bodies.iter().filter(|body| body["data"]["conversationId"] == groups[0].id);
    assert!(of_first_group.map(|body| body["data"]["message"]["seq"].as_u64()).is_sorted());
    receiver.await_state(json!({"behind": 0, "lagSeconds": 0})).await;
}

async fn the_lag_is_the_age_of_the_oldest_event_that_is_due(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.group(&app.users(20)).await;
    let fields = json!({"events": ["message.unread"], "unreadDelay": 7200});
    let mut receiver = Receiver::create(&app.backend, fields).await;
    app.ana.send(&chat, "hello").await;
    app.database.execute("UPDATE log SET wall = at - 3600000000 WHERE is_send").await;

    // The message is an hour old, but waiting out the delay is no lag.
    receiver.await_state(json!({"behind": 0, "lagSeconds": 0})).await;
    app.backend.patch(&receiver.path(), json!({"unreadDelay": 3000})).await.ok();
    receiver.accept(5).await;

    let is_ten_minutes = |lag: f64| (600.0..900.0).contains(&lag);
    let state = app.backend.get(&receiver.path()).await.ok();
    assert!(is_ten_minutes(state["lagSeconds"].as_f64().unwrap()), "{state}");
    eventually("the metric shows it", async || is_ten_minutes(app.metric_sum(LAG).await)).await;

    receiver.await_state_accepting(json!({"behind": 0, "lagSeconds": 0})).await;
    eventually("the metric falls", async || app.metric_sum(LAG).await == 0.0).await;
}
