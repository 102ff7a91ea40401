//! What holds when the leader is slow, Redis stalls, or the nodes differ.

use std::time::Duration;

use tokio::time::sleep;

use super::{await_following, following, forwarded, led_by_the_first};
use crate::support::*;

run_on! {
    [postgres]:
        a_slow_leader_keeps_the_order_of_a_sockets_sends,
        a_command_that_is_not_safe_to_repeat_is_applied_once_when_its_answer_is_lost,
        a_ban_holds_on_every_node_while_redis_is_stalled,
        a_conversation_that_another_node_deleted_is_gone_for_members_that_were_not_loaded,
        a_receipt_shows_a_former_member_only_their_own_request,
        a_command_that_fails_at_the_leader_fails_alone,
        forwarding_goes_on_while_the_tenants_clock_is_a_little_ahead,
        a_leader_that_wakes_late_writes_nothing_although_the_tenants_clock_stands_still,
        a_node_of_another_version_is_not_followed;
}

async fn a_slow_leader_keeps_the_order_of_a_sockets_sends(setup: Setup) {
    let app = led_by_the_first(setup).await;
    let chat = following(&app).await;
    let mut socket = app.ben.connect().await;

    // The leader wakes after the first send's deadline, and before the second's.
    app.nodes[0].signal("STOP");
    socket.send(json!({"type": "send", "id": 1, "conversationId": chat.id, "body": "first"})).await;
    sleep(Duration::from_millis(80)).await;
    socket.send(json!({"type": "send", "id": 2, "conversationId": chat.id, "body": "second"})).await;
    sleep(Duration::from_millis(335)).await;
    app.nodes[0].signal("CONT");

    let acks = [socket.next_of("ack").await, socket.next_of("ack").await];
    assert_eq!(pluck(&acks, "/id"), [1, 2]);
    let history = app.ben.history(&chat).await;
    assert_eq!(pluck(&history[history.len() - 2..], "/body"), ["first", "second"]);
}

async fn a_command_that_is_not_safe_to_repeat_is_applied_once_when_its_answer_is_lost(setup: Setup) {
    let app = led_by_the_first(setup.tapped()).await;
    following(&app).await;
    let held = app.database.hold_heads().await;

    let lose_the_answer = async {
        app.ana.await_metric("tidings_queue_depth", 1.0).await;
        app.redis_tap.links[1].stall();
        drop(held);
    };
    let (group, ()) = tokio::join!(app.ben.group([&app.cyd]), lose_the_answer);

    assert_like!(app.cyd.items("/v1/conversations").await, [{"id": group.id}]);
    assert!(app.ben.metric("tidings_forwarding_failures_total").await >= 1.0);
}

async fn a_receipt_shows_a_former_member_only_their_own_request(setup: Setup) {
    let app = led_by_the_first(setup.tapped()).await;
    following(&app).await;
    let group = app.ana.group([&app.ben]).await;
    let request = json!({"body": "original", "clientId": "1"});
    let sent = app.ben.send_with(&group, request.clone()).await;
    app.ana.remove(&group, &app.ben).await;
    app.backend.via(0).edit(&sent, json!({"body": "edited since"})).await;
    let held = app.database.hold_heads().await;

    let lose_the_answer = async {
        app.ana.await_metric("tidings_queue_depth", 1.0).await;
        app.redis_tap.links[1].stall();
        drop(held);
    };
    let (repeat, ()) = tokio::join!(app.ben.post(&group.path("/messages"), request).into_future(), lose_the_answer);

    assert_eq!(repeat.ok(), sent);
}

async fn a_command_that_fails_at_the_leader_fails_alone(setup: Setup) {
    let app = led_by_the_first(setup).await;
    let chat = following(&app).await;
    app.database.execute("ALTER TABLE messages ADD CHECK (kind <> 'broken')").await;
    let mut socket = app.ben.connect().await;
    let before = forwarded(&app).await;

    let answer = socket.send_message(&chat, json!({"body": "hi", "messageType": "broken"})).await;
    assert_like!(answer, {"type": "error", "code": "INTERNAL"});
    app.ben.send(&chat, "still through the leader").await;

    assert_eq!(forwarded(&app).await, before + 2.0);
}

async fn forwarding_goes_on_while_the_tenants_clock_is_a_little_ahead(setup: Setup) {
    let app = led_by_the_first(setup).await;
    let chat = following(&app).await;

    app.database.execute("UPDATE heads SET clock = clock + 40000000").await;

    await_following(&app, &chat).await;
}

async fn a_leader_that_wakes_late_writes_nothing_although_the_tenants_clock_stands_still(setup: Setup) {
    let app = led_by_the_first(setup).await;
    let chat = following(&app).await;
    // A clock that is ahead moves by microseconds, so only the follower's write can take it to the deadline.
    app.database.execute("UPDATE heads SET clock = clock + 55000000").await;
    await_following(&app, &chat).await;

    app.nodes[0].signal("STOP");
    let group = app.ben.group([&app.cyd]).await;
    app.nodes[0].signal("CONT");

    app.ana.send_many(&chat, 10).await;
    assert_like!(app.cyd.items("/v1/conversations").await, [{"id": group.id}]);
}

async fn a_ban_holds_on_every_node_while_redis_is_stalled(setup: Setup) {
    let app = led_by_the_first(setup.tapped()).await;
    let chat = following(&app).await;
    for link in &app.redis_tap.links {
        link.stall();
    }

    for (banning, sending) in [(0, 1), (1, 0), (0, 1)] {
        let user = app.user(["ana", "ben"][sending]).via(sending);
        let ban = format!("/v1/users/{}/ban", user.id);
        app.backend.via(banning).put(&ban, json!({})).await.expect(204);
        user.post(&chat.path("/messages"), json!({"body": "banned"})).await.forbidden();
        app.backend.via(sending).delete(&ban).await.expect(204);
    }
}

async fn a_conversation_that_another_node_deleted_is_gone_for_members_that_were_not_loaded(setup: Setup) {
    let app = setup.tapped().start().await;
    let users = app.users(8);
    app.redis_tap.links[1].cut();
    app.ben.await_metric("tidings_redis_up", 0.0).await;

    for user in &users {
        let chat = app.ana.via(1).group(&users).await;
        // The first node now remembers the group, and of its members only Ana.
        app.ana.send_many(&chat, 3).await;
        app.backend.via(1).delete(&chat.path("")).await.expect(204);

        user.via(0).post(&chat.path("/messages"), json!({"body": "too late"})).await.not_found();
    }
    assert_eq!(app.ana.metric("tidings_writer_restarts_total").await, 0.0);
}

async fn a_node_of_another_version_is_not_followed(setup: Setup) {
    let redis = OwnRedis::running("").await;
    let app = led_by_the_first(setup.on_redis(&redis.url)).await;
    let chat = following(&app).await;
    let channels = redis.command("PUBSUB CHANNELS tidings:*:all").await;
    let channel = channels.split(['"', '\'']).find(|word| word.starts_with("tidings:")).unwrap();

    // These names are older than any real node's. The first has the form of 0.2.0.
    for name in ["000000000000000100000001", "000000000000000100000001-99.0.0"] {
        redis.command(&format!("PUBLISH {channel} log:1:{name}:batch")).await;
    }
    let mut socket = app.ben.connect().await;
    app.ana.send(&chat, "after those").await;
    socket.next_of("message.new").await;

    let before = forwarded(&app).await;
    app.ben.send(&chat, "still through the first node").await;
    assert_eq!(forwarded(&app).await, before + 1.0);
}
