//! Tests what a viewer writes, which rules hold them back, and what their messages do to the members' counts.

use super::{FAR_FUTURE, admitted_guest, open_group};
use crate::moderation::endpoint::Endpoint;
use crate::rich::receiver::{Receiver, allowing_loopback};
use crate::support::*;
use crate::tenancy::configure;

run_on! {
    [sqlite, postgres]:
        a_viewer_sends_on_every_way_in_and_stays_no_member,
        a_viewer_changes_only_their_own_messages,
        a_viewer_replies_uploads_streams_reacts_and_reports,
        a_guest_only_reads,
        the_rules_for_posting_hold_for_a_viewer,
        counts_stay_exact_as_a_user_turns_from_viewer_to_member_and_back,
        webhooks_tell_of_a_viewers_message;
}

async fn a_viewer_sends_on_every_way_in_and_stays_no_member(app: TestApp) {
    let chat = open_group(&app).await;
    let mut owner = app.ana.connect().await;
    let fields = json!({"body": "over REST", "clientId": "once"});
    let send = |node| app.ben.via(node).post(&chat.path("/messages"), fields.clone()).into_future();

    let tries = join_all((0..4).map(send)).await;
    assert_eq!(tries.iter().filter(|reply| reply.status == 201).count(), 1);
    assert!(tries.iter().all(|reply| reply.body["seq"] == 1));
    let ack = app.ben.connect().await.send_message(&chat, json!({"body": "over a socket"})).await;
    assert_like!(ack, {"type": "ack", "result": {"seq": 2}});
    let compatible = format!("/client/messaging/conversations/{}/messages", chat.id);
    app.ben.post(&compatible, json!({"body": "over a compatible API"})).await.created();
    app.backend.acting_as("ben").send(&chat, "through the backend").await;

    for seq in 1..=4 {
        assert_like!(owner.next_of("message.new").await, {"message": {"seq": seq, "senderId": "ben"}});
    }
    assert_like!(app.ana.conversation(&chat).await, {"memberCount": 1, "me": {"unreadCount": 4}});
    assert_eq!(app.database.count("past_members").await, 1);
}

async fn a_viewer_changes_only_their_own_messages(app: TestApp) {
    let chat = open_group(&app).await;
    let own = app.ben.send(&chat, "helo").await;
    let others = app.cyd.send(&chat, "hi").await;

    assert_like!(app.ben.edit(&own, json!({"body": "hello"})).await, {"body": "hello"});
    app.ben.patch(&message_path(&others), json!({"body": "mine"})).await.forbidden();
    app.ben.delete(&message_path(&others)).await.forbidden();
    app.ben.pin(&own, true).await.forbidden();
    app.ben.delete_message(&own).await;

    // A message of the backend has no sender, as a viewer has no membership.
    let announcement = app.backend.send(&chat, "welcome").await;
    app.ben.delete(&message_path(&announcement)).await.forbidden();
    app.backend.acting_as("ben").delete(&message_path(&announcement)).await.forbidden();
    app.ana.delete_message(&others).await;
    assert_eq!(pluck(&app.ben.history(&chat).await, "/body"), [Value::Null, Value::Null, json!("welcome")]);
}

async fn a_viewer_replies_uploads_streams_reacts_and_reports(app: TestApp) {
    let chat = open_group(&app).await;
    let question = app.ana.send(&chat, "any questions?").await;

    app.ben.send_with(&chat, json!({"body": "yes", "replyTo": question["id"]})).await;
    let (_, link) = app.ben.send_file(&chat, "notes.txt", "text/plain", "notes").await;
    app.ana.assert_serves(&link, None, b"notes").await;

    let stream = app.ben.begin_stream(&chat).await;
    app.ben.append(&stream, 0, "piece", false).await.ok();
    let stop = format!("{}/stop", message_path(&stream));
    app.cyd.call("POST", &stop).await.forbidden();
    assert_like!(app.ben.call("POST", &stop).await.ok(), {"body": "piece", "streaming": false});

    app.ben.react(&question, "👍").await;
    app.cyd.react(&question, "👍").await;
    app.cyd.unreact(&question, "👍").await;
    assert_like!(app.ben.get(&message_path(&question)).await.ok(), {
        "replyCount": 1, "reactions": [{"emoji": "👍", "count": 1}], "myReactions": ["👍"],
    });

    assert_like!(app.cyd.report(&question).await.created(), {"reporterId": "cyd", "userId": "ana"});
    app.cyd.post("/v1/reports", json!({"userId": "ben", "reason": "rude"})).await.created();
    // Cyd has only reacted, so other viewers do not know of her.
    app.ben.post("/v1/reports", json!({"userId": "cyd", "reason": "rude"})).await.not_found();
}

async fn a_guest_only_reads(app: TestApp) {
    let chat = open_group(&app).await;
    let message = app.ana.send(&chat, "hello").await;
    let guest = admitted_guest(&app).await;

    guest.try_send(&chat, "hi").await.problem(403, "FORBIDDEN").naming("guest");
    assert_like!(guest.connect().await.send_message(&chat, json!({"body": "hi"})).await, {"code": "FORBIDDEN"});
    guest.upload(&chat, "a.txt", "text/plain", "a").await.forbidden();
    guest.call("PUT", &format!("{}/reactions/x", message_path(&message))).await.forbidden();
    guest.report(&message).await.forbidden();
    guest.post("/v1/reports", json!({"userId": "ana", "reason": "rude"})).await.not_found();
}

async fn the_rules_for_posting_hold_for_a_viewer(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = open_group(&app).await;
    let earlier = app.ben.send(&chat, "hi").await;

    app.ana.change(&chat, json!({"posting": "admins"})).await.ok();
    app.ben.assert_cannot_send(&chat, "hi", 403, "FORBIDDEN").await;
    app.ben.patch(&message_path(&earlier), json!({"body": "news"})).await.forbidden();
    app.ben.upload(&chat, "a.txt", "text/plain", "a").await.forbidden();
    app.ben.react(&earlier, "👍").await;

    app.ana.change(&chat, json!({"posting": "everyone", "status": "closed"})).await.ok();
    app.ben.assert_cannot_send(&chat, "hi", 409, "CONVERSATION_CLOSED").await;
    assert_eq!(app.ben.history(&chat).await.len(), 1);
    app.ana.change(&chat, json!({"status": "active"})).await.ok();

    configure(&app, json!({"blockedWords": ["darn"]})).await;
    app.ben.assert_cannot_send(&chat, "darn", 403, "MESSAGE_REFUSED").await;
    let _endpoint = Endpoint::set(&app, json!({"timeoutMs": 8000})).await;
    app.ben.assert_cannot_send(&chat, "refuse:no", 403, "MESSAGE_REFUSED").await;
    assert_like!(app.ben.send(&chat, "rewrite:call ***").await, {"body": "call ***"});

    app.backend.put("/v1/users/ben/ban", json!({})).await.expect(204);
    app.ben.try_send(&chat, "hi").await.forbidden();
    eventually("the ban stops reading", async || app.ben.get(&chat.path("/messages")).await.status == 403).await;
}

async fn counts_stay_exact_as_a_user_turns_from_viewer_to_member_and_back(app: TestApp) {
    let chat = open_group(&app).await;
    let as_viewer = app.ben.send_with(&chat, json!({"body": "one", "mentions": ["ana"]})).await;
    let mention = app.ana.send_with(&chat, json!({"body": "two", "mentions": ["ben"]})).await;
    assert_like!(app.ana.conversation(&chat).await, {"me": {"unreadCount": 1, "mentionCount": 1}});

    assert_like!(app.ben.join(&chat).await.ok(), {"me": {"unreadCount": 0, "mentionCount": 0}});
    assert_like!(app.ben.mark_unread(&chat, 1).await, {"count": 1, "mentions": 1});
    app.ben.delete_message(&as_viewer).await;
    assert_like!(app.ben.conversation(&chat).await, {"me": {"unreadCount": 1, "mentionCount": 1}});

    app.ben.remove(&chat, &app.ben).await;
    app.ben.send_many(&chat, 2).await;
    app.ana.delete_message(&mention).await;
    assert_like!(app.ben.unread().await, {"total": 0});
    assert_like!(app.ana.conversation(&chat).await, {"me": {"unreadCount": 2, "mentionCount": 0}});

    app.ben.join(&chat).await.ok();
    app.cyd.send(&chat, "three").await;
    assert_like!(app.ben.mark_unread(&chat, 1).await, {"count": 1, "mentions": 0, "total": 1});
}

async fn webhooks_tell_of_a_viewers_message(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = open_group(&app).await;
    let mut new = Receiver::of_new_messages(&app.backend).await;
    let mut unread = Receiver::create(&app.backend, json!({"events": ["message.unread"], "unreadDelay": 1})).await;

    // Neither of these has a webhook's event, nor may hold up those that follow.
    app.ana.remove(&chat, &app.cyd).await;
    app.ana.silence(&chat, &app.user("dev"), Some(FAR_FUTURE)).await.ok();
    app.ben.send(&chat, "hi").await;

    assert_like!(new.accept(1).await, [{"data": {"message": {"senderId": "ben", "body": "hi"}}}]);
    assert_like!(unread.accept(1).await, [{"data": {"userId": "ana", "count": 1, "message": {"senderId": "ben"}}}]);
}
