//! Tests that what a viewer has written is found by erasure, exports, retention and key rotation.

use super::{FAR_FUTURE, assert_cannot_read, give_profiles, known_to, open_group};
use crate::data::{export, import, records, wipe};
use crate::support::*;
use crate::tenancy::configure;

run_on! {
    [sqlite, postgres]:
        a_viewers_writes_are_exported_and_erased,
        what_a_viewer_writes_during_their_erasure_is_found_by_the_next,
        viewers_outlast_a_move,
        retention_deletes_a_viewers_messages,
        resealing_covers_a_viewers_messages;
}

async fn a_viewers_writes_are_exported_and_erased(app: TestApp) {
    let chat = open_group(&app).await;
    let greeting = app.ana.send(&chat, "hello").await;
    app.ben.send(&chat, "hi").await;
    let (_, link) = app.ben.send_file(&chat, "notes.txt", "text/plain", "notes").await;
    app.ben.react(&greeting, "👍").await;
    app.ben.report(&greeting).await.created();
    // His writes must be found even where he can no longer look.
    app.backend.change(&chat, json!({"visibility": "private"})).await.ok();

    assert_like!(app.backend.get("/v1/users/ben/export").await.ok(), {
        "memberships": [],
        "messages": [{"body": "hi"}, {"attachments": [{"name": "notes.txt"}]}],
        "reactions": [{"emoji": "👍"}],
        "reports": [{"messageId": greeting["id"]}],
    });
    assert_eq!(app.backend.items("/v1/search?senderId=ben").await.len(), 2);

    app.backend.delete("/v1/users/ben").await.expect(204);

    assert_like!(app.ana.history(&chat).await, [{"reactions": []}, {"body": null}, {"body": null, "attachments": []}]);
    assert_like!(app.ana.unread().await, {"total": 0});
    app.anonymous.get(&link).await.not_found();
    assert_eq!(app.database.count("past_members").await, 0);
}

async fn what_a_viewer_writes_during_their_erasure_is_found_by_the_next(app: TestApp) {
    let chat = open_group(&app).await;
    let erase = async || app.backend.delete("/v1/users/ben").await.expect(204);
    let chatter = async || {
        for _ in 0..20 {
            // A send that is under way when the erasure begins may be refused.
            app.ben.try_send(&chat, "still here").await;
        }
    };

    for _ in 0..3 {
        app.ben.send_many(&chat, 20).await;
        tokio::join!(erase(), chatter(), chatter());

        let left = app.backend.conversation(&chat).await["messageCount"].take();
        assert_eq!(left, app.backend.get("/v1/users/ben/export").await.ok()["messages"].list().len());
    }

    erase().await;
    assert_like!(app.backend.conversation(&chat).await, {"messageCount": 0});
}

async fn viewers_outlast_a_move(mut app: TestApp) {
    const EVERYONE: &str = "ana,ben,cyd,fan,quiet,rex";
    let chat = open_group(&app).await;
    let removed = app.user("rex");
    give_profiles(&app, &Vec::from_iter(EVERYONE.split(','))).await;
    app.ana.change(&chat, json!({"slowModeSeconds": 3600})).await.ok();
    let message = app.ana.send(&chat, "hello").await;
    app.ben.send(&chat, "hi").await;
    app.user("fan").react(&message, "👍").await;
    app.user("quiet").join(&chat).await.ok();
    app.ana.silence(&chat, &app.cyd, Some(FAR_FUTURE)).await.ok();
    app.ana.remove(&chat, &removed).await;

    let file = export(&app).await;
    wipe(&mut app).await;
    import(&app, &file).await.unwrap();
    app.restart().await;

    assert_eq!(records(&export(&app).await, "formerMember"), records(&file, "formerMember"));
    assert_like!(app.ben.history(&chat).await, [{"reactions": [{"count": 1}]}, {"senderId": "ben"}]);
    assert_like!(app.ana.unread().await, {"total": 1});
    app.ben.try_send(&chat, "hi").await.problem(429, "RATE_LIMITED");
    app.cyd.try_send(&chat, "hi").await.problem(403, "SILENCED");
    assert_cannot_read(&removed, &chat, &message).await;
    assert_eq!(known_to(&app.user("dev"), EVERYONE).await, ["ana", "ben"]);
    assert_eq!(known_to(&app.ana, EVERYONE).await, ["ana", "ben", "fan", "quiet"]);
}

async fn retention_deletes_a_viewers_messages(app: TestApp) {
    let chat = app.backend.create(json!({"type": "group", "visibility": "open"})).await;
    app.ben.send(&chat, "to a group without members").await;

    configure(&app, json!({"retentionSeconds": 1})).await;

    eventually("retention comes", async || app.backend.conversation(&chat).await["messageCount"] == 0).await;
}

async fn resealing_covers_a_viewers_messages(mut app: TestApp) {
    const KEYS: &str = "TIDINGS_ENCRYPTION_KEYS";
    let chat = app.backend.create(json!({"type": "group", "visibility": "open"})).await;
    app.ben.send(&chat, "under the old key").await;
    let new_key = app.cli(&["keys", "generate"]).await.unwrap();

    app.env.insert(KEYS, format!("{new_key},{ENCRYPTION_KEY}"));
    app.restart().await;
    app.cli(&["keys", "reseal"]).await.unwrap();
    app.env.insert(KEYS, new_key);
    app.restart().await;

    assert_like!(app.cyd.history(&chat).await, [{"body": "under the old key"}]);
}
