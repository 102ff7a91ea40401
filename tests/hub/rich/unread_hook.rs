//! The webhook event `message.unread`.

use std::time::{Duration, Instant};

use super::receiver::{Receiver, allowing_loopback};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        only_those_who_still_have_it_unread_are_reported_with_their_total,
        a_failure_in_a_large_group_repeats_and_skips_no_one;
    [sqlite]: pruning_in_the_middle_of_a_group_costs_the_next_message_no_one;
}

async fn receiver(app: &TestApp, delay: u64) -> Receiver {
    Receiver::create(&app.backend, json!({"events": ["message.unread"], "unreadDelay": delay})).await
}

async fn only_those_who_still_have_it_unread_are_reported_with_their_total(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let users = app.users(4);
    let [reader, muter, leaver, latecomer] = &users[..] else { unreachable!() };
    let chat = app.ana.group([reader, muter, leaver, &app.ben]).await;
    let other = app.cyd.direct(&app.ben).await;
    app.cyd.send_many(&other, 2).await;
    let mut receiver = receiver(&app, 3).await;
    let sent = Instant::now();

    let message = app.ana.send_with(&chat, json!({"body": "hello", "mentions": ["ben"]})).await;
    let deleted = app.ana.send(&chat, "never mind").await;
    tokio::join!(
        app.ana.delete_message(&deleted),
        reader.read_all(&chat),
        async { muter.patch(&chat.path("/me"), json!({"muted": true})).await.ok() },
        leaver.remove(&chat, leaver),
        app.ana.add(&chat, latecomer),
    );
    app.ben.send(&other, "the last").await;

    let bodies = receiver.accept(2).await;
    assert!(sent.elapsed() >= Duration::from_secs(3));
    assert_like!(bodies, [
        {"type": "message.unread", "data": {
            "type": "message.unread", "userId": "ben", "conversationId": chat.id,
            "message": {"id": message["id"], "body": "hello"}, "count": 1, "mentions": 1, "total": 3,
        }},
        {"data": {"userId": "cyd", "total": 1}},
    ]);
}

async fn a_failure_in_a_large_group_repeats_and_skips_no_one(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let users = app.users(40);
    let chat = app.ana.group(&users).await;
    let mut receiver = receiver(&app, 0).await;
    app.ana.send(&chat, "hello").await;

    let mut bodies = receiver.accept(20).await;
    let failed = receiver.next().await;
    let id = failed.id.clone();
    failed.answer(500);
    let again = receiver.next().await;
    assert_eq!(again.id, id);
    bodies.push(again.answer(204));
    bodies.extend(receiver.accept(19).await);

    let told = pluck(&bodies, "/data/userId");
    assert!(users.iter().all(|user| told.contains(&json!(user.id))), "{told:?}");
}

async fn pruning_in_the_middle_of_a_group_costs_the_next_message_no_one(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.group([&app.ben, &app.cyd]).await;
    let mut receiver = receiver(&app, 0).await;
    app.ana.send_many(&chat, 2).await;
    receiver.accept(1).await;
    let request = receiver.next().await;

    app.database.execute("DELETE FROM log WHERE position < (SELECT position FROM heads)").await;
    request.answer(503);

    assert_eq!(pluck(&receiver.accept(2).await, "/data/message/seq"), [2, 2]);
}
