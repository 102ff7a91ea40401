//! Seeing that a webhook is stuck, and freeing it.

use super::receiver::{Receiver, allowing_loopback};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_stuck_webhook_says_so_and_goes_on_after_a_skip,
        a_stuck_unread_event_shows_as_behind_and_is_skipped_for_one_member,
        one_skip_gives_up_a_merged_burst,
        an_erasure_takes_the_last_answer_with_it,
        a_new_url_keeps_the_secret_and_the_backlog,
        a_retry_ends_the_longest_pause,
        a_burst_gives_each_member_one_merged_unread_event;
}

/// Refuses the next request for good: after so many failures, the next attempt is minutes away.
async fn get_stuck(app: &TestApp, receiver: &mut Receiver) -> String {
    receiver.next().await.answer(413);
    let second = receiver.next().await;
    receiver.await_state(json!({"failures": 1})).await;
    let age =
        r#"UPDATE webhooks SET saves = saves + 1, progress = replace(progress, '"failures":1,', '"failures":20,')"#;
    app.database.execute(age).await;
    second.answer(413);
    let third = receiver.next().await;
    let id = third.id.clone();
    third.answer(413);
    receiver.await_state(json!({"failures": 21})).await;
    id
}

async fn a_stuck_webhook_says_so_and_goes_on_after_a_skip(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.direct(&app.ben).await;
    let mut receiver = Receiver::of_new_messages(&app.backend).await;
    assert_like!(app.backend.call("POST", &format!("{}/skip", receiver.path())).await.ok(), {"state": "healthy", "skippedAt": null});
    app.ana.send_many(&chat, 2).await;

    let id = get_stuck(&app, &mut receiver).await;

    let state = receiver.await_state(json!({"state": "failing", "behind": 2})).await;
    assert_eq!(
        state["lastError"],
        format!("message.new {id}: the endpoint answered 413 Payload Too Large: the answer")
    );
    assert!(app.log().contains("a webhook is failing") && !app.log().contains("the answer"));
    assert_eq!(app.database.count("webhooks WHERE progress LIKE '%the answer%'").await, 0);
    assert!(app.metric_sum("tidings_webhook_failures_total").await >= 2.0);
    eventually("it counts as failing", async || app.metric_sum("tidings_webhook_failing").await == 1.0).await;

    for _ in 0..2 {
        let skipped = app.backend.call("POST", &format!("{}/skip", receiver.path())).await.ok();
        assert!(skipped["skippedAt"].is_string());
    }
    assert_like!(receiver.accept(1).await, [{"data": {"message": {"seq": 2}}}]);
    receiver.await_state(json!({"state": "healthy", "behind": 0})).await;
    eventually("it counts no more", async || app.metric_sum("tidings_webhook_failing").await == 0.0).await;
    assert_eq!(app.metric_sum("tidings_webhook_deliveries_total").await, 1.0);
}

async fn a_stuck_unread_event_shows_as_behind_and_is_skipped_for_one_member(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.group([&app.ben, &app.cyd]).await;
    let mut receiver = Receiver::create(&app.backend, json!({"events": ["message.unread"], "unreadDelay": 0})).await;
    app.ana.send(&chat, "hi").await;

    get_stuck(&app, &mut receiver).await;

    assert!(receiver.await_state(json!({"behind": 1})).await["lastError"].text().starts_with("message.unread "));
    app.backend.call("POST", &format!("{}/skip", receiver.path())).await.ok();
    assert_like!(receiver.accept(1).await, [{"data": {"userId": "cyd"}}]);
    receiver.await_state(json!({"behind": 0})).await;
}

async fn one_skip_gives_up_a_merged_burst(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let fields = json!({"events": ["message.unread"], "unreadDelay": 0, "mergeUnread": true});
    let mut receiver = Receiver::create(&app.backend, fields).await;
    app.ana.send_many(&app.ana.direct(&app.ben).await, 5).await;
    app.ana.send(&app.ana.direct(&app.cyd).await, "behind the burst").await;
    get_stuck(&app, &mut receiver).await;

    app.backend.call("POST", &format!("{}/skip", receiver.path())).await.ok();

    assert_like!(receiver.accept(1).await, [{"data": {"userId": "cyd"}}]);
}

async fn an_erasure_takes_the_last_answer_with_it(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.direct(&app.ben).await;
    let mut receiver = Receiver::of_new_messages(&app.backend).await;
    app.ana.send(&chat, "quoted in the answer").await;
    get_stuck(&app, &mut receiver).await;

    app.backend.delete("/v1/users/ana").await.expect(204);

    assert!(app.backend.get(&receiver.path()).await.ok()["lastError"].text().ends_with("413 Payload Too Large"));
}

async fn a_new_url_keeps_the_secret_and_the_backlog(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.direct(&app.ben).await;
    let mut old = Receiver::of_new_messages(&app.backend).await;
    let mut new = Receiver::create(&app.backend, json!({"events": ["block.updated"]})).await;
    app.backend.delete(&new.path()).await.expect(204);
    app.ana.send_many(&chat, 2).await;
    get_stuck(&app, &mut old).await;
    for (patch, field) in [
        (json!({"url": "ftp://x"}), "url"),
        (json!({"events": []}), "events"),
        (json!({"unreadDelay": -1}), "unreadDelay"),
        (json!({"concurrency": 0}), "concurrency"),
        (json!({"concurrency": 65}), "concurrency"),
    ] {
        app.backend.patch(&old.path(), patch).await.invalid(field);
    }

    let patch = json!({"url": new.url, "events": ["message.new", "message.unread"], "unreadDelay": 0});
    assert_like!(app.backend.patch(&old.path(), patch.clone()).await.ok(), patch);

    new.hook = old.hook;
    app.ana.send(&chat, "third").await;
    let bodies = new.accept(4).await;
    assert_eq!(pluck(&of_type(&bodies, "message.new"), "/data/message/seq"), [1, 2, 3]);
    // An event that is added comes from then on.
    assert_eq!(pluck(&of_type(&bodies, "message.unread"), "/data/message/seq"), [3]);
}

async fn a_retry_ends_the_longest_pause(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.direct(&app.ben).await;
    let mut receiver = Receiver::of_new_messages(&app.backend).await;
    app.ana.send(&chat, "hi").await;
    let id = get_stuck(&app, &mut receiver).await;

    app.backend.call("POST", &format!("{}/retry", receiver.path())).await.ok();

    let request = receiver.next().await;
    assert_eq!(request.id, id);
    request.answer(204);
    receiver.await_state(json!({"state": "healthy", "skippedAt": null})).await;
}

async fn a_burst_gives_each_member_one_merged_unread_event(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.group([&app.ben, &app.cyd]).await;
    let fields = json!({"events": ["message.unread"], "unreadDelay": 3600, "mergeUnread": true});
    let mut receiver = Receiver::create(&app.backend, fields).await;
    app.ana.send_many(&chat, 10).await;
    app.ben.send(&chat, "a reply").await;
    receiver.await_state(json!({"mergeUnread": true, "behind": 0})).await;

    app.backend.patch(&receiver.path(), json!({"unreadDelay": 0})).await.ok();

    assert_like!(pluck(&receiver.accept(3).await, "/data"), [
        {"userId": "ben", "count": 10, "message": {"body": "message 10"}},
        {"userId": "cyd", "count": 11, "message": {"body": "a reply"}},
        {"userId": "ana", "count": 1, "message": {"body": "a reply"}},
    ]);
    app.cyd.send(&chat, "later").await;
    assert_eq!(pluck(&receiver.accept(2).await, "/data/message/body"), ["later", "later"]);
}
