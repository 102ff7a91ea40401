//! Tests users' reports: who may make one, how long its evidence is kept, and which webhooks learn of it.

use crate::rich::receiver::{Receiver, allowing_loopback};
use crate::support::*;
use crate::tenancy::configure;

run_on! {
    [sqlite, postgres]:
        a_report_keeps_its_evidence_until_it_is_decided_and_after,
        a_user_is_reported_by_those_who_can_see_them,
        erasure_and_retention_remove_the_evidence,
        only_a_webhook_that_names_it_hears_of_a_report;
}

async fn a_report_keeps_its_evidence_until_it_is_decided_and_after(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.send(&chat, "an insult").await;
    let mut socket = app.ana.connect().await;
    app.cyd.report(&message).await.not_found();
    app.ana.report(&message).await.invalid("yourself");
    app.ben.block(&app.ana).await;
    let cursor = app.ana.cursor().await;
    socket.drain().await;

    let report = app.ben.report(&message).await.created();

    assert_like!(socket.drain().await, []);
    assert_like!(app.ana.catch_up(&cursor).await["events"], []);
    assert!(!app.backend.get("/v1/users/ana/export").await.text.contains("rude"));
    app.ana.delete_message(&message).await;
    assert_eq!(app.ben.report(&message).await.ok(), report);
    assert_like!(report, {"reporterId": "ben", "userId": "ana", "conversationId": chat.id, "body": "an insult", "state": "open"});
    assert_like!(app.backend.items("/v1/reports?state=open").await, [report]);
    assert!(!app.database.dump("%").await["reports"].concat().contains("insult"));

    let path = format!("/v1/reports/{}", report["id"].text());
    app.backend.patch(&path, json!({"state": "gone"})).await.invalid("state");
    assert!(app.backend.patch(&path, json!({"state": "resolved"})).await.ok()["decidedAt"].is_string());
    assert_like!(app.backend.items("/v1/reports?state=open").await, []);
    assert_like!(app.backend.items("/v1/reports").await, [{"state": "resolved", "body": "an insult"}]);
}

async fn a_user_is_reported_by_those_who_can_see_them(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    app.ben.remove(&chat, &app.ben).await;
    let report = |by: &Client| by.post("/v1/reports", json!({"userId": "ben", "reason": "spam"})).into_future();
    report(&app.cyd).await.not_found();
    app.ana.post("/v1/reports", json!({"reason": "spam"})).await.invalid("messageId");

    let replies = join_all([0, 1].map(|node| report(&app.ana.via(node)))).await;

    assert_eq!((replies[0].status + replies[1].status, &replies[0].body), (200 + 201, &replies[1].body));
    app.backend
        .patch(&format!("/v1/reports/{}", replies[0].body["id"].text()), json!({"state": "dismissed"}))
        .await
        .ok();
    assert_like!(report(&app.ana).await.created(), {"messageId": null, "body": null});
}

async fn erasure_and_retention_remove_the_evidence(app: TestApp) {
    let chat = app.ana.group([&app.ben, &app.cyd]).await;
    for (sender, reporter) in [(&app.ana, &app.ben), (&app.ben, &app.cyd)] {
        reporter.report(&sender.send(&chat, "an insult").await).await.created();
    }

    app.backend.delete("/v1/users/ben").await.expect(204);

    let reports = app.backend.items("/v1/reports").await;
    assert_like!(reports, [{"body": null, "reporterId": "cyd"}, {"body": "an insult", "reporterId": null, "reason": null}]);
    configure(&app, json!({"retentionSeconds": 1})).await;
    eventually("retention comes", async || app.backend.items("/v1/reports").await[1]["body"].is_null()).await;
}

async fn only_a_webhook_that_names_it_hears_of_a_report(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.send(&chat, "an insult").await;
    let mut all = Receiver::create(&app.backend, json!({})).await;
    let mut named = Receiver::create(&app.backend, json!({"events": ["report.created"]})).await;

    let report = app.ben.report(&message).await.created();
    app.ana.send(&chat, "later").await;

    assert_like!(named.accept(1).await, [{"type": "report.created", "data": {"report": report}}]);
    assert_like!(all.accept(1).await, [{"type": "message.new"}]);
}
