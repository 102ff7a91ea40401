//! Tests the message check, in which an endpoint of the backend allows, rewrites or refuses what users write.

use super::endpoint::Endpoint;
use crate::data::{export, import, wipe};
use crate::rich::receiver::allowing_loopback;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        the_endpoint_allows_rewrites_and_refuses_sends_and_edits,
        titles_and_file_names_are_checked,
        what_the_rules_refuse_or_have_stored_is_not_asked_about,
        a_failing_endpoint_allows_or_refuses_as_set,
        a_slow_check_keeps_a_sockets_order_and_holds_up_no_one_else,
        a_check_is_kept_through_a_change_and_a_move;
    [sqlite]: a_full_line_is_refused_and_lets_nothing_pass, a_check_is_guarded_like_a_webhook;
}

async fn start(setup: Setup, fields: Value) -> (TestApp, Endpoint, Chat) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.group([&app.ben]).await;
    let endpoint = Endpoint::set(&app, fields).await;
    (app, endpoint, chat)
}

async fn the_endpoint_allows_rewrites_and_refuses_sends_and_edits(setup: Setup) {
    let (app, endpoint, chat) = start(setup, json!({"timeoutMs": 8000})).await;

    let message = app.ben.send_with(&chat, json!({"body": "hi", "metadata": {"a": 1}})).await;
    assert_like!(app.ben.send(&chat, "rewrite:call ***").await, {"body": "call ***"});
    app.ben.assert_cannot_send(&chat, "refuse:no", 403, "MESSAGE_REFUSED").await;
    app.backend
        .acting_as("ben")
        .try_send(&chat, "refuse:no numbers")
        .await
        .problem(403, "MESSAGE_REFUSED")
        .naming("no numbers");
    for unusable in ["rewrite: ", "answer:rewrite", "number:", "pad:70000", "pad:3000000"] {
        app.ben.try_send(&chat, unusable).await.problem(403, "MESSAGE_REFUSED").naming("rewrote");
    }
    app.ben.patch(&message_path(&message), json!({"body": "refuse:no"})).await.problem(403, "MESSAGE_REFUSED");
    app.ben.edit(&message, json!({"body": "rewrite:hello", "metadata": {"b": 2}})).await;
    app.backend.send(&chat, "refuse:the backend is not asked").await;

    let asked = endpoint.asked();
    assert_like!(asked[0], {"conversationId": chat.id, "senderId": "ben", "body": "hi", "metadata": {"a": 1}, "attachments": []});
    assert!(asked[0].get("messageId").is_none());
    assert_like!(asked.last(), {"messageId": message["id"], "metadata": {"a": 1, "b": 2}});
    assert_eq!(pluck(&app.ana.history(&chat).await, "/body"), ["hello", "call ***", "refuse:the backend is not asked"]);
}

async fn titles_and_file_names_are_checked(setup: Setup) {
    let (app, endpoint, chat) = start(setup, json!({"timeoutMs": 8000})).await;
    let in_context = json!({"memberIds": ["cyd"], "context": {"type": "order", "id": 1, "title": "refuse:no"}});
    for fields in [json!({"type": "group", "title": "refuse:no"}), in_context] {
        app.ana.post("/v1/conversations", fields).await.problem(403, "MESSAGE_REFUSED");
    }
    app.ana
        .post("/client/messaging/conversations", json!({"participant_ids": ["cyd"], "name": "refuse:no"}))
        .await
        .expect(403);
    app.ana.change(&chat, json!({"title": "refuse:no"})).await.problem(403, "MESSAGE_REFUSED");
    assert_like!(app.ana.change(&chat, json!({"title": "rewrite:Crew"})).await.ok(), {"title": "Crew"});
    app.ana.upload(&chat, "refuse:no", "text/plain", "a").await.problem(403, "MESSAGE_REFUSED");

    let (message, _) = app.ana.send_file(&chat, "rewrite:a.txt", "text/plain", "a").await;

    assert_like!(message, {"attachments": [{"name": "a.txt"}]});
    assert_like!(endpoint.asked().last(), {"subject": "message", "attachments": [{"name": "a.txt", "size": 1}]});
}

async fn what_the_rules_refuse_or_have_stored_is_not_asked_about(setup: Setup) {
    let (app, endpoint, chat) = start(setup, json!({"timeoutMs": 8000})).await;
    let stored = app.ana.send_with(&chat, json!({"body": "hi", "clientId": "1"})).await;

    assert_eq!(
        app.ana.post(&chat.path("/messages"), json!({"body": "refuse:now", "clientId": "1"})).await.ok(),
        stored
    );
    app.cyd.try_send(&chat, "a stranger's").await.not_found();
    app.cyd.change(&chat, json!({"title": "a stranger's"})).await.not_found();
    app.cyd.upload(&chat, "a stranger's", "text/plain", "a").await.not_found();
    app.ben.patch(&message_path(&stored), json!({"body": "not his"})).await.forbidden();
    app.ana.post(&chat.path("/messages"), json!({"streaming": true})).await.forbidden();

    assert_eq!(pluck(&endpoint.asked(), "/body"), ["hi"]);
}

async fn a_failing_endpoint_allows_or_refuses_as_set(setup: Setup) {
    let (app, endpoint, chat) = start(setup, json!({"timeoutMs": 200})).await;
    for body in ["fail", "slow", "answer:maybe"] {
        app.ben.send(&chat, body).await;
    }
    app.backend
        .put("/v1/message-check", json!({"url": endpoint.url, "timeoutMs": 200, "onFailure": "refuse"}))
        .await
        .ok();
    for body in ["fail", "slow", "answer:maybe"] {
        app.ben.try_send(&chat, body).await.problem(503, "UNAVAILABLE");
    }
    assert_eq!(
        (app.ben.history(&chat).await.len(), app.ben.metric("tidings_message_check_failures_total").await),
        (3, 6.0)
    );
}

async fn a_slow_check_keeps_a_sockets_order_and_holds_up_no_one_else(setup: Setup) {
    let (app, endpoint, chat) = start(setup, json!({"timeoutMs": 8000, "onFailure": "refuse"})).await;
    let mut socket = app.ben.connect().await;
    let mut send =
        async |body| socket.send(json!({"type": "send", "id": body, "conversationId": chat.id, "body": body})).await;
    for body in ["slow", "refuse:no", "quick"] {
        send(body).await;
    }
    eventually("all three are asked about", async || endpoint.asked().len() == 3).await;
    app.ana.send(&chat, "meanwhile").await;
    app.backend.delete("/v1/message-check").await.expect(204);
    send("unchecked").await;

    endpoint.is_open.send_replace(true);

    socket.through(|frame| frame["id"] == "unchecked").await;
    assert_eq!(pluck(&app.ana.history(&chat).await, "/body"), ["meanwhile", "slow", "quick", "unchecked"]);
}

async fn a_full_line_is_refused_and_lets_nothing_pass(setup: Setup) {
    let (app, endpoint, chat) = start(setup, json!({"timeoutMs": 8000})).await;
    let send = || app.ben.post(&chat.path("/messages"), json!({"body": "slow"})).into_future();
    let waiting = tokio::spawn(join_all((0..16).map(|_| send())));
    eventually("they wait", async || endpoint.asked().len() == 16).await;

    app.ben.try_send(&chat, "one more").await.problem(429, "RATE_LIMITED");
    app.ana.send(&chat, "someone else's").await;

    endpoint.is_open.send_replace(true);
    for reply in waiting.await.unwrap().iter() {
        reply.created();
    }
}

async fn a_check_is_kept_through_a_change_and_a_move(setup: Setup) {
    let (mut app, endpoint, chat) = start(setup, json!({})).await;
    let shown = json!({"url": endpoint.url, "timeoutMs": 1000, "onFailure": "allow"});
    assert_eq!(app.backend.get("/v1/message-check").await.ok(), shown);
    app.backend.put("/v1/message-check", json!({"url": endpoint.url, "timeoutMs": 8000})).await.ok();

    let file = export(&app).await;
    wipe(&mut app).await;
    import(&app, file).await.unwrap();
    app.restart().await;

    app.ana.try_send(&chat, "refuse:still").await.problem(403, "MESSAGE_REFUSED");
    assert_eq!(endpoint.asked().len(), 1);
}

async fn a_check_is_guarded_like_a_webhook(app: TestApp) {
    let own = format!("http://{}/", app.ana.address());
    app.backend.put("/v1/message-check", json!({"url": own})).await.invalid("private address");
    app.backend.put("/v1/message-check", json!({"url": "ftp://example.test"})).await.invalid("url");
    app.backend.get("/v1/message-check").await.not_found();
}
