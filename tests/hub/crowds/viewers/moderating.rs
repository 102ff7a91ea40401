//! Tests silencing and removing a viewer, and slow mode for viewers.

use super::{FAR_FUTURE, admitted_guest, assert_cannot_read, give_profiles, known_to, open_group};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_silence_holds_for_a_viewer_and_after_joining,
        a_slow_mode_pause_holds_for_a_viewer_and_after_joining,
        a_removed_viewer_stays_out_until_they_are_added,
        a_removed_member_is_no_viewer,
        only_moderators_moderate_viewers,
        moderating_a_stranger_does_not_reveal_them;
}

async fn a_silence_holds_for_a_viewer_and_after_joining(app: TestApp) {
    let chat = open_group(&app).await;
    let message = app.ben.send(&chat, "hi").await;
    let cursor = app.ana.cursor().await;

    // Cyd has never written.
    for viewer in [&app.ben, &app.cyd] {
        let answer = app.ana.silence(&chat, viewer, Some(FAR_FUTURE)).await.ok();
        assert_like!(answer, {"user": {"id": viewer.id}, "silencedUntil": "2999-01-01T00:00:00.000Z"});
        viewer.via(1).assert_cannot_send(&chat, "hi", 403, "SILENCED").await;
        viewer.call("PUT", &format!("{}/reactions/x", message_path(&message))).await.problem(403, "SILENCED");
        assert_eq!(viewer.history(&chat).await.len(), 1);
    }
    assert_like!(app.ana.catch_up(&cursor).await, {"events": []});

    app.ben.delete_message(&message).await;
    app.ana.silence(&chat, &app.ben, None).await.ok();
    app.ben.send(&chat, "back").await;

    app.cyd.join(&chat).await.ok();
    app.cyd.try_send(&chat, "hi").await.problem(403, "SILENCED");
    app.cyd.remove(&chat, &app.cyd).await;
    app.cyd.try_send(&chat, "hi").await.problem(403, "SILENCED");
}

async fn a_slow_mode_pause_holds_for_a_viewer_and_after_joining(app: TestApp) {
    let chat = open_group(&app).await;
    app.ana.change(&chat, json!({"slowModeSeconds": 3600})).await.ok();

    let replies = join_all((0..6).map(async |node| app.ben.via(node).try_send(&chat, "hi").await)).await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 201).count(), 1);
    app.ben.assert_cannot_send(&chat, "hi", 429, "RATE_LIMITED").await;
    app.ben.join(&chat).await.ok();
    app.ben.try_send(&chat, "hi").await.problem(429, "RATE_LIMITED");

    app.cyd.join(&chat).await.ok();
    app.cyd.send(&chat, "hi").await;
    app.cyd.remove(&chat, &app.cyd).await;
    app.cyd.try_send(&chat, "hi").await.problem(429, "RATE_LIMITED");

    app.ana.change(&chat, json!({"slowModeSeconds": 1})).await.ok();
    eventually("the pause ends", async || app.cyd.try_send(&chat, "hi").await.status == 201).await;
}

async fn a_removed_viewer_stays_out_until_they_are_added(app: TestApp) {
    let chat = open_group(&app).await;
    app.ana.send(&chat, "hello").await;
    let fields = json!({"body": "rude", "clientId": "once"});
    let message = app.ben.send_with(&chat, fields.clone()).await;
    let mut guest = admitted_guest(&app).await;
    guest.id = guest.get("/v1/me").await.ok()["id"].text().to_owned();

    // Cyd and the guest have never written.
    for viewer in [&app.ben, &app.cyd, &guest] {
        app.ana.remove(&chat, viewer).await;
        assert_cannot_read(&viewer.via(1), &chat, &message).await;
        assert_like!(known_to(viewer, "ana").await, []);
        viewer.try_send(&chat, "hi").await.not_found();
        viewer.report(&message).await.not_found();
        viewer.join(&chat).await.forbidden();
    }

    // A repeat shows what was sent, and not what became of it.
    app.backend.edit(&message, json!({"body": "tidied"})).await;
    assert_like!(app.ben.post(&chat.path("/messages"), fields).await.ok(), {"id": message["id"], "body": "rude"});

    app.ana.add(&chat, &app.ben).await;
    assert_eq!(app.ben.history(&chat).await.len(), 2);
    app.ben.remove(&chat, &app.ben).await;
    app.ben.send(&chat, "a viewer again").await;
}

async fn a_removed_member_is_no_viewer(app: TestApp) {
    let chat = open_group(&app).await;
    app.ben.join(&chat).await.ok();
    let message = app.ben.send(&chat, "hi").await;

    app.ana.remove(&chat, &app.ben).await;

    assert_cannot_read(&app.ben, &chat, &message).await;
    app.ben.try_send(&chat, "hi").await.not_found();
}

async fn only_moderators_moderate_viewers(app: TestApp) {
    let chat = open_group(&app).await;
    let viewer = app.user("dev");
    app.ben.join(&chat).await.ok();

    app.ben.silence(&chat, &viewer, Some(FAR_FUTURE)).await.forbidden();
    app.ben.delete(&chat.member(&viewer)).await.forbidden();
    app.cyd.silence(&chat, &viewer, Some(FAR_FUTURE)).await.not_found();
    app.cyd.delete(&chat.member(&viewer)).await.not_found();
    app.ana.patch(&chat.member(&viewer), json!({"role": "admin"})).await.not_found();

    app.backend.change(&chat, json!({"locked": true})).await.ok();
    app.ana.silence(&chat, &viewer, Some(FAR_FUTURE)).await.forbidden();
    app.ana.delete(&chat.member(&viewer)).await.forbidden();
    viewer.send(&chat, "a lock does not keep viewers from writing").await;
    app.backend.silence(&chat, &viewer, Some(FAR_FUTURE)).await.ok();
    viewer.try_send(&chat, "hi").await.problem(403, "SILENCED");
}

async fn moderating_a_stranger_does_not_reveal_them(app: TestApp) {
    let chat = open_group(&app).await;
    give_profiles(&app, &["ben", "cyd"]).await;

    let answer = app.ana.silence(&chat, &app.ben, Some(FAR_FUTURE)).await;
    assert_like!(answer.ok(), {"user": {"id": "ben", "displayName": null}});
    app.ana.remove(&chat, &app.cyd).await;

    for reader in [&app.ana, &app.user("dev")] {
        assert_like!(known_to(reader, "ben,cyd").await, []);
        reader.post("/v1/reports", json!({"userId": "ben", "reason": "rude"})).await.not_found();
    }
}
