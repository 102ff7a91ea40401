//! The socket protocol: connecting, sending, tokens and heartbeats.

use tokio_tungstenite::tungstenite::Message;

use crate::support::*;

run_on! {
    [sqlite, postgres, postgres_without_redis]: a_message_and_its_count_reach_every_member;
    [sqlite, postgres]:
        pipelined_sends_keep_their_order,
        delivery_takes_no_query_per_recipient,
        an_expired_token_closes_the_socket_unless_refreshed;
    [sqlite]:
        the_upgrade_headers_can_carry_the_token,
        the_first_frame_must_be_a_connect,
        a_socket_that_never_connects_is_closed,
        an_answer_carries_the_id_of_its_request,
        refresh_takes_only_a_good_token_of_the_same_user,
        a_silent_socket_is_closed_and_an_answering_one_is_not;
}

async fn a_message_and_its_count_reach_every_member(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut ana = app.ana.connect().await;
    let mut outsider = app.cyd.connect().await;
    let mut devices = [app.ben.via(0).connect().await, app.ben.via(1).connect().await];
    let nothing = json!({"total": 0, "conversations": [], "truncated": false});
    assert_like!(ana.ready, {"userId": "ana", "resumed": false, "unread": nothing});

    let fields =
        json!({"body": "hi", "clientId": "c", "messageType": "note", "metadata": {"a": 1}, "mentions": ["ben"]});
    let ack = ana.send_message(&chat, fields).await;

    assert_like!(ack, {"type": "ack", "result": {"body": "hi", "clientId": "c", "type": "note", "metadata": {"a": 1}}});
    let event = ana.next().await;
    assert_like!(event, {"type": "message.new", "message": ack["result"]});
    for device in &mut devices {
        assert_eq!(device.next().await, event);
        assert_like!(device.next().await, {
            "type": "unread", "conversationId": chat.id, "delta": 1, "count": 1, "mentions": 1, "total": 1,
        });
    }
    assert_like!([ana.drain().await, outsider.drain().await], [[], []]);
}

async fn pipelined_sends_keep_their_order(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ana.connect().await;

    for id in 1..=50 {
        socket.send(json!({"type": "send", "id": id, "conversationId": chat.id, "body": id.to_string()})).await;
    }

    for _ in 1..=50 {
        let ack = socket.next_of("ack").await;
        assert_like!(ack["result"], {"seq": ack["id"], "body": ack["id"].to_string()});
    }
}

async fn delivery_takes_no_query_per_recipient(app: TestApp) {
    let users: Vec<_> = app.users(60).iter().map(|user| user.via(0)).collect();
    let chat = app.ana.group(&users).await;
    let mut sockets = join_all(users.iter().map(Client::connect)).await;
    let writes = r#"tidings_database_queries_total{pool="write"}"#;
    let queries = async || app.ana.queries().await + app.ana.metric(writes).await;
    let before = queries().await;

    app.ana.send(&chat, "to everyone").await;

    for socket in &mut sockets {
        assert_like!(socket.next_of("unread").await, {"count": 1});
    }
    let used = queries().await - before;
    assert!((1.0..30.0).contains(&used), "{used} queries for 60 recipients");
}

async fn an_expired_token_closes_the_socket_unless_refreshed(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    // The leeway keeps this token good for three or four more seconds.
    let expiring = app.ben.with_token(&token_expiring_in("ben", -1));
    let (mut refreshed, mut stale) = tokio::join!(expiring.connect(), expiring.connect());
    assert_like!(refreshed.request(json!({"type": "refresh", "token": app.ben.token})).await, {"type": "ack"});

    assert_eq!(stale.close_code().await, 4401);

    let message = app.ana.send(&chat, "still there?").await;
    assert_like!(refreshed.next().await, {"message": message});
    assert_like!(refreshed.send_message(&chat, json!({"body": "yes"})).await, {"type": "ack"});
    assert_like!(app.ben.resume(&stale.cursor).await.replayed, [{"message": message}, {"message": {"body": "yes"}}]);
}

async fn the_upgrade_headers_can_carry_the_token(app: TestApp) {
    let bearer = format!("Bearer {}", app.ana.token.as_ref().unwrap());
    let mut socket = app.anonymous.with_header("authorization", &bearer).open_socket().await;
    socket.send(json!({"type": "connect"})).await;
    assert_like!(socket.next().await, {"type": "ready", "userId": "ana"});

    assert_eq!(app.anonymous.begin_connect(None).await.close_code().await, 4401);
}

async fn the_first_frame_must_be_a_connect(app: TestApp) {
    for first in [
        Message::text("not json"),
        Message::text(r#"{"type": "ping"}"#),
        Message::text(r#"{"type": "connect", "token": 7}"#),
        Message::binary(vec![1, 2, 3]),
    ] {
        let mut socket = app.ana.open_socket().await;
        socket.send_raw(first.clone()).await.unwrap();
        assert_eq!(socket.close_code().await, 4400, "{first:?}");
    }
}

async fn a_socket_that_never_connects_is_closed(app: TestApp) {
    assert_eq!(app.ana.open_socket().await.close_code().await, 4400);
}

async fn an_answer_carries_the_id_of_its_request(app: TestApp) {
    let chat = app.ana.group([]).await;
    let mut socket = app.ana.connect().await;

    for id in [json!(0), json!("a-1"), json!(u64::MAX)] {
        socket.send(json!({"type": "read", "id": id, "conversationId": chat.id})).await;
        assert_like!(socket.next().await, {"type": "ack", "id": id});
        socket.send(json!({"type": "read", "id": id, "conversationId": UNKNOWN_ID})).await;
        assert_like!(socket.next().await, {"type": "error", "id": id, "code": "NOT_FOUND"});
    }
}

async fn refresh_takes_only_a_good_token_of_the_same_user(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ana.connect().await;

    for token in [json!(app.ben.token), json!(SERVER_KEY), json!("nonsense"), json!(token_expiring_in("ana", -60))] {
        assert_like!(socket.request(json!({"type": "refresh", "token": token})).await, {"type": "error"});
    }

    assert_like!(socket.send_message(&chat, json!({"body": "hi"})).await, {"result": {"senderId": "ana"}});
}

async fn a_silent_socket_is_closed_and_an_answering_one_is_not(setup: Setup) {
    let app = setup.with("TIDINGS_HEARTBEAT", "500ms").start().await;
    let mut answering = app.ana.connect().await;
    let mut silent = app.ben.connect().await;

    for _ in 0..5 {
        answering.heartbeat().await;
    }

    answering.send(json!({"type": "ping"})).await;
    assert_like!(answering.next().await, {"type": "pong"});
    assert_eq!(silent.close_code().await, 4408);
    drop((answering, silent));
    app.ana.await_metric("tidings_sockets", 0.0).await;
}
