//! `GET /v1/events`, for clients that cannot keep a socket.

use crate::support::*;

run_on! {
    [sqlite, postgres, postgres_without_redis]: a_waiting_poll_returns_what_the_socket_gets;
    [sqlite, postgres]:
        a_poll_without_a_cursor_gives_the_starting_point,
        a_poll_with_nothing_for_its_user_ends_empty,
        a_long_backlog_comes_in_parts,
        waiting_polls_hold_no_database_connection,
        a_steady_poller_is_loaded_once;
    [sqlite]: an_abandoned_poll_stops_waiting;
}

const WAITING: &str = "tidings_waiting_polls";

/// Starts a long poll, and runs `write` once the server holds it.
async fn poll_across(user: &Client, cursor: &str, write: impl Future<Output = Value>) -> Value {
    let write_later = async {
        user.await_metric(WAITING, 1.0).await;
        write.await
    };
    tokio::join!(user.poll(cursor, 55), write_later).0
}

async fn a_waiting_poll_returns_what_the_socket_gets(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let foreign = app.ana.direct(&app.cyd).await;
    let mut socket = app.ben.via(0).connect().await;

    let answer = poll_across(&app.ben, &socket.cursor, async {
        app.ana.send(&foreign, "not for Ben").await;
        app.ana.send(&chat, "for Ben").await
    })
    .await;

    assert_like!(answer, {"events": [socket.next().await], "hasMore": false, "resumed": true, "unread": {"total": 1}});
    assert_like!(app.ben.poll(answer["cursor"].text(), 0).await, {"events": [], "resumed": true});
}

async fn a_poll_without_a_cursor_gives_the_starting_point(app: TestApp) {
    let on_an_empty_log = app.ben.cursor().await;
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send(&chat, "before").await;

    let start = app.ben.get("/v1/events?wait=55").await.ok();

    assert_like!(start, {"events": [], "hasMore": false, "resumed": false, "unread": {"total": 1}});
    let message = app.ana.send(&chat, "after").await;
    assert_like!(app.ben.via(0).poll(start["cursor"].text(), 0).await, {"events": [{"message": message}]});
    assert_eq!(app.ben.catch_up(&on_an_empty_log).await["events"].list().len(), 3);
}

async fn a_poll_with_nothing_for_its_user_ends_empty(app: TestApp) {
    let cursor = app.ben.cursor().await;
    app.ana.direct(&app.cyd).await;

    let answer = app.ben.poll(&cursor, 1).await;

    // The cursor passes the events of others, or an idle user's would expire.
    assert_like!(answer, {"events": [], "hasMore": false, "resumed": true, "cursor": app.ben.cursor().await});
}

async fn a_long_backlog_comes_in_parts(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let cursor = app.ben.cursor().await;
    let users = app.users(1200);
    for batch in users.chunks(600) {
        let ids: Vec<_> = batch.iter().map(|user| &user.id).collect();
        app.ana.post(&chat.path("/members"), json!({"memberIds": ids})).await.ok();
    }

    assert_eq!(app.ben.poll(&cursor, 0).await["hasMore"], true);

    let events = app.ben.catch_up(&cursor).await["events"].take();
    let mut added = pluck(events.list(), "/member/user/id");
    assert_eq!(added.len(), users.len());
    added.sort_by_key(Value::to_string);
    added.dedup();
    assert_eq!(added.len(), users.len());
}

async fn waiting_polls_hold_no_database_connection(app: TestApp) {
    let users: Vec<_> = app.users(40).iter().map(|user| user.via(1)).collect();
    let chat = app.ana.group(&users).await;
    let cursor = app.ana.cursor().await;

    let (answers, message) = tokio::join!(join_all(users.iter().map(|user| user.poll(&cursor, 55))), async {
        app.ben.await_metric(WAITING, 40.0).await;
        app.ben.await_idle_readers().await;
        app.ana.send(&chat, "wake up").await
    });

    for answer in answers {
        assert_like!(answer, {"events": [{"message": message}], "unread": {"total": 1}});
    }
}

async fn a_steady_poller_is_loaded_once(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut cursor = app.ben.cursor().await;
    let loads = app.ben.metric("tidings_state_loads_total").await;
    assert!(loads > 0.0);

    for round in 1..=6 {
        let send = app.ana.send(&chat, "hi");
        let answer = if round % 2 == 0 {
            poll_across(&app.ben, &cursor, send).await
        } else {
            send.await;
            app.ben.poll(&cursor, 0).await
        };
        assert_like!(answer, {"events": [{"message": {"seq": round}}], "unread": {"total": round}});
        cursor = answer["cursor"].text().to_owned();
    }

    assert_eq!(app.ben.metric("tidings_state_loads_total").await, loads);
}

async fn an_abandoned_poll_stops_waiting(app: TestApp) {
    let cursor = app.ben.cursor().await;

    tokio::select! {
        answer = app.ben.poll(&cursor, 55) => panic!("the poll did not wait: {answer}"),
        () = app.ben.await_metric(WAITING, 1.0) => {}
    }

    app.ben.await_metric(WAITING, 0.0).await;
}
