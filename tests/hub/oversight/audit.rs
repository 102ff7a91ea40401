//! Tests the audit trail: which actions it records, that it holds no text, and how long it is kept.

use crate::rich::receiver::{Receiver, allowing_loopback};
use crate::support::*;

run_on! { [sqlite, postgres]: the_backends_deeds_are_noted_without_text, reading_is_noted_only_of_an_operator; }
run_on! { [sqlite, postgres]: an_entry_is_kept_for_a_year; }

/// The oldest first.
async fn trail(app: &TestApp) -> Vec<Value> {
    app.backend.items("/v1/audit?limit=3").await.into_iter().rev().collect()
}

async fn the_backends_deeds_are_noted_without_text(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let operator = app.backend.with_header("x-operator", &encode("Zoë"));
    let chat = app.ana.group([&app.ben]).await;
    let message = app.ana.send(&chat, "a secret").await;
    let report = app.ben.report(&message).await.created()["id"].take();

    operator.patch(&format!("/v1/reports/{}", report.text()), json!({"state": "resolved"})).await.ok();
    operator.delete_message(&message).await;
    operator.put("/v1/users/ana/ban", json!({"reason": "a secret"})).await.expect(204);
    app.backend.delete("/v1/users/ana/ban").await.expect(204);
    operator.patch("/v1/settings", json!({"shareEmails": true, "blockedWords": ["a secret"]})).await.ok();
    operator.patch("/v1/settings", json!({"pushDelaySeconds": -1})).await.invalid("pushDelaySeconds");
    let receiver = Receiver::create(&operator, json!({"events": ["block.updated"]})).await;
    operator.delete(&receiver.path()).await.expect(204);
    operator.delete("/v1/push/providers/expo").await.expect(204);
    operator.get("/v1/users/ana/export").await.ok();
    operator.remove(&chat, &app.ben).await;
    operator.delete(&chat.path("")).await.expect(204);
    operator.delete("/v1/users/ana").await.expect(204);

    let trail = trail(&app).await;
    assert_like!(trail, [
        {"action": "report.decided", "operator": "Zoë", "subject": report, "detail": "resolved"},
        {"action": "message.deleted", "subject": message["id"]},
        {"action": "user.banned", "subject": "ana"},
        {"action": "user.unbanned", "operator": null},
        {"action": "settings.changed", "subject": null, "detail": "blockedWords, shareEmails=true"},
        {"action": "webhook.changed", "detail": "created"},
        {"action": "webhook.changed", "detail": "deleted"},
        {"action": "provider.changed", "subject": "expo"},
        {"action": "user.exported"},
        {"action": "member.changed", "detail": "removed ben"},
        {"action": "conversation.deleted", "subject": chat.id},
        {"action": "user.erased", "subject": "ana"},
    ]);
    assert_like!(app.backend.items("/v1/audit?action=user.banned").await, [trail[2]]);
    assert!(!json!(trail).to_string().contains("secret"));
}

async fn an_entry_is_kept_for_a_year(setup: Setup) {
    let app = setup.with("TIDINGS_EVENT_RETENTION", "1s").start().await;
    for (user, days) in [("ana", 364), ("ben", 366)] {
        app.backend.put(&format!("/v1/users/{user}/ban"), json!({})).await.expect(204);
        let age = days * 86_400_000_000_i64;
        assert_eq!(
            app.database.execute(&format!("UPDATE audit SET at = at - {age} WHERE subject = '{user}'")).await,
            1
        );
    }

    eventually("the older entry is gone", async || trail(&app).await.len() < 2).await;
    assert_like!(trail(&app).await, [{"subject": "ana"}]);
}

async fn reading_is_noted_only_of_an_operator(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let message = message_path(&app.ana.send(&chat, "hi").await);
    let named = [chat.path(""), chat.path("/messages"), message];
    let everywhere = ["/v1/conversations", "/v1/search?q=hi"];
    let operator = app.backend.with_header("x-operator", "Kim");

    for caller in [&app.backend, &app.ana.with_header("x-operator", "Kim"), &operator] {
        for path in named.iter().map(String::as_str).chain(everywhere) {
            caller.get(path).await.ok();
        }
    }
    operator.acting_as("ben").get(&format!("/client/messaging/conversations/{}/messages", chat.id)).await.ok();
    operator.get(&format!("/v1/conversations/{UNKNOWN_ID}/messages")).await.not_found();

    let read = |subject: Option<&str>| json!({"action": "conversation.read", "operator": "Kim", "subject": subject});
    let one = read(Some(&chat.id));
    let many = read(None);
    assert_like!(trail(&app).await, [one, one, one, many, {"detail": "search"}, {"subject": chat.id, "detail": "as ben"}]);
    app.backend.with_header("x-operator", "%00").get("/v1/audit").await.invalid("X-Operator");
}
