//! Tests a tenant's settings: how the backend changes them, and how they restrict clients.

use std::time::{Duration, Instant};

use super::{Tenant, await_status, configure};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        settings_are_patched_by_the_backend_and_kept,
        clients_can_be_kept_from_creating_and_sending;
    [sqlite, postgres, postgres_without_redis]: the_kill_switch_stops_users_and_loses_nothing;
}

async fn settings_are_patched_by_the_backend_and_kept(mut app: TestApp) {
    let mut settings = json!({
        "messagingEnabled": true, "guestsEnabled": false, "clientsCreateConversations": true,
        "clientsSendMessages": true, "shareEmails": false,
    });
    assert_like!(app.backend.get("/v1/settings").await.ok(), settings);
    app.backend.patch("/v1/settings", json!({"shareEmails": "yes"})).await.invalid("shareEmails");

    // At once and through both nodes, so that a patch which wrote back its stale copy would show.
    let names: Vec<_> = settings.as_object().unwrap().keys().cloned().collect();
    for name in names.iter() {
        settings[name] = (settings[name] == false).into();
    }
    let patch = async |(node, name): (_, &String)| {
        app.backend.via(node).patch("/v1/settings", json!({name: settings[name]})).await.ok()
    };
    join_all(names.iter().enumerate().map(patch)).await;

    app.restart().await;
    assert_like!(app.backend.get("/v1/settings").await.ok(), settings);
    app.ana.get("/v1/unread").await.problem(503, "MESSAGING_DISABLED");
}

async fn clients_can_be_kept_from_creating_and_sending(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ana.connect().await;
    let hi = json!({"body": "hi"});
    let as_ana = app.backend.acting_as("ana");

    configure(&app, json!({"clientsCreateConversations": false})).await;
    app.ana.post("/v1/conversations", json!({"memberIds": ["cyd"]})).await.forbidden();
    app.ana.post("/client/messaging/conversations", json!({"participant_ids": ["cyd"]})).await.expect(403);
    as_ana.direct(&app.cyd).await;
    app.ana.send(&chat, "still allowed").await;

    configure(&app, json!({"clientsCreateConversations": true, "clientsSendMessages": false})).await;
    app.ana.post(&chat.path("/messages"), hi.clone()).await.forbidden();
    app.ana.post(&format!("/client/messaging/conversations/{}/messages", chat.id), hi.clone()).await.expect(403);
    assert_like!(socket.send_message(&chat, hi).await, {"type": "error", "code": "FORBIDDEN"});
    assert_like!(as_ana.send(&chat, "on her behalf").await, {"senderId": "ana", "seq": 2});
    assert_like!(app.ben.read_all(&chat).await, {"readSeq": 2});
    app.ana.group([]).await;
}

async fn the_kill_switch_stops_users_and_loses_nothing(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let elsewhere = Tenant::create(&app, "acme", &[]).await.user("ana");
    let mut sockets = [app.ana.connect().await, app.ben.connect().await];
    let mut untouched = elsewhere.connect().await;
    let cursor = app.cyd.cursor().await;
    let poll = tokio::spawn(app.cyd.get(&format!("/v1/events?wait=55&cursor={}", encode(&cursor))).into_future());
    app.ana.send(&chat, "before").await;

    app.backend.patch("/v1/settings", json!({"messagingEnabled": false})).await.ok();

    let switched = Instant::now();
    for socket in &mut sockets {
        assert_eq!(socket.close_code().await, 4503);
    }
    poll.await.unwrap().problem(503, "MESSAGING_DISABLED");
    assert!(switched.elapsed() < Duration::from_secs(2));
    await_status(&app, switched, &app.ana, "/v1/unread", 503).await;
    let refusal = app.ana.post(&chat.path("/messages"), json!({"body": "refused"})).await;
    assert!(refusal.problem(503, "MESSAGING_DISABLED").header("retry-after").is_some());
    assert_eq!(app.ana.begin_connect(None).await.close_code().await, 4503);
    app.anonymous.get("/readyz").await.ok();
    assert_like!(untouched.drain().await, []);
    app.backend.acting_as("ana").send(&chat, "meanwhile").await;

    app.backend.patch("/v1/settings", json!({"messagingEnabled": true})).await.ok();

    await_status(&app, Instant::now(), &app.ben, "/v1/unread", 200).await;
    let resumed = app.ben.resume(&sockets[1].cursor).await;
    assert_like!(resumed.replayed.last(), {"message": {"body": "meanwhile"}});
    assert_like!(resumed.ready, {"unread": {"total": 2}});
    assert_eq!(pluck(&app.ben.history(&chat).await, "/body"), ["before", "meanwhile"]);
}
