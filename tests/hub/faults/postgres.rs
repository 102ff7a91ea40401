//! While Postgres is away, a node says so at once. It recovers by itself.

use std::time::Duration;

use super::traffic::Traffic;
use super::{assert_unavailable, within};
use crate::support::*;

run_on! {
    [postgres]:
        nodes_refuse_while_postgres_restarts_and_then_recover,
        nodes_refuse_while_the_link_to_postgres_stalls_and_then_recover,
        a_commit_whose_answer_is_lost_is_delivered_and_not_repeated;
}

async fn assert_outage_is_told(app: &TestApp, traffic: &Traffic) {
    let users = [&app.ana, &app.ben];
    within(5, "noticing the outage", join_all(users.map(|user| user.await_readiness(503)))).await;
    for user in users {
        user.get("/healthz").await.ok();
        assert_unavailable(&within(1, "refusing a read", user.get("/v1/conversations")).await).naming("database");
        let write = user.post("/v1/conversations", json!({"type": "group"}));
        assert_unavailable(&within(1, "refusing a write", write).await).naming("database");
        assert_eq!(user.begin_connect(None).await.close_code().await, 4503);
    }
    traffic.await_refusal().await;
}

async fn assert_recovery(app: &TestApp, traffic: Traffic) {
    join_all([&app.ana, &app.ben].map(|user| user.await_readiness(200))).await;
    let report = traffic.finish().await;
    assert!(report.slowest_answer < Duration::from_secs(5), "a send hung: {report:?}");
    assert!(report.closes.is_empty() && report.unanswered == 0, "a connection was dropped: {report:?}");
}

async fn nodes_refuse_while_postgres_restarts_and_then_recover(setup: Setup) {
    let mut postgres = OwnPostgres::create().await;
    let app = setup.on_postgres(&postgres.url).start().await;
    let traffic = Traffic::start(&app).await;

    postgres.crash();
    assert_outage_is_told(&app, &traffic).await;

    postgres.start().await;
    assert_recovery(&app, traffic).await;
}

async fn nodes_refuse_while_the_link_to_postgres_stalls_and_then_recover(setup: Setup) {
    let app = setup.tapped().start().await;
    let traffic = Traffic::start(&app).await;

    for link in &app.postgres_tap.links {
        link.stall();
    }
    assert_outage_is_told(&app, &traffic).await;

    for link in &app.postgres_tap.links {
        link.restore();
    }
    assert_recovery(&app, traffic).await;
}

async fn a_commit_whose_answer_is_lost_is_delivered_and_not_repeated(setup: Setup) {
    let app = crate::forwarding::led_by_the_first(setup.tapped()).await;
    let traffic = Traffic::start(&app).await;
    let link = &app.postgres_tap.links[0];
    let lull = traffic.lull().await;
    // After another node's write, a node takes the lock for two batches. The next one is a single statement again.
    for _ in 0..2 {
        traffic.send_via(0).await;
    }
    let stored = app.database.count("messages").await;
    let held = app.database.hold_heads().await;
    let lose_the_answer = async {
        let waiting = "pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'";
        eventually("the statement waits for the head", async || app.database.count(waiting).await > 0).await;
        link.stall();
        drop(held);
        eventually("the commit is made", async || app.database.count("messages").await > stored).await;
        link.cut();
        traffic.await_refusal().await;
        link.restore();
    };
    tokio::join!(biased; lose_the_answer, traffic.send_via(0));
    traffic.delivered().await;

    drop(lull);
    assert_eq!(traffic.finish().await.repeats, 1);
}
