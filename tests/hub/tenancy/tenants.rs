//! Tests how tenants are named and managed, and that they share no data.

use std::time::Instant;

use super::{Tenant, await_status, tenant_command};
use crate::chat::blocks::block;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_tenant_is_named_by_header_prefix_or_frame,
        tenants_share_no_data,
        rotating_replaces_a_secret_on_every_node,
        a_tenant_keeps_the_secret_that_its_app_signs_with,
        each_tenant_has_its_own_limits,
        one_tenants_flood_does_not_hold_up_anothers_writes,
        secrets_are_not_stored_or_logged_in_the_clear;
    [sqlite]: the_command_lists_tenants_and_refuses_bad_ones;
}

async fn a_tenant_is_named_by_header_prefix_or_frame(app: TestApp) {
    // A node that has just found no such tenant must not go on believing it.
    await_status(&app, Instant::now(), &app.ana, "/t/acme/v1/me", 401).await;
    let acme = Tenant::create(&app, "acme", &[]).await;
    let ana = acme.user("ana");
    await_status(&app, Instant::now(), &ana, "/v1/me", 200).await;
    let chat = ana.group([]).await;
    let token = app.cli(&["token", "ana", "--tenant", "acme"]).await.unwrap();
    let unnamed = app.ana.with_token(&token);

    for caller in [&unnamed, &ana] {
        assert_like!(caller.items("/t/acme/v1/conversations?limit=5").await, [{"id": chat.id}]);
        assert_like!(caller.get("/t/acme/client/messaging/conversations").await.ok(), {"data": [{"id": chat.id}]});
    }
    let mut by_frame = unnamed.via(1).open_socket().await;
    by_frame.send(json!({"type": "connect", "token": token, "publicKey": "acme"})).await;
    for mut socket in [by_frame.until_ready().await, ana.connect().await] {
        assert_like!(socket.send_message(&chat, json!({"body": "hi"})).await, {"type": "ack"});
    }

    for credential in [&token, &acme.server_key] {
        app.ana.with_token(credential).get("/v1/conversations").await.unauthenticated();
    }
    for caller in [&app.ana, &app.backend] {
        caller.get("/t/acme/v1/conversations").await.unauthenticated();
    }
    for tenant in ["default", "ACME", "%00", "%FF"] {
        ana.get(&format!("/t/{tenant}/v1/me")).await.unauthenticated();
        unnamed.get(&format!("/t/{tenant}/v1/me")).await.unauthenticated();
    }
    assert_eq!(unnamed.begin_connect(None).await.close_code().await, 4401);
    acme.backend().get("/metrics").await.forbidden();
}

async fn tenants_share_no_data(app: TestApp) {
    let acme = Tenant::create(&app, "acme", &[]).await;
    let ana = acme.user("ana");
    let ben = acme.user("ben").via(1);
    let mut socket = ben.connect().await;
    let pair = json!({"memberIds": ["ben"], "clientId": "c"});
    let hi = json!({"body": "hi", "clientId": "m"});
    let chat = app.ana.create(pair.clone()).await;
    app.ana.send_with(&chat, hi.clone()).await;
    app.backend.put("/v1/users/ben", json!({"displayName": "Ben B"})).await.ok();
    block(&app.ben, &app.ana).await;

    assert_like!(ben.unread().await, {"total": 0});
    assert_like!(ben.get("/v1/me").await.ok(), {"displayName": null});
    for (caller, path) in [(&ben, "/v1/blocks"), (&acme.backend(), "/v1/conversations"), (&ana, "/v1/search?q=hi")] {
        assert_like!(caller.items(path).await, []);
    }
    assert_like!(socket.drain().await, []);
    assert_like!(acme.backend().search("hi").await, []);
    assert_like!(ben.poll(&app.ben.cursor().await, 0).await, {"resumed": false, "events": []});

    let own = ana.create(pair).await;
    let sent = ana.send_with(&own, hi).await;
    assert_like!(socket.next_of("message.new").await["message"], {"id": sent["id"], "seq": 1});
    assert_like!(app.ben.items("/v1/conversations").await, [{"id": chat.id, "lastSeq": 1}]);
}

async fn rotating_replaces_a_secret_on_every_node(app: TestApp) {
    let mut acme = Tenant::create(&app, "acme", &[]).await;
    let old_user = acme.user("ana");
    let old_backend = acme.backend();
    let chat = old_user.group([]).await;
    let mut socket = old_user.via(1).connect().await;

    let printed = tenant_command(&app, &["rotate", "acme", "--only", "server-key"]).await;

    await_status(&app, Instant::now(), &old_backend, "/v1/settings", 401).await;
    assert!(printed.get("jwtSecret").is_none());
    old_backend.with_token(printed["serverKey"].text()).get("/v1/settings").await.ok();
    assert_like!(socket.drain().await, []);

    let printed = tenant_command(&app, &["rotate", "acme"]).await;

    await_status(&app, Instant::now(), &old_user, "/v1/me", 401).await;
    assert_eq!(socket.close_code().await, 4401);
    (acme.jwt_secret, acme.server_key) = (printed["jwtSecret"].text().into(), printed["serverKey"].text().into());
    acme.user("ana").conversation(&chat).await;
    acme.backend().conversation(&chat).await;
}

async fn the_command_lists_tenants_and_refuses_bad_ones(app: TestApp) {
    let acme = Tenant::create(&app, "acme", &["--limits", "sends=5/1m"]).await;
    let refusals: [(&[&str], &str); _] = [
        (&["create", "acme"], "exists"),
        (&["create", "default"], "exists"),
        (&["create", "a/b"], "letters"),
        (&["create", &"x".repeat(65)], "64"),
        (&["create", "half", "--jwks", "http://127.0.0.1/jwks.json"], "issuer"),
        (&["create", "half", "--jwks", "nonsense", "--issuer", "i", "--audience", "a"], "URL"),
        (&["update", "acme", "--limits", "sends=many"], "sends"),
        (&["update", "nowhere"], "nowhere"),
        (&["rotate", "nowhere"], "nowhere"),
        (&["rotate", "default"], "default"),
    ];
    for (arguments, cause) in refusals {
        let refusal = app.cli(&[&["tenant"], arguments].concat()).await.unwrap_err();
        assert!(refusal.contains(cause), "{arguments:?}: {refusal}");
    }

    let listing = app.cli(&["tenant", "list"]).await.unwrap();

    let mut tenants: Vec<Value> = listing.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    tenants.sort_by_key(|tenant| tenant["id"].to_string());
    assert_like!(tenants, [{"id": "acme", "rateLimits": "sends=5/1m"}, {"id": "default"}]);
    assert!(!listing.contains(&acme.jwt_secret) && !listing.contains(&acme.server_key));
    acme.user("ana").get("/v1/me").await.ok();
}

async fn a_tenant_keeps_the_secret_that_its_app_signs_with(app: TestApp) {
    let home = Home::new();
    let [first, second] = ["first", "second"].map(|word| format!("{word}-{JWT_SECRET}"));
    let file = |text: &str| home.write("secret", text);

    let mut acme = Tenant::create(&app, "acme", &["--jwt-secret-file", &file(&format!("\u{feff}{first}\r\n"))]).await;

    assert_eq!(acme.jwt_secret, first);
    let old = acme.user("ana");
    await_status(&app, Instant::now(), &old, "/api/v1/chat/conversations", 200).await;
    for (text, cause) in [("short", "at least 32 bytes"), (&format!("{first}\n{second}"), "one line")] {
        let refusal = app.cli(&["tenant", "update", "acme", "--jwt-secret-file", &file(text)]).await.unwrap_err();
        assert!(refusal.contains(cause) && !refusal.contains(JWT_SECRET), "{refusal}");
    }
    let printed = tenant_command(&app, &["update", "acme", "--jwt-secret-file", &file(&second)]).await;
    assert!(!printed.to_string().contains(JWT_SECRET));
    acme.jwt_secret = second;
    await_status(&app, Instant::now(), &old, "/v1/me", 401).await;
    acme.user("ana").get("/v1/me").await.ok();
    acme.backend().get("/v1/settings").await.ok();
}

async fn each_tenant_has_its_own_limits(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "searches=2/1h").start().await;
    let alike = Tenant::create(&app, "alike", &[]).await.user("ana");
    let roomy = Tenant::create(&app, "roomy", &["--limits", "searches=4/1h"]).await.user("ana");

    for (caller, allowed) in [(&app.ana, 2), (&alike, 2), (&roomy, 4)] {
        for _ in 0..allowed {
            caller.search("hi").await;
        }
        caller.get("/v1/search?q=hi").await.problem(429, "RATE_LIMITED");
    }

    tenant_command(&app, &["update", "alike", "--limits", "off"]).await;
    await_status(&app, Instant::now(), &alike, "/v1/search?q=hi", 200).await;
    app.ana.get("/v1/search?q=hi").await.problem(429, "RATE_LIMITED");
}

/// Goes by order and not by time: behind one shared queue, the quiet tenant would finish after the flood.
async fn one_tenants_flood_does_not_hold_up_anothers_writes(app: TestApp) {
    const SENDS_EACH: usize = 60;
    let quiet = Tenant::create(&app, "quiet", &[]).await.user("ana");
    let own = quiet.group([]).await;
    let prepare = async |user: &Client| (user.group([]).await, user.via(0).connect().await);
    let mut flooders = join_all(app.users(10).iter().map(prepare)).await;
    // Large, so that the flood takes many transactions.
    let body = "x".repeat(500);
    let metadata = json!({"padding": "x".repeat(8000)});
    let (under_way, mut is_under_way) = tokio::sync::watch::channel(false);
    let flood = async |(chat, socket): &mut (Chat, Socket)| {
        // Written out once, so that the test sends faster than the node writes.
        let frame = json!({"type": "send", "conversationId": chat.id, "body": body, "metadata": metadata}).to_string();
        for id in 1..=SENDS_EACH {
            socket.send_raw(format!(r#"{{"id":{id},{}"#, &frame[1..]).into()).await.unwrap();
        }
        socket.next_of("ack").await;
        under_way.send_replace(true);
        socket.through(|frame| frame["id"] == SENDS_EACH).await.pop().unwrap()["result"]["createdAt"].text().to_owned()
    };
    let meanwhile = async {
        is_under_way.changed().await.unwrap();
        quiet.send(&own, "hi").await
    };

    let (sent, flood_ends) = tokio::join!(meanwhile, join_all(flooders.iter_mut().map(flood)));

    let flood_end = flood_ends.into_iter().max().unwrap();
    assert!(sent["createdAt"].text() < &*flood_end, "{sent} came after the flood's end, {flood_end}");
}

async fn secrets_are_not_stored_or_logged_in_the_clear(setup: Setup) {
    let app = setup.tapped().start().await;
    let acme = Tenant::create(&app, "a-tenant-id-in-the-clear", &[]).await;
    acme.backend().send(&acme.user("ana").group([]).await, "hi").await;
    let rotated = tenant_command(&app, &["rotate", "a-tenant-id-in-the-clear"]).await;

    let files = std::fs::read_dir(app.data_dir())
        .into_iter()
        .flatten()
        .filter_map(|file| std::fs::read(file.ok()?.path()).ok());
    let kept: Vec<_> = files.chain([app.postgres_tap.recorded(), app.redis_tap.recorded()]).flatten().collect();

    let kept = String::from_utf8_lossy(&kept);
    let log = app.log();
    assert!(kept.contains("a-tenant-id-in-the-clear"), "the scan looks in the wrong place");
    for secret in [&acme.jwt_secret, &acme.server_key, rotated["jwtSecret"].text(), rotated["serverKey"].text()] {
        assert!(secret.len() >= 32 && !kept.contains(secret) && !log.contains(secret));
    }
}
