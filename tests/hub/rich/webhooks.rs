//! Tests which events a webhook gets and in what order, and which webhooks are refused.

use super::receiver::{Receiver, allowing_loopback};
use crate::support::*;

run_on! {
    [sqlite, postgres]: a_webhook_gets_what_a_socket_gets_from_its_creation_to_its_deletion;
    [sqlite, postgres, postgres_without_redis]: events_of_all_nodes_come_in_order_and_once;
    [sqlite]: bad_webhooks_are_refused, private_addresses_are_refused_on_creation_and_on_delivery;
}

async fn a_webhook_gets_what_a_socket_gets_from_its_creation_to_its_deletion(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.begin_stream(&chat).await;
    let mut all = Receiver::create(&app.backend, json!({})).await;
    let mut some = Receiver::create(&app.backend, json!({"events": ["reaction.added", "me.updated"]})).await;
    let cursor = app.ben.cursor().await;

    app.ana.append(&message, 0, "words of the chat", true).await.ok();
    app.ben.react(&message, "🎉").await;
    app.ben.send(&chat, "hi").await;
    app.ben.patch(&chat.path("/me"), json!({"pinned": true})).await.ok();

    let events = app.ben.resume(&cursor).await.replayed;
    let bodies = all.accept(4).await;
    assert_eq!(pluck(&bodies, "/data"), events);
    assert_eq!(pluck(&bodies, "/type"), pluck(&events, "/type"));
    assert_eq!(bodies[2]["timestamp"].text().len(), "2026-01-02T03:04:05.678Z".len());
    assert_like!(some.accept(2).await, [{"type": "reaction.added"}, {"type": "me.updated", "recipientIds": ["ben"]}]);
    let state = all.await_state(json!({"url": all.url, "state": "healthy", "behind": 0, "lastError": null})).await;
    assert!(state["lastDeliveredAt"].is_string());
    let listed = app.backend.items("/v1/webhooks?limit=1").await;
    assert_eq!(pluck(&listed, "/id"), [all.hook["id"].clone(), some.hook["id"].clone()]);
    let shown = format!("{}{}", json!(listed), app.log());
    assert!(!shown.contains(all.hook["secret"].text()) && !shown.contains("words of the chat"));

    app.backend.via(0).delete(&some.path()).await.expect(204);
    app.backend.get(&some.path()).await.not_found();
    for emoji in ["1", "2", "3"] {
        app.ben.react(&message, emoji).await;
        all.accept(1).await;
    }
    assert!(some.is_idle());
}

async fn events_of_all_nodes_come_in_order_and_once(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let users = app.users(6);
    let chat = app.ana.group(&users).await;
    let mut receiver = Receiver::of_new_messages(&app.backend).await;

    let (_, bodies) = tokio::join!(join_all(users.iter().map(|user| user.send_many(&chat, 25))), receiver.accept(150));

    assert_eq!(pluck(&bodies, "/data/message/seq"), Vec::from_iter(1..=150));
    receiver.await_state(json!({"behind": 0})).await;
    assert!(receiver.is_idle());
}

async fn bad_webhooks_are_refused(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let url = Receiver::of_new_messages(&app.backend).await.url;
    let create = async |fields| app.backend.post("/v1/webhooks", fields).await;

    for bad in [url.replace("http", "ftp"), url.replace("//", "//user:password@"), "/hook".into()] {
        create(json!({"url": bad})).await.invalid("url");
    }
    for events in [json!([]), json!(["typing"])] {
        create(json!({"url": url, "events": events})).await.invalid("events");
    }
    create(json!({"url": url, "unreadDelay": 86_401})).await.invalid("unreadDelay");

    let replies = join_all((0..25).map(|_| create(json!({"url": url})))).await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 201).count(), 19);
}

async fn private_addresses_are_refused_on_creation_and_on_delivery(setup: Setup) {
    let mut app = allowing_loopback(setup).start().await;
    let receiver = Receiver::of_new_messages(&app.backend).await;
    app.env.remove("TIDINGS_WEBHOOKS_ALLOW_PRIVATE");
    app.restart().await;

    // Each is a spelling of the receiver's own address.
    for host in ["127.0.0.1", "localhost", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"] {
        let url = receiver.url.replace("127.0.0.1", host);
        app.backend.post("/v1/webhooks", json!({"url": url})).await.invalid("TIDINGS_WEBHOOKS_ALLOW_PRIVATE");
    }
    app.ana.send(&app.ana.direct(&app.ben).await, "hi").await;

    let state = receiver.await_state(json!({"state": "failing"})).await;
    assert!(state["lastError"].text().contains("private address") && receiver.is_idle(), "{state}");
}
