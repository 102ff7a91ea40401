//! One node writes a tenant's commands for the others, and they do without it when it fails.

mod every_command;
mod faults;

use crate::support::*;

run_on! {
    [postgres]:
        a_follower_gets_the_leaders_results_and_refusals,
        a_frozen_leader_writes_nothing_when_it_wakes,
        a_message_whose_answer_is_lost_is_stored_once,
        a_sockets_sends_keep_their_order_with_several_requests_under_way,
        one_client_id_on_both_nodes_at_once_makes_one_message,
        a_removal_or_a_block_on_a_follower_stops_the_leaders_next_send,
        a_flood_through_a_follower_waits_its_turn_at_the_leader,
        cold_conversations_keep_their_counts_while_they_are_loaded_ahead;
}

/// The first node has run longest, so it leads whenever it writes. Ben calls the other.
pub async fn led_by_the_first(setup: Setup) -> TestApp {
    let mut app = setup.start().await;
    app.restart_node(1).await;
    for node in [&app.ana, &app.ben] {
        node.await_metric("tidings_redis_up", 1.0).await;
    }
    app
}

async fn forwarded(app: &TestApp) -> f64 {
    app.ben.metric("tidings_forwarded_commands_total").await
}

/// A conversation of Ana and Ben, whose last message Ben's node has had the leader write.
pub async fn following(app: &TestApp) -> Chat {
    let chat = app.ana.direct(&app.ben).await;
    await_following(app, &chat).await;
    chat
}

async fn await_following(app: &TestApp, chat: &Chat) {
    eventually("Ben's node follows", async || {
        app.ana.send(chat, "from the leader").await;
        let before = forwarded(app).await;
        app.ben.send(chat, "through the leader").await;
        forwarded(app).await > before
    })
    .await;
}

async fn bodies(app: &TestApp, chat: &Chat, body: &str) -> usize {
    app.ben.history(chat).await.iter().filter(|message| message["body"] == body).count()
}

async fn a_follower_gets_the_leaders_results_and_refusals(setup: Setup) {
    let app = led_by_the_first(setup).await;
    let chat = following(&app).await;
    let parent = app.ana.send(&chat, "a question").await;
    let fields =
        json!({"body": "yes", "clientId": "1", "replyTo": parent["id"], "mentions": ["ana"], "metadata": {"a": [1.5]}});

    let sent = app.ben.send_with(&chat, fields.clone()).await;

    assert_eq!(app.ben.history(&chat).await.last(), Some(&sent));
    assert_eq!(app.ben.post(&chat.path("/messages"), fields).await.ok(), sent);
    app.ana.block(&app.ben).await;
    assert_like!(app.ben.read_all(&chat).await, {"readSeq": sent["seq"], "total": 0});
    app.ben.post(&chat.path("/messages"), json!({"body": "no"})).await.problem(403, "BLOCKED");
}

async fn a_frozen_leader_writes_nothing_when_it_wakes(setup: Setup) {
    let app = led_by_the_first(setup).await;
    let chat = following(&app).await;
    app.ana.patch(&chat.path(""), json!({"status": "closed"})).await.ok();

    app.nodes[0].signal("STOP");
    app.ben.post(&chat.path("/messages"), json!({"body": "refused"})).await.problem(409, "CONVERSATION_CLOSED");
    app.ben.patch(&chat.path(""), json!({"status": "active"})).await.ok();
    app.ben.send(&chat, "without the leader").await;
    let failures = app.ben.metric("tidings_forwarding_failures_total").await;
    app.nodes[0].signal("CONT");

    app.ana.send_many(&chat, 3).await;
    assert!(failures >= 1.0);
    assert_eq!([bodies(&app, &chat, "refused").await, bodies(&app, &chat, "without the leader").await], [0, 1]);
}

async fn a_message_whose_answer_is_lost_is_stored_once(setup: Setup) {
    let app = led_by_the_first(setup.tapped()).await;
    let chat = following(&app).await;
    let link = &app.redis_tap.links[1];
    let held = app.database.hold_heads().await;

    // The leader has the command and waits for the head, and then its answer is held back.
    let lose_the_answer = async {
        app.ana.await_metric("tidings_queue_depth", 1.0).await;
        link.stall();
        drop(held);
    };
    let (sent, ()) = tokio::join!(app.ben.send(&chat, "once"), lose_the_answer);

    link.restore();
    assert_eq!(bodies(&app, &chat, "once").await, 1);
    assert_eq!(app.ben.history(&chat).await.last(), Some(&sent));
    assert!(app.ben.metric("tidings_forwarding_failures_total").await >= 1.0);
}

async fn a_sockets_sends_keep_their_order_with_several_requests_under_way(setup: Setup) {
    let app = led_by_the_first(setup.tapped()).await;
    let chat = following(&app).await;
    let mut socket = app.ben.connect().await;
    let before = app.ben.history(&chat).await.len();

    for number in 0..200 {
        let body = number.to_string();
        let streaming = number % 70 == 69;
        socket
            .send(
                json!({"type": "send", "id": number, "conversationId": chat.id, "body": body, "streaming": streaming}),
            )
            .await;
        next_millisecond().await;
    }

    socket.through(|frame| frame["id"] == 199).await;
    let sent: Vec<_> = (0..200).map(|number| json!(number.to_string())).collect();
    assert_eq!(pluck(&app.ben.history(&chat).await[before..], "/body"), sent);
}

async fn one_client_id_on_both_nodes_at_once_makes_one_message(setup: Setup) {
    let app = led_by_the_first(setup.tapped()).await;
    let chat = following(&app).await;
    for number in 0..20 {
        let send = |node| app.ben.via(node).post(&chat.path("/messages"), json!({"body": "twice", "clientId": number}));
        let replies = join_all([0, 1].map(|node| send(node).into_future())).await;
        assert_eq!((replies[0].status + replies[1].status, &replies[0].body), (200 + 201, &replies[1].body));
    }
    assert_eq!(bodies(&app, &chat, "twice").await, 20);
}

async fn a_removal_or_a_block_on_a_follower_stops_the_leaders_next_send(setup: Setup) {
    let app = led_by_the_first(setup.tapped()).await;
    let direct = following(&app).await;
    let group = app.ben.group([&app.ana]).await;
    let send = |chat: &Chat| app.ana.post(&chat.path("/messages"), json!({"body": "racing"})).into_future();
    for _ in 0..10 {
        tokio::join!(app.ben.remove(&group, &app.ana), send(&group), send(&direct));
        send(&group).await.not_found();
        tokio::join!(app.ben.block(&app.ana), send(&direct));
        send(&direct).await.problem(403, "BLOCKED");

        app.ben.delete("/v1/blocks/ana").await.expect(204);
        app.ben.add(&group, &app.ana).await;
        for reply in [send(&group).await, send(&direct).await] {
            reply.created();
        }
    }
}

async fn a_flood_through_a_follower_waits_its_turn_at_the_leader(setup: Setup) {
    let app = led_by_the_first(setup).await;
    let chat = following(&app).await;
    let quiet = app.cyd.group([]).await;
    let send = |user: &Client, chat: &Chat, body: &str| {
        user.post(&chat.path("/messages"), json!({"body": body})).into_future()
    };
    let held = app.database.hold_heads().await;
    let long = "x".repeat(60_000);
    let flood = tokio::spawn(join_all((0..24).map(|turn| send(&app.ben.via(turn), &chat, &long))));
    eventually("the flood waits", async || app.ana.metric("tidings_queue_depth").await > 12.0).await;

    let sent = tokio::spawn(send(&app.cyd, &quiet, "hi"));
    next_millisecond().await;
    drop(held);

    let sent = sent.await.unwrap().created();
    let flood = flood.await.unwrap();
    let later = flood.iter().filter(|reply| reply.created()["createdAt"].text() > sent["createdAt"].text());
    assert!(later.count() >= 8);
}

async fn cold_conversations_keep_their_counts_while_they_are_loaded_ahead(setup: Setup) {
    let mut app = setup.tapped().start().await;
    let users = app.users(6);
    let chats = join_all((0..30).map(|_| app.ana.group(&users))).await;
    app.restart().await;

    // Each conversation is cold for one member while another's send to it is being committed.
    join_all(users.iter().map(async |user| {
        for pair in chats.chunks(2) {
            join_all(pair.iter().map(|chat| user.send(chat, "hi"))).await;
        }
    }))
    .await;

    assert_eq!(app.ana.unread().await["total"], 6 * 30);
    for user in &users {
        assert_eq!(user.unread().await["total"], 5 * 30);
    }
    for chat in &chats {
        assert_like!(app.ana.conversation(chat).await, {"lastSeq": 6, "messageCount": 6});
    }
}
