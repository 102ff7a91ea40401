//! Tests guests, who have no account: when they are let in, how they are told apart, and what they may do.

use std::time::Instant;

use super::{Tenant, await_status, configure, guest};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        guests_are_let_in_only_while_enabled,
        a_guest_is_their_device_and_user_id_and_never_a_registered_user,
        a_guest_adds_no_one_but_talks_to_whom_the_backend_adds;
}

const DEVICE: &str = "0123456789abcdef";

/// Sends `connect` as a browser would, with no header on the upgrade.
async fn begin_in_browser(client: &Client, device: &str) -> Socket {
    let mut socket = client.open_socket().await;
    socket.send(json!({"type": "connect", "deviceId": device, "userId": "ana", "platform": "web"})).await;
    socket
}

async fn id_of(caller: &Client) -> String {
    caller.get("/v1/me").await.ok()["id"].text().to_owned()
}

async fn guests_are_let_in_only_while_enabled(app: TestApp) {
    let visitor = guest(&app, DEVICE, "ana");
    Tenant::create(&app, "acme", &[]).await;
    visitor.get("/v1/me").await.unauthenticated();
    assert_eq!(begin_in_browser(&app.anonymous, DEVICE).await.close_code().await, 4401);

    configure(&app, json!({"guestsEnabled": true})).await;
    let mut socket = visitor.connect().await;
    visitor.get("/t/acme/v1/me").await.unauthenticated();

    app.backend.patch("/v1/settings", json!({"guestsEnabled": false})).await.ok();
    await_status(&app, Instant::now(), &visitor, "/v1/me", 401).await;
    assert_eq!(socket.close_code().await, 4401);
}

async fn a_guest_is_their_device_and_user_id_and_never_a_registered_user(app: TestApp) {
    configure(&app, json!({"guestsEnabled": true})).await;
    let visitor = guest(&app, DEVICE, "ana");
    app.ben.send(&app.ben.direct(&app.ana).await, "for the registered ana").await;

    let id = id_of(&visitor).await;

    assert!(id.starts_with("guest:") && !id.contains(DEVICE), "{id}");
    assert_like!(visitor.items("/v1/conversations").await, []);
    assert_eq!(id_of(&visitor.with_header("x-platform", "ios").via(1)).await, id);
    assert_eq!(visitor.connect().await.ready["userId"], id);
    assert_eq!(begin_in_browser(&app.anonymous, DEVICE).await.until_ready().await.ready["userId"], id);
    for (device, user) in [(DEVICE, "ben"), ("0123456789abcdeF", "ana"), ("0123456789abcdefa", "na"), (DEVICE, &id)] {
        assert_ne!(id_of(&guest(&app, device, user)).await, id);
    }

    for (header, value) in [("x-device-id", &DEVICE[1..]), ("x-device-id", ""), ("x-user-id", ""), ("x-platform", "")] {
        visitor.with_header(header, value).get("/v1/me").await.unauthenticated();
    }
    assert_eq!(begin_in_browser(&app.anonymous, "short").await.close_code().await, 4401);
    app.user(&id).get("/v1/me").await.unauthenticated();
    visitor.acting_as("ana").get("/v1/me").await.forbidden();
    // A token that is there decides, good or bad.
    assert_eq!(id_of(&visitor.with_token(app.ben.token.as_ref().unwrap())).await, "ben");
    visitor.with_token("nonsense").get("/v1/me").await.unauthenticated();
}

async fn a_guest_adds_no_one_but_talks_to_whom_the_backend_adds(app: TestApp) {
    configure(&app, json!({"guestsEnabled": true})).await;
    let visitor = guest(&app, DEVICE, "ana");
    let id = id_of(&visitor).await;
    let chat = visitor.group([]).await;

    for kind in ["direct", "group"] {
        visitor.post("/v1/conversations", json!({"type": kind, "memberIds": ["ben"]})).await.forbidden();
    }
    visitor.post(&chat.path("/members"), json!({"memberIds": ["ben"]})).await.forbidden();
    app.backend.add(&chat, &app.ben).await;

    let mut socket = begin_in_browser(&app.anonymous, DEVICE).await.until_ready().await;
    assert_like!(socket.send_message(&chat, json!({"body": "help"})).await, {"result": {"senderId": id}});
    assert_like!(socket.next().await, {"type": "message.new"});
    app.ben.send(&chat, "here").await;
    assert_like!(socket.next().await, {"type": "message.new", "message": {"body": "here"}});
    assert_like!(socket.next().await, {"type": "unread", "total": 1});
    assert_like!(visitor.read_all(&chat).await, {"total": 0});
}
