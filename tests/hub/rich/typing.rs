//! Tests typing indicators, which reach the other members without being logged.

use std::time::{Duration, Instant};

use super::await_links;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        typing_reaches_only_the_other_members_and_is_not_logged,
        a_burst_of_typing_is_passed_on_once,
        typing_is_dropped_in_large_groups;
    [postgres_without_redis]: typing_works_within_a_node;
}

pub fn typing(chat: &Chat) -> Value {
    json!({"type": "typing", "conversationId": chat.id})
}

async fn typing_reaches_only_the_other_members_and_is_not_logged(app: TestApp) {
    await_links(&app).await;
    let chat = app.ana.direct(&app.ben).await;
    let mut members = [app.ben.via(0).connect().await, app.ben.connect().await];
    let mut others = [app.ana.connect().await, app.ana.via(1).connect().await, app.cyd.connect().await];
    let entries = app.database.count("log").await;

    others[0].send(typing(&chat)).await;

    for socket in &mut members {
        assert_eq!(socket.next().await, json!({"type": "typing", "conversationId": chat.id, "userId": "ana"}));
    }
    assert_eq!(app.database.count("log").await, entries);
    for socket in others.iter_mut().chain(&mut members) {
        assert_like!(socket.drain().await, []);
    }
}

async fn a_burst_of_typing_is_passed_on_once(app: TestApp) {
    const PAUSE: Duration = Duration::from_secs(2);
    await_links(&app).await;
    let chat = app.ana.direct(&app.ben).await;
    let marker = app.ana.group([&app.ben]).await;
    let mut ana = app.ana.connect().await;
    let mut ben = app.ben.connect().await;
    let began = Instant::now();

    for id in 100..150 {
        ana.send(json!({"type": "typing", "conversationId": chat.id, "id": id})).await;
    }
    for _ in 100..150 {
        assert_like!(ana.next().await, {"type": "ack"});
    }
    let allowed = 1 + (began.elapsed().as_millis() / PAUSE.as_millis()) as usize;
    ana.send(typing(&marker)).await;

    let passed = ben.through(|frame| frame["conversationId"] == marker.id).await.len() - 1;
    assert!((1..=allowed).contains(&passed), "{passed} of 50 were passed on");
    tokio::time::sleep(PAUSE).await;
    ana.send(typing(&chat)).await;
    assert_like!(ben.next().await, {"type": "typing", "conversationId": chat.id});
}

async fn typing_is_dropped_in_large_groups(app: TestApp) {
    await_links(&app).await;
    let users = app.users(100);
    let large = app.ana.group(&users).await;
    let largest_with_typing = app.ana.group(&users[..99]).await;
    let mut ana = app.ana.connect().await;
    let mut member = users[1].connect().await;

    assert_like!(ana.request(typing(&large)).await, {"type": "ack"});
    ana.send(typing(&largest_with_typing)).await;

    assert_like!(member.next().await, {"type": "typing", "conversationId": largest_with_typing.id});
}

async fn typing_works_within_a_node(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut ana = app.ana.connect().await;
    let mut ben = app.ben.via(0).connect().await;

    ana.send(typing(&chat)).await;

    assert_like!(ben.next().await, {"type": "typing", "userId": "ana"});
}
