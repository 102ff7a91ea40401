//! A node's clock was once two days ahead. The tenant's clock stays there, and what expires follows the wall clock.

use crate::data::{export, import, jsonl, only_chat, wipe};
use crate::rich::receiver::{Receiver, allowing_loopback};
use crate::support::*;
use crate::tenancy::configure;

run_on! {
    [sqlite, postgres]:
        uploads_streams_and_delays_follow_the_wall_clock,
        pruning_and_retention_follow_the_wall_clock,
        what_was_written_by_the_wrong_clock_holds_nothing_up,
        the_tenants_own_export_can_be_imported,
        the_cursor_of_a_silent_tenant_outlasts_the_next_write;
}

const TWO_DAYS: i64 = 2 * 86_400 * 1_000_000;

async fn put_ahead(app: &TestApp) {
    app.database.execute(&format!("UPDATE heads SET clock = clock + {TWO_DAYS}")).await;
}

async fn uploads_streams_and_delays_follow_the_wall_clock(setup: Setup) {
    let app = allowing_loopback(setup).with("TIDINGS_STREAM_TIMEOUT", "2s").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let misdated = app.ana.send_with(&chat, json!({"streaming": true, "body": "a"})).await;
    app.database.execute(&format!("UPDATE messages SET appended_at = appended_at + {TWO_DAYS}")).await;
    put_ahead(&app).await;
    let mut receiver = Receiver::create(&app.backend, json!({"events": ["message.unread"], "unreadDelay": 1})).await;

    let (file, _) = app.ana.send_file(&chat, "a.txt", "text/plain", "a").await;
    let stream = app.ana.send_with(&chat, json!({"streaming": true, "body": "b"})).await;

    let told = pluck(&receiver.accept(3).await, "/data/message/id");
    assert!([misdated, file, stream].iter().all(|message| told.contains(&message["id"])));
    eventually("the node warns", async || app.log().contains("clock is ahead")).await;
    assert!(app.ana.metric("tidings_clock_lead_seconds").await > 170_000.0);
}

async fn pruning_and_retention_follow_the_wall_clock(setup: Setup) {
    let app = setup.with("TIDINGS_EVENT_RETENTION", "1s").start().await;
    put_ahead(&app).await;
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send_many(&chat, 3).await;

    configure(&app, json!({"retentionSeconds": 1})).await;

    eventually("they are deleted", async || app.ana.conversation(&chat).await["messageCount"] == 0).await;
    eventually("the log is pruned", async || app.database.count("log").await == 1).await;
}

async fn what_was_written_by_the_wrong_clock_holds_nothing_up(app: TestApp) {
    let ahead = jiff::Timestamp::from_microsecond(now() * 1_000_000 + TWO_DAYS).unwrap();
    let id = uuid::Uuid::new_v7(uuid::Timestamp::from_unix(uuid::NoContext, ahead.as_second() as u64, 0));
    let header = json!({"record": "header", "version": 1, "exportedAt": ahead.to_string()});
    let group = json!({"record": "conversation", "id": 1, "memberIds": ["ana"]});
    let message = json!({"record": "message", "id": id.to_string(), "conversationId": 1, "body": "x", "createdAt": ahead.to_string()});
    import(&app, jsonl([header, group, message, json!({"record": "end"})])).await.unwrap();
    let chat = only_chat(&app.ana).await;
    app.ana.send(&chat, "by the right clock").await;
    let named = async |name: &str| {
        let token = sign(json!({"sub": "ana", "name": name, "iat": now()}));
        app.ana.with_token(&token).get("/v1/me").await.ok()["displayName"] == name
    };
    assert!(named("First").await);
    app.database.execute(&format!("UPDATE users SET claims_at = claims_at + {TWO_DAYS}")).await;

    configure(&app, json!({"retentionSeconds": 1})).await;

    eventually("both are deleted", async || app.ana.conversation(&chat).await["messageCount"] == 0).await;
    assert!(named("Second").await);
}

async fn the_tenants_own_export_can_be_imported(mut app: TestApp) {
    put_ahead(&app).await;
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.send(&chat, "from the future").await;
    let file = export(&app).await;

    wipe(&mut app).await;
    import(&app, file).await.unwrap();

    app.restart().await;
    assert_eq!(app.ben.history(&chat).await, [message]);
}

async fn the_cursor_of_a_silent_tenant_outlasts_the_next_write(setup: Setup) {
    let mut app = setup.start().await;
    let chat = app.ana.direct(&app.ben).await;
    let older = app.ben.cursor().await;
    app.ana.send(&chat, "long ago").await;
    app.database.execute(&format!("UPDATE log SET at = at - {TWO_DAYS}")).await;
    let fresh = app.ben.cursor().await;
    app.ana.send(&chat, "at last").await;
    // Dated ahead, so that it stays young however long the test takes.
    app.database
        .execute(&format!("UPDATE log SET at = at + {TWO_DAYS} WHERE position = (SELECT position FROM heads)"))
        .await;

    app.env.insert("TIDINGS_EVENT_RETENTION", "1s".into());
    app.restart().await;

    eventually("the log is pruned", async || app.ben.poll(&older, 0).await["resumed"] == false).await;
    assert_like!(app.ben.resume(&fresh).await.replayed, [{"message": {"body": "at last"}}]);
}
