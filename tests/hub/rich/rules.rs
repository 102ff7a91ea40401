//! Blocks, closed conversations, rate limits and tenants hold for each feature. `tenancy/access` covers membership.

use super::presence::watch;
use super::receiver::{Receiver, allowing_loopback};
use super::typing::typing;
use super::{await_links, reaction_path};
use crate::support::*;
use crate::tenancy::Tenant;

run_on! {
    [sqlite, postgres]:
        a_block_or_a_closed_conversation_refuses_each_feature,
        each_feature_spends_its_budget,
        nothing_crosses_between_tenants;
}

async fn a_block_or_a_closed_conversation_refuses_each_feature(app: TestApp) {
    let direct = app.ana.direct(&app.ben).await;
    let group = app.ana.group([&app.ben]).await;
    let in_direct = app.ana.begin_stream(&direct).await;
    let in_group = app.ana.begin_stream(&group).await;
    app.ben.block(&app.ana).await;
    app.backend.patch(&group.path(""), json!({"status": "closed"})).await.ok();
    let mut ana = app.ana.connect().await;
    let mut ben = app.ben.via(0).connect().await;

    for (chat, message, status, code) in
        [(direct, in_direct, 403, "BLOCKED"), (group, in_group, 409, "CONVERSATION_CLOSED")]
    {
        let reply = json!({"body": "hi", "replyTo": message["id"]});
        app.ana.post(&chat.path("/messages"), reply).await.problem(status, code);
        app.ana.call("PUT", &reaction_path(&message, "x")).await.problem(status, code);
        app.ana.append(&message, 0, "more", false).await.problem(status, code);
        app.ana.upload(&chat, "a", "text/plain", "a").await.problem(status, code);
        for _ in 0..2 {
            assert_like!(ana.request(typing(&chat)).await, {"type": "error", "code": code});
        }
    }

    assert_like!(ben.drain().await, []);
}

async fn each_feature_spends_its_budget(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "sends=2/1h,calls=3/1h,frames=2/1h,backend=1/1h").start().await;
    let ana = &app.ana;
    let chat = app.ben.direct(&app.ana).await;
    let limited = |reply: Reply, budget| reply.problem(429, "RATE_LIMITED").naming(budget);

    let message = ana.begin_stream(&chat).await;
    ana.upload(&chat, "a", "text/plain", "a").await.created();
    limited(ana.upload(&chat, "a", "text/plain", "a").await, "sends");

    for offset in 0..2 {
        ana.append(&message, offset, "x", false).await.ok();
    }
    ana.react(&message, "x").await;
    limited(ana.append(&message, 2, "x", false).await, "calls");
    limited(ana.call("PUT", &reaction_path(&message, "y")).await, "calls");

    let mut socket = app.ben.connect().await;
    for outcome in [json!({"type": "ack"}), json!({"code": "RATE_LIMITED"})] {
        assert_like!(socket.request(typing(&chat)).await, outcome);
        assert_like!(socket.request(watch(&["ana"])).await, outcome);
    }

    eventually("the backend is limited", async || app.backend.get("/v1/webhooks").await.status == 429).await;
}

async fn nothing_crosses_between_tenants(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    await_links(&app).await;
    let acme = Tenant::create(&app, "acme", &[]).await;
    let their_ana = acme.user("ana");
    let their_ben = acme.user("ben").via(1);
    let chat = app.ana.group([&app.ben, &app.cyd]).await;
    let their_chat = their_ana.direct(&their_ben).await;
    let mut their_hook = Receiver::of_new_messages(&acme.backend()).await;
    let mut ana = app.ana.connect().await;
    let mut ben = app.ben.connect().await;
    let mut theirs = their_ben.connect().await;

    let answer = theirs.request(watch(&["ana", "cyd"])).await;
    ana.send(typing(&chat)).await;
    ben.next_of("typing").await;
    app.ana.send(&chat, "ours").await;
    let upload = app.ana.upload(&chat, "a", "text/plain", "a").await.created();

    assert_like!(answer, {"result": {"userIds": ["ana"]}});
    assert_like!(theirs.drain().await, [{"type": "presence", "userId": "ana", "online": false, "lastSeenAt": null}]);
    let stolen = json!({"attachmentIds": [upload["id"]]});
    their_ana.post(&their_chat.path("/messages"), stolen).await.invalid("attachmentIds");
    assert_like!(app.backend.items("/v1/webhooks").await, []);
    app.backend.get(&their_hook.path()).await.not_found();
    app.backend.delete(&their_hook.path()).await.not_found();
    their_ana.send(&their_chat, "theirs").await;
    assert_like!(their_hook.accept(1).await, [{"data": {"message": {"body": "theirs"}}}]);

    let mut socket = their_ana.connect().await;
    assert_like!(theirs.next_of("presence").await, {"userId": "ana", "online": true});
    socket.send(typing(&their_chat)).await;
    assert_like!(theirs.next_of("typing").await, {"conversationId": their_chat.id});
}
