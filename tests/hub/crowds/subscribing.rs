//! Tests following an open group over a socket: the catch-up, what a viewer is sent, their count, and slow viewers.

use crate::support::*;
use crate::tenancy::{configure, guest};

run_on! {
    [sqlite, postgres]:
        a_viewer_gets_messages_and_nothing_about_members,
        subscribing_during_a_flood_has_no_gap_and_no_repeat,
        a_long_catch_up_keeps_the_newest_and_says_so,
        a_member_who_subscribes_gets_each_message_once,
        joining_and_leaving_neither_repeats_nor_loses_a_message,
        the_count_is_of_users_on_all_nodes,
        viewing_writes_nothing,
        a_slow_viewer_skips_messages_and_is_told;
    [sqlite]:
        only_an_open_group_can_be_subscribed_to,
        a_socket_holds_twenty_subscriptions;
}

/// Creates an open group that Ana owns.
pub async fn open_room(app: &TestApp) -> Chat {
    app.backend.create(json!({"type": "group", "visibility": "open", "memberIds": ["ana"]})).await
}

/// Returns what has come so far, without the counts of viewers, which come by the clock.
pub async fn events(socket: &mut Socket) -> Vec<Value> {
    socket.drain().await.into_iter().filter(|frame| frame["type"] != "viewers").collect()
}

fn seqs(frames: &[Value]) -> Vec<i64> {
    of_type(frames, "message.new").iter().map(|frame| frame["message"]["seq"].as_i64().unwrap()).collect()
}

async fn a_viewer_gets_messages_and_nothing_about_members(app: TestApp) {
    let room = open_room(&app).await;
    app.ana.send_many(&room, 3).await;
    let mut viewer = app.ben.connect().await;

    let ack = viewer.subscribe(&room, Some(1)).await;
    let expected = json!({"id": room.id, "members": [], "memberCount": 1, "me": null, "lastSeq": 3, "truncated": false, "viewerCount": 1});
    assert_like!(ack, {"type": "ack", "result": expected});
    assert_eq!(seqs(&events(&mut viewer).await), [2, 3]);

    let message = app.ana.send(&room, "live").await;
    app.ana.edit(&message, json!({"body": "edited"})).await;
    app.ana.read_all(&room).await;
    app.ana.delete_message(&message).await;
    app.ana.patch(&room.path(""), json!({"title": "Final"})).await.ok();
    assert_like!(events(&mut viewer).await, [
        {"type": "message.new"},
        {"type": "message.updated"},
        {"type": "message.deleted"},
        {"type": "conversation.updated", "conversation": {"title": "Final", "members": [], "memberCount": 1}},
    ]);

    let message = app.ana.send(&room, "react to this").await;
    app.ana.add(&room, &app.cyd).await;
    let mut frames = viewer.through(|frame| frame["type"] == "conversation.memberCount").await;
    assert_like!(frames.last(), {"conversationId": room.id, "memberCount": 2});
    app.cyd.react(&message, "👍").await;
    frames.extend(viewer.through(|frame| frame["type"] == "message.reactions").await);
    assert_like!(frames.last(), {"messageId": message["id"], "reactions": [{"emoji": "👍", "count": 1}]});
    assert!(!json!(frames).to_string().contains("cyd"), "{frames:?}");

    let ack = viewer.request(json!({"type": "unsubscribe", "conversationId": room.id})).await;
    assert_like!(ack, {"type": "ack", "result": null});
    app.ana.send(&room, "unseen").await;
    assert_like!(events(&mut viewer).await, []);
    assert_like!(app.ben.unread().await, {"total": 0});
}

async fn subscribing_during_a_flood_has_no_gap_and_no_repeat(app: TestApp) {
    let room = open_room(&app).await;
    let last_seq = 150;
    let watch = async |(index, user): (usize, &Client)| {
        let own = user.group([]).await;
        let mut socket = user.connect().await;
        // Each waits for another point in the flood. Its own messages make the socket's cursor move meanwhile.
        while user.get(&room.path("?view=true")).await.ok()["lastSeq"].as_u64() < Some(index as u64 * 10) {}
        socket.send(json!({"type": "send", "conversationId": own.id, "body": "own"})).await;
        socket.send(json!({"type": "subscribe", "conversationId": room.id, "after": 0})).await;
        let mut frames = socket.through(|frame| frame["message"]["seq"] == last_seq).await;
        frames.extend(events(&mut socket).await);

        let positions: Vec<_> = frames.iter().filter_map(|frame| frame["cursor"].as_str()).map(position_of).collect();
        assert!(positions.is_sorted(), "a cursor went back: {positions:?}");
        frames.retain(|frame| conversation_of(frame) == Some(&room.id));
        assert_eq!(seqs(&frames), Vec::from_iter(1..=last_seq));
    };

    let users = app.users(12);
    tokio::join!(app.ana.send_many(&room, last_seq as usize), join_all(users.iter().enumerate().map(watch)));
}

/// Clients must treat a cursor as opaque. This test knows that it begins with the position in the log.
fn position_of(cursor: &str) -> Vec<u8> {
    use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
    BASE64_URL_SAFE_NO_PAD.decode(cursor).unwrap()[..8].to_vec()
}

async fn a_long_catch_up_keeps_the_newest_and_says_so(app: TestApp) {
    let room = open_room(&app).await;
    app.ana.send_many(&room, 205).await;
    let mut viewer = app.ben.connect().await;

    for (after, truncated, first) in
        [(0, true, 6), (5, false, 6), (204, false, 205), (205, false, 206), (900, false, 206)]
    {
        assert_like!(viewer.subscribe(&room, Some(after)).await, {"result": {"truncated": truncated}});
        assert_eq!(seqs(&events(&mut viewer).await), Vec::from_iter(first..=205), "after {after}");
    }

    for _ in 0..8 {
        app.ana.send(&room, &"x".repeat(60_000)).await;
    }
    let mut late = app.cyd.connect().await;
    assert_like!(late.subscribe(&room, Some(205)).await, {"result": {"truncated": true}});
    assert_eq!(seqs(&events(&mut late).await), Vec::from_iter(209..=213));
}

async fn a_member_who_subscribes_gets_each_message_once(app: TestApp) {
    let room = open_room(&app).await;
    app.ana.add(&room, &app.ben).await;
    app.ana.send_many(&room, 2).await;
    let cursor = app.ben.cursor().await;
    app.ana.send(&room, "replayed").await;
    let mut socket = app.ben.resume(&cursor).await;
    app.ana.send(&room, "live, before").await;

    assert_like!(socket.subscribe(&room, Some(1)).await, {"result": {"me": {"unreadCount": 4}, "members": [{"role": "owner"}, {"role": "member"}]}});
    assert_like!(socket.subscribe(&room, None).await, {"result": {"viewerCount": 1}});
    app.ana.send(&room, "live, after").await;

    assert_eq!(seqs(&socket.replayed), [3]);
    assert_eq!(seqs(&events(&mut socket).await), [4, 2, 5]);
}

async fn joining_and_leaving_neither_repeats_nor_loses_a_message(app: TestApp) {
    let room = open_room(&app).await;
    let mut socket = app.ben.connect().await;
    socket.subscribe(&room, None).await;

    app.ana.send(&room, "as a viewer").await;
    app.ben.call("POST", &room.path("/join")).await.ok();
    app.ana.send(&room, "as a member").await;
    app.ben.remove(&room, &app.ben).await;
    app.ana.send(&room, "as a viewer again").await;

    let frames = events(&mut socket).await;
    assert_eq!(seqs(&frames), [1, 2, 3]);
    assert_like!(of_type(&frames, "unread"), [{"count": 1}, {"count": 0}]);
    assert_like!(of_type(&frames, "unsubscribed"), []);
}

async fn the_count_is_of_users_on_all_nodes(app: TestApp) {
    let room = open_room(&app).await;
    let users = app.users(4);
    let mut sockets = join_all(users.iter().chain([&users[0]]).map(Client::connect)).await;
    for socket in &mut sockets {
        socket.subscribe(&room, None).await;
    }
    let is_count = |count: usize| move |frame: &Value| frame["type"] == "viewers" && frame["count"] == count;

    for socket in &mut sockets {
        socket.through(is_count(4)).await;
    }
    sockets[1].request(json!({"type": "unsubscribe", "conversationId": room.id})).await;
    sockets.truncate(2);
    sockets[0].through(is_count(1)).await;
}

async fn viewing_writes_nothing(app: TestApp) {
    configure(&app, json!({"guestsEnabled": true})).await;
    let room = open_room(&app).await;
    let message = app.ana.send(&room, "hello").await;
    let head = "SELECT max(clock) FROM heads";
    let clock = app.database.number(head).await;

    let visitor = guest(&app, "0b6f1c1e-0000-4000-8000-000000000001", "visitor");
    for viewer in [&app.cyd, &visitor] {
        let mut socket = viewer.connect().await;
        assert_like!(socket.subscribe(&room, Some(0)).await, {"type": "ack"});
        assert_like!(socket.next_of("message.new").await, {"message": {"id": message["id"]}});
        socket.next_of("viewers").await;
    }
    // Ana is a member, so her visit is stored. It comes through the same node, and so after any of theirs.
    app.backend.via(0).await_metric("tidings_sockets", 0.0).await;
    drop(app.ana.connect().await);
    eventually("Ana has been seen", async || app.database.count("last_seen WHERE user_id = 'ana'").await == 1).await;

    assert_eq!(app.database.count("last_seen").await, 1);
    assert_eq!(app.database.count("users").await, 1);
    assert_eq!(app.database.count("past_members").await, 0);
    assert_eq!(app.database.number(head).await, clock);
}

async fn a_slow_viewer_skips_messages_and_is_told(app: TestApp) {
    let room = open_room(&app).await;
    let mut slow = app.cyd.connect_narrow().await;
    let mut quick = app.user("dee").connect().await;
    slow.subscribe(&room, None).await;
    quick.subscribe(&room, None).await;

    // A member's socket would be closed for half as much.
    for seq in 1..=60 {
        app.ana.send(&room, &"x".repeat(50_000)).await;
        assert_like!(quick.next_of("message.new").await, {"message": {"seq": seq}});
    }

    let mut frames = events(&mut slow).await;
    app.ana.send(&room, "caught up").await;
    frames.extend(events(&mut slow).await);
    let received = seqs(&frames);
    assert!(received.len() < 30 && received.last() == Some(&61), "{received:?}");

    // The kernel takes more bytes now and then, so there may be several gaps. Each must have its `skipped` frame.
    let runs: Vec<_> = frames.split(|frame| frame["type"] == "skipped").map(seqs).collect();
    assert_eq!(received[0], 1);
    for run in runs {
        assert!(run.windows(2).all(|pair| pair[1] == pair[0] + 1), "{received:?}");
    }
}

async fn only_an_open_group_can_be_subscribed_to(app: TestApp) {
    let public = app.backend.create(json!({"type": "group", "visibility": "public", "memberIds": ["ana"]})).await;
    let direct = app.ana.direct(&app.cyd).await;
    let unknown = Chat { id: UNKNOWN_ID.into() };
    let mut stranger = app.ben.connect().await;

    for chat in [&public, &direct, &unknown] {
        assert_like!(stranger.subscribe(chat, Some(0)).await, {"type": "error", "code": "NOT_FOUND"});
    }
    assert_like!(app.ana.connect().await.subscribe(&public, None).await, {"code": "FORBIDDEN"});
    assert_like!(stranger.subscribe(&open_room(&app).await, Some(-1)).await, {"code": "INVALID_REQUEST"});
    app.ana.send(&public, "unseen").await;
    assert_like!(events(&mut stranger).await, []);
}

async fn a_socket_holds_twenty_subscriptions(app: TestApp) {
    let rooms = join_all((0..21).map(|_| open_room(&app))).await;
    let mut socket = app.ben.connect().await;
    for room in &rooms[..20] {
        assert_like!(socket.subscribe(room, None).await, {"type": "ack"});
    }

    assert_like!(socket.subscribe(&rooms[20], None).await, {"code": "INVALID_REQUEST"});
    assert_like!(socket.subscribe(&rooms[0], Some(0)).await, {"type": "ack"});
    app.backend.patch(&rooms[0].path(""), json!({"visibility": "private"})).await.ok();
    assert_like!(socket.subscribe(&rooms[20], None).await, {"type": "ack"});
}
