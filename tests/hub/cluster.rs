//! Several nodes on one database, and what outlasts a process.

use crate::support::*;

run_on! {
    [postgres, postgres_without_redis]:
        a_write_on_one_node_is_read_on_the_other,
        a_client_moves_on_when_its_node_is_gone,
        a_node_that_was_paused_catches_up_in_order;
    [postgres]: installations_that_share_redis_stay_apart;
    [sqlite, postgres]: acknowledged_writes_outlast_a_kill;
}

async fn a_write_on_one_node_is_read_on_the_other(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    // With a socket open, Ben's node could answer from memory that lags.
    let _socket = app.ben.connect().await;

    for count in (1..=30).step_by(3) {
        app.ana.send(&chat, "hi").await;
        assert_eq!(app.ben.unread().await["total"], count);
        app.ana.send(&chat, "hi").await;
        assert_eq!(app.ben.get("/v1/events").await.ok()["unread"]["total"], count + 1);
        app.ana.send(&chat, "hi").await;
        assert_eq!(app.ben.connect().await.ready["unread"]["total"], count + 2);
    }
}

async fn a_client_moves_on_when_its_node_is_gone(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let cursor = app.ben.connect().await.cursor;

    app.nodes[1].kill();
    let missed = app.ana.send(&chat, "while it was down").await;
    let mut socket = app.ben.via(0).resume(&cursor).await;
    assert_like!(socket.replayed, [{"message": missed}]);

    app.restart_node(1).await;
    let message = app.ana.via(1).send(&chat, "through the new process").await;
    assert_like!(socket.drain().await, [{"message": message}, {"type": "unread", "count": 2}]);
}

async fn a_node_that_was_paused_catches_up_in_order(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ben.connect().await;

    app.nodes[1].signal("STOP");
    let mut sent = app.ana.send_many(&chat, 10).await;
    app.nodes[1].signal("CONT");
    // The node's own write must wait its turn behind those it has not seen.
    sent.push(app.ana.via(1).send(&chat, "after the pause").await);

    let frames = socket.drain().await;
    assert_eq!(pluck(&of_type(&frames, "message.new"), "/message"), sent);
    assert_like!(frames.last(), {"type": "unread", "count": 11});
}

async fn installations_that_share_redis_stay_apart(setup: Setup) {
    let (app, other) = tokio::join!(setup.clone().start(), setup.start());
    let mut socket = app.ben.connect().await;

    // The same users, keys and log positions: only the database differs.
    other.ana.send_many(&other.ana.direct(&other.ben).await, 3).await;
    let chat = app.ana.direct(&app.ben).await;

    assert_like!(socket.drain().await, [{"type": "conversation.added", "conversation": {"id": chat.id}}]);
}

async fn acknowledged_writes_outlast_a_kill(mut app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let messages = app.ana.send_many(&chat, 3).await;
    app.ben.read_to(&chat, 1).await;
    let before = app.ben.conversation(&chat).await;

    app.restart().await;

    assert_eq!(app.ben.conversation(&chat).await, before);
    assert_eq!(app.ben.history(&chat).await, messages);
    assert_like!(app.ana.send(&chat, "and on").await, {"seq": 4});
}
