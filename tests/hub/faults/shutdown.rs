//! SIGTERM.

use std::time::{Duration, Instant};

use super::traffic::Traffic;
use super::{assert_unavailable, within};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_stopping_node_turns_unready_and_then_sends_its_clients_away,
        a_stopping_node_finishes_the_writes_it_has_accepted;
    [postgres]: a_stopping_node_keeps_its_deadline_when_nothing_answers;
}

async fn a_stopping_node_turns_unready_and_then_sends_its_clients_away(setup: Setup) {
    let mut app = setup.with("TIDINGS_SHUTDOWN_DELAY", "1500ms").start().await;
    let traffic = Traffic::start(&app).await;
    let chat = app.ana.direct(&app.ben).await;
    let mut sockets = join_all(app.users(50).iter().map(async |user| user.via(0).connect().await)).await;
    let cyd = app.cyd.clone();
    let cursor = app.cyd.cursor().await;
    let poll = tokio::spawn(async move { cyd.poll(&cursor, 55).await });

    app.nodes[0].signal("TERM");
    app.ana.await_readiness(503).await;
    app.ana.send(&chat, "unready, but still serving").await;
    assert!(!poll.is_finished());

    let closes = join_all(sockets.iter_mut().map(async |socket| (socket.close_code().await, Instant::now()))).await;
    assert!(closes.iter().all(|(code, _)| *code == 1012), "{closes:?}");
    let times = || closes.iter().map(|(_, time)| *time);
    let spread = times().max().unwrap() - times().min().unwrap();
    assert!(spread > Duration::from_millis(400), "all sockets closed within {spread:?}");
    assert_like!(poll.await.unwrap(), {"events": [], "resumed": true});
    drop(sockets);
    assert!(app.nodes[0].exit().await.success());
    assert!(!app.log().contains("the shutdown timeout has passed"));

    app.restart_node(0).await;
    let closes = traffic.finish().await.closes;
    assert!(!closes.is_empty() && closes.iter().all(|code| *code == 1012), "{closes:?}");
}

async fn a_stopping_node_finishes_the_writes_it_has_accepted(mut app: TestApp) {
    let traffic = Traffic::start(&app).await;
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ana.connect().await;
    let send = |body| app.ana.post(&chat.path("/messages"), json!({"body": body})).into_future();

    let lull = traffic.lull().await;
    let heads = app.database.hold_heads().await;
    let over_rest = tokio::spawn(send("over REST"));
    app.ana.await_metric("tidings_queue_depth", 1.0).await;
    socket.send(json!({"type": "send", "id": 1, "conversationId": chat.id, "body": "over the socket"})).await;
    app.ana.await_metric("tidings_queue_depth", 2.0).await;
    drop(lull);

    app.nodes[0].signal("TERM");
    eventually("the node takes no more listeners", async || app.cyd.get("/v1/events").await.status == 503).await;
    assert_unavailable(&app.ana.get("/readyz").await);
    drop(heads);

    let accepted = [over_rest.await.unwrap().created(), socket.next_of("ack").await["result"].take()];
    assert_eq!(socket.close_code().await, 1012);
    drop(socket);
    assert!(app.nodes[0].exit().await.success());

    app.restart_node(0).await;
    assert_eq!(app.ben.history(&chat).await, accepted);
    traffic.finish().await;
}

async fn a_stopping_node_keeps_its_deadline_when_nothing_answers(setup: Setup) {
    let mut app = setup.with("TIDINGS_SHUTDOWN_TIMEOUT", "1s").tapped().start().await;
    let traffic = Traffic::start(&app).await;
    let _never_reads = app.ana.connect().await;

    app.postgres_tap.links[0].stall();
    app.redis_tap.links[0].stall();
    eventually("a write is stuck", async || app.ana.metric("tidings_queue_depth").await > 0.0).await;
    app.nodes[0].signal("TERM");

    assert!(within(2, "exiting", app.nodes[0].exit()).await.success());
    traffic.finish().await;
}
