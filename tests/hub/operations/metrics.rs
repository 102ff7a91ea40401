//! Each series moves when what it names happens.

use std::collections::BTreeSet;

use super::{Lock, assert_delivers};
use crate::support::*;

run_on! {
    [sqlite, postgres]: writes_are_counted_and_timed, waiting_writes_show_as_queue_depth_and_then_as_one_batch;
    [sqlite]:
        sockets_and_polls_are_counted_and_closes_have_a_reason,
        requests_are_counted_by_route_and_callers_add_no_series,
        the_manual_lists_every_metric;
    [postgres_without_redis]: a_feed_that_is_behind_shows_its_lag_and_then_the_repair;
}

async fn writes_are_counted_and_timed(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let counts =
        ["events_total", "batch_size_count", "batch_size_sum", "commit_seconds_count", "delivery_seconds_count"];
    let read = async |name: &str| app.ana.metric(&format!("tidings_{name}")).await;
    let before = join_all(counts.map(read)).await;

    app.ana.send_many(&chat, 5).await;

    for (name, before) in counts.into_iter().zip(before) {
        app.ana.await_metric(&format!("tidings_{name}"), before + 5.0).await;
    }
    assert!(read("commit_seconds_sum").await > 0.0 && read("delivery_seconds_sum").await > 0.0);
    app.ben.await_metric("tidings_events_total", read("events_total").await).await;
    app.ben.await_metric("tidings_database_up", 1.0).await;
}

async fn waiting_writes_show_as_queue_depth_and_then_as_one_batch(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let batches = app.ana.metric("tidings_batch_size_count").await;
    let lock = Lock::take(&app, "heads IN EXCLUSIVE MODE").await;

    tokio::join!(join_all((0..10).map(|_| app.ana.send(&chat, "hi"))), async {
        app.ana.await_metric("tidings_queue_depth", 10.0).await;
        drop(lock);
    });

    app.ana.await_metric("tidings_queue_depth", 0.0).await;
    // The batch that waited for the lock, and one for all that came meanwhile.
    assert!(app.ana.metric("tidings_batch_size_count").await <= batches + 2.0);
}

async fn sockets_and_polls_are_counted_and_closes_have_a_reason(app: TestApp) {
    let cursor = app.ana.cursor().await;
    let mut leaving = app.ana.connect().await;
    let vanishing = app.ben.connect().await;
    app.ana.await_metric("tidings_sockets", 2.0).await;

    leaving.send_raw(tokio_tungstenite::tungstenite::Message::Close(None)).await.unwrap();
    drop(vanishing);
    app.ana.with_token("not-a-token").begin_connect(None).await.close_code().await;

    app.ana.await_metric("tidings_sockets", 0.0).await;
    for reason in ["client", "lost", "bad_token"] {
        assert_eq!(app.ana.metric(&format!(r#"tidings_socket_closes_total{{reason="{reason}"}}"#)).await, 1.0);
    }

    tokio::join!(app.ana.poll(&cursor, 30), async {
        app.ana.await_metric("tidings_waiting_polls", 1.0).await;
        app.ana.direct(&app.ben).await;
    });
    assert_eq!(app.ana.metric("tidings_waiting_polls").await, 0.0);
}

async fn a_feed_that_is_behind_shows_its_lag_and_then_the_repair(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ben.connect().await;
    let repaired = app.ben.metric("tidings_gaps_repaired_total").await;

    // The second node wakes to a head that has moved, and a log that it cannot read.
    app.nodes[1].signal("STOP");
    app.ana.send_many(&chat, 3).await;
    let lock = Lock::take(&app, "log IN ACCESS EXCLUSIVE MODE").await;
    app.nodes[1].signal("CONT");
    app.ben.await_metric("tidings_feed_lag", 3.0).await;

    drop(lock);
    socket.through(|frame| frame["message"]["seq"] == 3).await;
    app.ben.await_metric("tidings_feed_lag", 0.0).await;
    assert_eq!(app.ben.metric("tidings_gaps_repaired_total").await, repaired + 1.0);
}

async fn requests_are_counted_by_route_and_callers_add_no_series(app: TestApp) {
    let visit = async |user: &Client| {
        let socket = user.connect().await;
        user.send(&user.group([]).await, "hi").await;
        user.get(&format!("/v1/search?q={}", user.id)).await.ok();
        user.get(&format!("/{}", user.id)).await.not_found();
        user.get(&format!("/t/{}/v1/me", user.id)).await.unauthenticated();
        user.call(&user.id.to_uppercase(), "/v1/me").await.expect(405);
        socket
    };
    let series = async || -> BTreeSet<String> {
        let text = app.backend.get("/metrics").await.text;
        text.lines().map(|line| line.rsplit_once(' ').unwrap().0.to_owned()).collect()
    };
    let _socket = visit(&app.ana).await;
    // A scrape is itself counted once it is answered.
    series().await;
    let before = series().await;

    let _sockets = join_all(app.users(5).iter().map(visit)).await;

    assert_eq!(series().await, before);
    for name in [
        r#"requests_total{method="POST",route="/v1/conversations/{id}/messages",status="201"}"#,
        r#"requests_total{method="GET",route="unknown",status="404"}"#,
        r#"requests_total{method="OTHER",route="/v1/me",status="405"}"#,
        r#"request_seconds_count{method="GET",route="/v1/search"}"#,
    ] {
        assert_eq!(app.ana.metric(&format!("tidings_http_{name}")).await, 6.0, "{name}");
    }
}

async fn the_manual_lists_every_metric(app: TestApp) {
    let manual = include_str!("../../../docs/deployment.md");
    assert_delivers(&app).await;
    app.ana.await_metric("tidings_sockets", 0.0).await;

    let text = app.backend.get("/metrics").await.text;

    let families: Vec<_> =
        text.lines().filter_map(|line| line.strip_prefix("# TYPE tidings_")?.split_once(' ')).collect();
    assert!(families.contains(&("socket_closes", "counter")), "{text}");
    for (name, kind) in families {
        let name = if kind == "counter" { format!("`{name}_total`") } else { format!("`{name}`") };
        assert!(manual.contains(&name), "docs/deployment.md does not list {name}");
    }
}
