//! Tests that webhooks lose nothing when an endpoint fails or hangs, or when a node goes away.

use std::time::{Duration, Instant};

use super::receiver::{Receiver, allowing_loopback};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_failure_or_redirect_is_retried_with_the_same_id_and_longer_pauses,
        a_restart_loses_nothing,
        an_endpoint_behind_the_pruning_goes_on_and_says_so;
    [sqlite]: an_endpoint_that_hangs_or_is_gone_holds_up_no_other;
    [postgres]: one_node_delivers_at_a_time_and_the_other_takes_over;
}

const SEQ: &str = "/data/message/seq";

async fn start(setup: Setup) -> (TestApp, Chat, Receiver) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.direct(&app.ben).await;
    let receiver = Receiver::of_new_messages(&app.backend).await;
    (app, chat, receiver)
}

async fn a_failure_or_redirect_is_retried_with_the_same_id_and_longer_pauses(setup: Setup) {
    let (app, chat, mut receiver) = start(setup).await;
    app.ana.send_many(&chat, 2).await;
    let mut request = receiver.next().await;
    let id = request.id.clone();

    for (failures, status, least) in [(1, 500, 700), (2, 307, 1500)] {
        let failed = Instant::now();
        request.answer(status);
        request = receiver.next().await;

        assert!((least..10_000).contains(&failed.elapsed().as_millis()), "again after {:?}", failed.elapsed());
        assert_eq!(request.id, id);
        let state = receiver.await_state(json!({"state": "failing", "failures": failures, "behind": 2})).await;
        assert!(state["lastError"].text().contains(&status.to_string()) && state["lastErrorAt"].is_string(), "{state}");
    }

    assert_eq!(request.answer(200).pointer(SEQ).unwrap(), 1);
    let second = receiver.next().await;
    assert_ne!(second.id, id);
    assert_eq!(second.answer(204).pointer(SEQ).unwrap(), 2);
    receiver.await_state(json!({"state": "healthy", "failures": 0, "behind": 0})).await;
}

async fn a_restart_loses_nothing(setup: Setup) {
    let (mut app, chat, mut receiver) = start(setup).await;
    app.ana.send(&chat, "delivered").await;
    receiver.accept(1).await;
    receiver.await_state(json!({"behind": 0})).await;
    app.ana.send_many(&chat, 3).await;
    let unanswered = receiver.next().await;

    app.restart().await;

    let again = receiver.next().await;
    assert_eq!((&again.id, &again.body), (&unanswered.id, &unanswered.body));
    again.answer(204);
    assert_eq!(pluck(&receiver.accept(2).await, SEQ), [3, 4]);
}

async fn an_endpoint_that_hangs_or_is_gone_holds_up_no_other(setup: Setup) {
    let (app, chat, mut hanging) = start(setup).await;
    // Bound, so that the port stays this test's, but not listening.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let gone = json!({"url": format!("http://{}/", closed.local_addr().unwrap())});
    app.backend.post("/v1/webhooks", gone).await.created();
    let mut healthy = Receiver::of_new_messages(&app.backend).await;

    app.ana.send_many(&chat, 5).await;

    let unanswered = hanging.next().await;
    assert_eq!(pluck(&healthy.accept(5).await, SEQ), [1, 2, 3, 4, 5]);
    assert!(!unanswered.is_abandoned() && hanging.is_idle());
    let again = hanging.next().await;
    assert_eq!(again.id, unanswered.id);
    let states = app.backend.items("/v1/webhooks").await;
    assert_like!(states, [
        {"state": "failing", "behind": 5},
        {"state": "failing", "behind": 5},
        {"state": "healthy", "behind": 0},
    ]);
    assert!(states[0]["lastError"].text().ends_with("no answer within 8 seconds"), "{}", states[0]);
    assert!(states[1]["lastError"].text().contains("refused"), "{}", states[1]);
}

async fn one_node_delivers_at_a_time_and_the_other_takes_over(setup: Setup) {
    let mut app = allowing_loopback(setup).start().await;
    let chat = app.ana.direct(&app.ben).await;
    // The node that runs alone must be the one that delivers.
    app.nodes[0].kill();
    let mut receiver = Receiver::of_new_messages(&app.backend).await;
    app.ben.send(&chat, "first").await;
    receiver.accept(1).await;
    receiver.await_state(json!({"behind": 0})).await;
    app.restart_node(0).await;

    // A frozen node is the hard case, because it comes back.
    app.nodes[1].signal("STOP");
    app.ana.send_many(&chat, 3).await;
    let taken_over = receiver.next().await;
    app.nodes[1].signal("CONT");
    app.ben.send(&chat, "awake again").await;
    tokio::time::sleep(Duration::from_millis(1500)).await;

    assert!(receiver.is_idle(), "both nodes deliver");
    assert_eq!(taken_over.answer(204).pointer(SEQ).unwrap(), 2);
    assert_eq!(pluck(&receiver.accept(3).await, SEQ), [3, 4, 5]);

    app.nodes[0].signal("TERM");
    app.nodes[0].exit().await;
    app.ben.send(&chat, "handed back").await;
    assert_eq!(pluck(&receiver.accept(1).await, SEQ), [6]);
}

async fn an_endpoint_behind_the_pruning_goes_on_and_says_so(setup: Setup) {
    let (app, chat, mut receiver) = start(setup).await;
    app.ana.send_many(&chat, 4).await;
    let request = receiver.next().await;
    assert_like!(receiver.await_state(json!({"behind": 4})).await, {"skippedAt": null});

    app.database.execute("DELETE FROM log WHERE position < (SELECT position - 1 FROM heads)").await;
    request.answer(503);

    assert_eq!(pluck(&receiver.accept(2).await, SEQ), [3, 4]);
    assert!(receiver.await_state(json!({"state": "healthy", "behind": 0})).await["skippedAt"].is_string());
    assert!(app.log().contains("lost events"));
}
