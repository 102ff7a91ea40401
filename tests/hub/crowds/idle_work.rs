//! Tests that webhooks and push make no queries while they have nothing to do, and that a node renews all its leases
//! with one write.

use std::time::Duration;

use crate::rich::receiver::{Receiver, allowing_loopback};
use crate::support::*;

run_on! {
    [sqlite, postgres]: idle_webhooks_and_devices_read_nothing_until_there_is_news;
    [postgres]: renewing_leases_writes_no_leased_row;
}

const READS: &str = r#"tidings_database_queries_total{pool="read"}"#;

/// Starts with a device, and with webhooks that want both kinds of event.
async fn start(setup: Setup) -> (TestApp, Vec<Receiver>) {
    let app = allowing_loopback(setup).start().await;
    // Its provider is not set, so nothing is sent.
    app.ben.put("/v1/devices", json!({"provider": "expo", "token": "ExponentPushToken[a]"})).await.ok();
    let fields = json!({"events": ["message.new", "message.unread"], "unreadDelay": 3600});
    let receivers = join_all((0..5).map(|_| Receiver::create(&app.backend, fields.clone()))).await;
    (app, receivers)
}

async fn idle_webhooks_and_devices_read_nothing_until_there_is_news(setup: Setup) {
    let (app, mut receivers) = start(setup).await;
    let chat = app.ana.direct(&app.ben).await;

    for body in ["first", "after the sleep"] {
        app.ana.send(&chat, body).await;
        for receiver in &mut receivers {
            assert_like!(receiver.accept(1).await, [{"data": {"message": {"body": body}}}]);
        }

        // The messages wait out the unread delay meanwhile.
        eventually("nothing is read for a while", async || {
            let before = app.metric_sum(READS).await;
            tokio::time::sleep(Duration::from_millis(2500)).await;
            app.metric_sum(READS).await == before
        })
        .await;
    }
}

async fn renewing_leases_writes_no_leased_row(setup: Setup) {
    let (app, _receivers) = start(setup).await;
    let leases = "(SELECT courier, beat FROM webhooks UNION ALL SELECT courier, beat FROM push_cursors) l";
    let held = format!("{leases} JOIN lease_holders h ON h.holder = l.courier");
    eventually("all are held", async || app.database.count(&held).await == 6).await;
    let lease_writes = format!("SELECT CAST(sum(beat) AS BIGINT) FROM {leases}");
    let before = app.database.number(&lease_writes).await;

    // This outlasts the time after which the other node would take over a lease that is not renewed.
    let renewals = format!("SELECT min(h.beat) FROM {held}");
    let enough = app.database.number(&renewals).await + 9;
    eventually("they are renewed", async || app.database.number(&renewals).await >= enough).await;

    assert_eq!(app.database.number(&lease_writes).await, before);
}
