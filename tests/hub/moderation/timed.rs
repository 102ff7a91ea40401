//! Tests bans and silences, which keep a user from taking part until a given time.

use std::time::Duration;

use super::in_a_while;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_ban_is_read_back_and_ends_by_itself,
        a_silenced_member_reads_and_does_not_write,
        only_those_above_a_member_silence_them,
        a_silence_or_a_lock_keeps_an_owner_from_changing_members;
}

async fn a_ban_is_read_back_and_ends_by_itself(mut app: TestApp) {
    let mut socket = app.ana.connect().await;
    let until = in_a_while(Duration::from_secs(3600));
    app.backend.put("/v1/users/ana/ban", json!({"until": "2020-01-01T00:00:00Z"})).await.invalid("until");
    app.backend.put("/v1/users/ana/ban", json!({"until": until, "reason": "spam"})).await.expect(204);
    app.backend.call("PUT", "/v1/users/cyd/ban").await.expect(204);
    assert_eq!(socket.close_code().await, 4403);
    app.restart().await;

    let refusal = app.ana.get("/v1/me").await;
    assert!(refusal.status == 403 && refusal.text.contains("until") && !refusal.text.contains("spam"));
    let ban = app.backend.get("/v1/users/ana/ban").await.ok();
    assert_like!(ban, {"userId": "ana", "until": until, "reason": "spam"});
    assert_like!(app.backend.items("/v1/bans?limit=1").await, [ban, {"userId": "cyd", "until": null}]);

    app.backend.put("/v1/users/ana/ban", json!({"until": in_a_while(Duration::from_secs(2))})).await.expect(204);
    for node in [0, 1] {
        eventually("the ban ends", async || app.ana.via(node).get("/v1/me").await.status == 200).await;
    }
    app.backend.get("/v1/users/ana/ban").await.not_found();
    eventually("its row goes", async || app.database.count("bans").await == 1).await;
}

async fn a_silenced_member_reads_and_does_not_write(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let own = app.ben.begin_stream(&chat).await;
    let mut socket = app.ben.connect().await;
    let cursor = socket.cursor.clone();
    let until = in_a_while(Duration::from_secs(3600));

    assert_like!(app.ana.silence(&chat, &app.ben, Some(&until)).await.ok(), {"silencedUntil": until});

    for frames in [socket.drain().await, app.ben.resume(&cursor).await.replayed] {
        assert_like!(frames, [{"type": "member.updated", "member": {"silencedUntil": until}}]);
    }
    assert_like!(app.ben.conversation(&chat).await, {"me": {"silencedUntil": until, "role": "member"}});
    app.ben.assert_cannot_send(&chat, "hi", 403, "SILENCED").await;
    for refused in [
        app.backend.acting_as("ben").try_send(&chat, "hi").await,
        app.ben.append(&own, 0, "hi", false).await,
        app.ben.patch(&message_path(&own), json!({"metadata": {"a": 1}})).await,
        app.ben.call("PUT", &format!("{}/reactions/x", message_path(&own))).await,
        app.ben.upload(&chat, "a", "text/plain", "a").await,
    ] {
        refused.problem(403, "SILENCED");
    }
    assert_like!(socket.request(json!({"type": "typing", "conversationId": chat.id})).await, {"code": "SILENCED"});
    app.ben.read_all(&chat).await;
    app.ben.delete_message(&own).await;

    app.ana.silence(&chat, &app.ben, Some(&in_a_while(Duration::from_millis(500)))).await.ok();
    eventually("the silence ends", async || app.ben.try_send(&chat, "hi").await.status == 201).await;
}

async fn only_those_above_a_member_silence_them(app: TestApp) {
    let chat = app.ana.group([&app.ben, &app.cyd]).await;
    let direct = app.ana.direct(&app.ben).await;
    let until = in_a_while(Duration::from_secs(3600));
    app.ben.silence(&chat, &app.cyd, Some(&until)).await.forbidden();
    app.ana.set_role(&chat, &app.ben, "admin").await;
    app.ben.silence(&chat, &app.cyd, Some(&until)).await.ok();
    app.ben.silence(&chat, &app.ana, Some(&until)).await.forbidden();
    app.ana.silence(&chat, &app.ben, Some(&until)).await.ok();
    app.ben.silence(&chat, &app.ben, None).await.problem(403, "SILENCED");
    app.ben.change(&chat, json!({"title": "a way to write"})).await.problem(403, "SILENCED");

    app.ana.silence(&direct, &app.ben, Some(&until)).await.forbidden();
    app.backend.silence(&direct, &app.ben, Some(&until)).await.ok();
    app.ben.try_send(&direct, "hi").await.problem(403, "SILENCED");
}

async fn a_silence_or_a_lock_keeps_an_owner_from_changing_members(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let until = in_a_while(Duration::from_secs(3600));
    let assert_refused = async |code| {
        app.ana.post(&chat.path("/members"), json!({"memberIds": ["cyd"]})).await.problem(403, code);
        app.ana.delete(&chat.member(&app.ben)).await.problem(403, code);
        app.ana.silence(&chat, &app.ben, Some(&until)).await.problem(403, code);
    };

    app.backend.silence(&chat, &app.ana, Some(&until)).await.ok();
    assert_refused("SILENCED").await;
    app.backend.change(&chat, json!({"locked": true})).await.ok();
    assert_refused("FORBIDDEN").await;

    app.ana.remove(&chat, &app.ana).await;
}
