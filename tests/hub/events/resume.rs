//! Cursors: reconnecting without losing or repeating an event.

use std::cell::Cell;

use crate::support::*;

run_on! {
    [sqlite, postgres, postgres_without_redis]: a_reader_that_keeps_reconnecting_gets_each_message_once;
    [sqlite, postgres]:
        replay_repeats_the_live_events_from_any_cursor,
        long_conversations_are_replayed_from_any_cursor,
        replay_shows_messages_as_they_are_now,
        replay_starts_where_the_user_joined,
        a_snapshot_and_its_cursor_leave_no_gap,
        a_pong_never_overtakes_an_event,
        an_unreadable_or_foreign_cursor_starts_afresh,
        an_expired_cursor_starts_afresh,
        a_backlog_larger_than_the_queue_is_replayed,
        users_who_resume_together_each_get_their_own_events_in_few_queries;
}

fn messages_in(frames: &[Value]) -> Vec<Value> {
    pluck(&of_type(frames, "message.new"), "/message")
}

/// Each writer sends `count` messages while `read` runs. Gives the acknowledged ones in order.
async fn write_during(writers: &[Client], chat: &Chat, count: usize, mut read: impl AsyncFnMut()) -> Vec<Value> {
    let done = Cell::new(false);
    let write = async {
        let sent = join_all(writers.iter().map(|writer| writer.send_many(chat, count))).await;
        done.set(true);
        sent.concat()
    };
    let keep_reading = async {
        while !done.get() {
            read().await;
        }
    };
    let (mut sent, ()) = tokio::join!(write, keep_reading);
    sent.sort_by_key(|message| message["seq"].number());
    sent
}

async fn a_reader_that_keeps_reconnecting_gets_each_message_once(app: TestApp) {
    let writers = app.users(20);
    let chat = app.ben.group(&writers).await;
    let mut cursor = app.ben.cursor().await;
    let mut frames = Vec::new();
    let mut visits = 0;

    let acknowledged = write_during(&writers, &chat, 20, async || {
        visits += 1;
        let mut socket = app.ben.via(visits).resume(&cursor).await;
        frames.append(&mut socket.replayed);
        assert_eq!(socket.ready["unread"]["total"], frames.len());
        // Some visits end at `ready`, and the others in the live stream.
        for _ in 0..visits % 3 {
            if frames.len() < 400 {
                frames.push(socket.next_of("message.new").await);
            }
        }
        cursor = socket.cursor;
    })
    .await;

    frames.extend(app.ben.resume(&cursor).await.replayed);
    assert_eq!(pluck(&messages_in(&frames), "/id"), pluck(&acknowledged, "/id"));
}

async fn replay_repeats_the_live_events_from_any_cursor(mut app: TestApp) {
    let mut socket = app.ben.connect().await;
    let start = socket.cursor.clone();
    let chat = app.ana.group([&app.ben]).await;
    app.ana.add(&chat, &app.cyd).await;
    // Sent together, so that some cursors point into the middle of a batch.
    join_all((0..6).map(|_| app.ana.send(&chat, "hi"))).await;
    app.ben.read_all(&chat).await;
    app.ben.mark_unread(&chat, 6).await;
    app.ana.set_role(&chat, &app.cyd, "admin").await;
    app.ana.patch(&chat.path(""), json!({"title": "Renamed"})).await.ok();
    let mut live = socket.drain().await;
    live.retain(|frame| frame["type"] != "unread");
    assert_eq!(live.len(), 12);
    let outline = |events: &[Value]| (pluck(events, "/type"), pluck(events, "/cursor"), messages_in(events));

    app.restart().await;

    for (seen, cursor) in [json!(start)].into_iter().chain(pluck(&live, "/cursor")).enumerate() {
        let replayed = app.ben.via(seen).resume(cursor.text()).await.replayed;
        assert_eq!(outline(&replayed), outline(&live[seen..]));
        assert_eq!(app.ben.via(seen + 1).catch_up(cursor.text()).await["events"].list(), replayed);
    }
}

async fn replay_shows_messages_as_they_are_now(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let cursor = app.ben.cursor().await;
    let typo = app.ana.send(&chat, "withdrawn 1").await;
    let regret = app.ana.send(&chat, "withdrawn 2").await;
    let edited = app.ana.edit(&typo, json!({"body": "corrected"})).await;
    app.ana.delete_message(&regret).await;

    let replayed = app.ben.resume(&cursor).await.replayed;

    assert_like!(messages_in(&replayed), [edited, {"id": regret["id"], "body": null}]);
    assert!(!json!(replayed).to_string().contains("withdrawn"), "{replayed:?}");
}

async fn replay_starts_where_the_user_joined(app: TestApp) {
    let cursor = app.ben.cursor().await;
    let chat = app.ana.group([&app.ben]).await;
    app.ana.send(&chat, "first stay").await;
    app.ana.remove(&chat, &app.ben).await;
    app.ana.send(&chat, "away").await;
    app.ana.add(&chat, &app.ben).await;
    let message = app.ana.send(&chat, "second stay").await;

    let mut replayed = app.ben.resume(&cursor).await.replayed;

    // `conversation.added` resets the conversation, so the removal before it is optional.
    replayed.retain(|event| event["type"] != "conversation.removed");
    assert_like!(replayed, [{"type": "conversation.added"}, {"type": "message.new", "message": message}]);
}

async fn a_snapshot_and_its_cursor_leave_no_gap(app: TestApp) {
    let writers = app.users(4);
    let chat = app.ben.group(&writers).await;
    app.backend.send(&chat, "first").await;
    let mut snapshots = Vec::new();

    write_during(&writers, &chat, 15, async || {
        for (path, last_seq) in [
            ("/v1/conversations", "/items/0/lastSeq"),
            (&chat.path("/messages?limit=1"), "/items/0/seq"),
            ("/v1/unread", "/total"),
        ] {
            let page = app.ben.get(path).await.ok();
            snapshots.push((page.pointer(last_seq).unwrap().number(), page["cursor"].text().to_owned()));
        }
    })
    .await;

    snapshots.dedup();
    for (last_seq, cursor) in snapshots {
        let missed = messages_in(app.ben.via(0).catch_up(&cursor).await["events"].list());
        assert_eq!(pluck(&missed, "/seq"), Vec::from_iter(last_seq + 1..=61));
    }
}

async fn a_pong_never_overtakes_an_event(app: TestApp) {
    let writers = app.users(4);
    let chat = app.ben.group(&writers).await;
    let mut socket = app.ben.connect().await;
    let mut received = 0;
    let mut pongs = Vec::new();

    write_during(&writers, &chat, 10, async || {
        socket.send(json!({"type": "ping"})).await;
        received += messages_in(&socket.through(|frame| frame["type"] == "pong").await).len();
        pongs.push((received, socket.cursor.clone()));
    })
    .await;

    pongs.dedup();
    for (received, cursor) in pongs {
        assert_eq!(received + app.ben.catch_up(&cursor).await["events"].list().len(), 40);
    }
}

/// Asserts one `resumed: false` on each transport, with nothing replayed, and then live delivery.
async fn assert_starts_afresh(app: &TestApp, chat: &Chat, cursor: &str) {
    let total = app.ben.unread().await["total"].clone();
    let mut socket = app.ben.begin_connect(Some(cursor)).await;
    assert_like!(socket.next().await, {"type": "ready", "resumed": false, "unread": {"total": total}});
    let answer = app.ben.poll(cursor, 55).await;
    assert_like!(answer, {"resumed": false, "events": [], "unread": {"total": total}});

    let (polled, message) = tokio::join!(app.ben.poll(answer["cursor"].text(), 55), app.ana.send(chat, "live"));

    assert_like!(socket.next().await, {"type": "message.new", "message": message});
    assert_like!(polled, {"resumed": true, "events": [{"message": message}]});
}

async fn an_unreadable_or_foreign_cursor_starts_afresh(setup: Setup) {
    let (app, other) = tokio::join!(setup.clone().start(), setup.start());
    let chat = app.ana.direct(&app.ben).await;
    let other_chat = other.ana.direct(&other.ben).await;
    app.ana.send_many(&chat, 3).await;
    let within_the_log = other.ben.cursor().await;
    other.ana.send_many(&other_chat, 20).await;
    let ahead_of_the_log = other.ben.cursor().await;

    for cursor in [&within_the_log, &ahead_of_the_log, "nonsense", "-1", "北京\0", &"9".repeat(500)] {
        assert_starts_afresh(&app, &chat, cursor).await;
    }
}

async fn an_expired_cursor_starts_afresh(setup: Setup) {
    let app = setup.with("TIDINGS_EVENT_RETENTION", "1s").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let old = app.ben.cursor().await;
    app.ana.send_many(&chat, 3).await;
    let head = app.ben.cursor().await;

    eventually("the log is pruned", async || app.database.count("log").await == 1).await;

    // A cursor that has missed nothing stays good, however old it is.
    assert_like!(app.ben.resume(&head).await.replayed, []);
    assert_starts_afresh(&app, &chat, &old).await;
    assert_eq!(app.ben.history(&chat).await.len(), 4);
}

async fn a_backlog_larger_than_the_queue_is_replayed(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let cursor = app.ben.cursor().await;
    // Three times the 1 MiB that a socket may have queued.
    let body = "x".repeat(64 * 1024);
    for _ in 0..48 {
        app.ana.send(&chat, &body).await;
    }

    let socket = app.ben.begin_connect(Some(&cursor)).await;
    app.ana.send(&chat, "sent during the replay").await;
    let mut socket = socket.until_ready().await;

    assert_eq!(socket.ready["resumed"], true);
    let live = socket.drain().await;
    assert_eq!(pluck(&messages_in(&[socket.replayed, live].concat()), "/seq"), Vec::from_iter(1..=49));
}

/// Long enough to pass several of the marks that lead from a cursor into a history.
async fn long_conversations_are_replayed_from_any_cursor(app: TestApp) {
    let early = app.ana.direct(&app.ben).await;
    let late = app.ana.group([]).await;
    app.ana.send_many(&late, 40).await;
    let mut cursor = app.ben.cursor().await;
    let mut socket = app.ben.connect().await;
    let mut sent = app.ana.send_many(&early, 3).await;
    app.ana.add(&late, &app.ben).await;
    for _ in 0..66 {
        sent.extend([app.ana.send(&early, "one").await, app.ana.send(&late, "other").await]);
    }

    for done in 0..sent.len() {
        let replayed = app.ben.catch_up(&cursor).await;
        assert_eq!(pluck(&messages_in(replayed["events"].list()), "/id"), pluck(&sent[done..], "/id"));
        cursor = socket.next_of("message.new").await["cursor"].text().to_owned();
    }
}

async fn users_who_resume_together_each_get_their_own_events_in_few_queries(setup: Setup) {
    let app = setup.tapped().start().await;
    let users: Vec<_> = app.users(200).iter().map(|user| user.via(0)).collect();
    let room = app.ana.group(&users[..150]).await;
    let early = app.ana.cursor().await;
    let chats = join_all(users.iter().map(|user| app.ana.direct(user))).await;
    let late = app.ana.cursor().await;
    join_all(chats.iter().zip(&users).map(|(chat, user)| app.ana.send(chat, &user.id))).await;
    app.ana.send_many(&room, 2).await;
    app.ana.remove(&room, &users[1]).await;
    let cursor = |index: usize| if index.is_multiple_of(2) { &early } else { &late };
    let before = app.ana.queries().await;

    let sockets = join_all(users.iter().enumerate().map(|(index, user)| user.resume(cursor(index)))).await;

    assert!(app.ana.queries().await - before < 2.0 * users.len() as f64);
    for (index, (socket, user)) in sockets.iter().zip(&users).enumerate() {
        let polled = user.catch_up(cursor(index)).await;
        assert_eq!((&json!(socket.replayed), &socket.ready["unread"]), (&polled["events"], &polled["unread"]));
        assert_eq!(messages_in(&socket.replayed)[0]["body"], user.id);
    }
}
