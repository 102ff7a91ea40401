//! Quotas on files, the limit of unsent uploads, and a disk that is nearly full.

use std::fs;
use std::time::Duration;

use super::count;
use crate::data::{export, import, wipe};
use crate::release::fixtures::load_release;
use crate::rich::attachments::{Chunked, Store};
use crate::support::*;
use crate::tenancy::{Tenant, configure, guest};

run_on! {
    [sqlite, postgres]:
        uploads_at_once_stay_within_the_limit_of_unsent_ones,
        a_users_daily_quota_holds_across_nodes_and_restarts,
        uploads_that_state_no_size_are_held_to_the_quota,
        guests_have_a_quota_each_and_one_together,
        a_tenants_totals_limit_all_but_the_backend,
        files_beyond_a_quota_are_imported_and_served,
        only_new_tenants_start_with_quotas;
    [sqlite]: a_nearly_full_disk_refuses_uploads_and_takes_messages;
}

const DAY: i64 = 86_400;

async fn upload(user: &Client, chat: &Chat, size: usize) -> Reply {
    user.upload(chat, "a", "text/plain", vec![b'a'; size]).await
}

#[track_caller]
fn assert_over(reply: &Reply, quota: &str) {
    reply.problem(429, "RATE_LIMITED").naming(&format!("the quota {quota} "));
}

/// The quotas begin anew at midnight, which must not fall into a test.
async fn set_quotas(app: &TestApp, quotas: Value) {
    let left = DAY - now() % DAY;
    if left < 60 {
        tokio::time::sleep(Duration::from_secs(left as u64 + 1)).await;
    }
    configure(app, quotas).await;
}

async fn uploads_at_once_stay_within_the_limit_of_unsent_ones(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;

    let replies = join_all((0..190).map(async |node| upload(&app.ana.via(node), &chat, 10).await)).await;

    assert_eq!([count(&replies, 201), count(&replies, 429)], [100, 90]);
    assert_eq!(app.database.count("attachments").await, 100);
}

async fn a_users_daily_quota_holds_across_nodes_and_restarts(setup: Setup) {
    let mut app = setup.with("TIDINGS_EVENT_RETENTION", "4s").start().await;
    set_quotas(&app, json!({"userUploadBytesPerDay": 1000})).await;
    let chat = app.ana.direct(&app.ben).await;
    let (message, _) = app.ana.send_file(&chat, "a", "text/plain", [0; 100]).await;
    app.ana.delete_message(&message).await;

    let replies = join_all((0..20).map(async |node| upload(&app.ana.via(node), &chat, 100).await)).await;

    assert_eq!([count(&replies, 201), count(&replies, 429)], [9, 11]);
    Store::Folder.await_files(&app, 9).await;
    app.restart().await;
    let refusal = upload(&app.ana, &chat, 1).await;
    assert_over(&refusal, "userUploadBytesPerDay");
    let midnight = (now() / DAY + 1) * DAY;
    refusal.naming(&jiff::Timestamp::from_second(midnight).unwrap().to_string());
    let wait: i64 = refusal.header("retry-after").unwrap().parse().unwrap();
    assert!((midnight - now()..midnight - now() + 30).contains(&wait), "{wait}");
    upload(&app.ben, &chat, 1000).await.created();
    upload(&app.backend.acting_as("ana"), &chat, 5000).await.created();
    app.ana.send(&chat, "text still goes").await;

    app.database.execute("UPDATE upload_days SET day = day - 2").await;
    upload(&app.ana, &chat, 1000).await.created();
    eventually("only today's sums are left", async || app.database.count("upload_days").await == 2).await;
    configure(&app, json!({"userUploadBytesPerDay": null})).await;
    upload(&app.ana, &chat, 1000).await.created();
}

async fn uploads_that_state_no_size_are_held_to_the_quota(app: TestApp) {
    set_quotas(&app, json!({"userUploadBytesPerDay": 1000})).await;
    let chat = app.ana.direct(&app.ben).await;
    assert_like!(Chunked::begin(&app.ana, &chat, &[0; 1001]).await.finish().await, {"code": "RATE_LIMITED"});

    // Each fits when it begins.
    let first = Chunked::begin(&app.ana, &chat, &[0; 600]).await;
    let second = Chunked::begin(&app.ana.via(1), &chat, &[0; 600]).await;
    eventually("both are under way", async || app.database.count("attachments WHERE expires_at > 0").await == 2).await;

    assert_like!(first.finish().await, {"size": 600});
    assert_like!(second.finish().await, {"code": "RATE_LIMITED"});
    Store::Folder.await_files(&app, 1).await;
    upload(&app.ana, &chat, 400).await.created();
}

async fn guests_have_a_quota_each_and_one_together(app: TestApp) {
    let quotas = json!({"guestsEnabled": true, "guestUploadBytesPerDay": 100, "allGuestsUploadBytesPerDay": 250});
    set_quotas(&app, quotas).await;
    let upload_as = async |number: usize, size| {
        let visitor = guest(&app, "0123456789abcdef", &number.to_string()).via(number);
        upload(&visitor, &visitor.group([]).await, size).await
    };
    upload(&app.ana, &app.ana.group([]).await, 1000).await.created();

    upload_as(0, 100).await.created();
    assert_over(&upload_as(0, 1).await, "guestUploadBytesPerDay");
    upload_as(1, 100).await.created();
    assert_over(&upload_as(2, 51).await, "allGuestsUploadBytesPerDay");
    upload_as(3, 50).await.created();

    upload(&app.ana, &app.ana.group([]).await, 1000).await.created();
}

async fn a_tenants_totals_limit_all_but_the_backend(app: TestApp) {
    set_quotas(&app, json!({"tenantUploadBytesPerDay": 300, "tenantStoredBytes": 1000})).await;
    let chat = app.ana.direct(&app.ben).await;
    upload(&app.ana, &chat, 200).await.created();
    assert_over(&upload(&app.ben, &chat, 101).await, "tenantUploadBytesPerDay");

    let (message, _) = app.backend.send_file(&chat, "a", "text/plain", [0; 2000]).await;
    let refusal = upload(&app.ben, &chat, 100).await;
    assert_over(&refusal, "tenantStoredBytes");
    refusal.naming("when files are deleted");
    let elsewhere = Tenant::create(&app, "acme", &[]).await.user("ben");
    upload(&elsewhere, &elsewhere.group([]).await, 2000).await.created();

    app.backend.delete_message(&message).await;
    eventually("the file is gone", async || app.database.count("attachments").await == 2).await;
    upload(&app.ben, &chat, 100).await.created();
    assert_eq!(app.database.number("SELECT stored_bytes FROM tenants WHERE id = 'default'").await, 300);
    for bad in [json!(0), json!(-1), json!("1 GiB"), json!(1_u64 << 60)] {
        app.backend.patch("/v1/settings", json!({"tenantStoredBytes": bad})).await.invalid("tenantStoredBytes");
    }
}

async fn files_beyond_a_quota_are_imported_and_served(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send_file(&chat, "a", "text/plain", [7; 500]).await;
    let quotas = json!({"tenantStoredBytes": 100, "userUploadBytesPerDay": null, "guestUploadBytesPerDay": 5});
    configure(&app, quotas.clone()).await;

    let file = export(&app).await;
    let folder = app.data_dir().join("attachments");
    let kept = app.data_dir().with_file_name("kept");
    fs::rename(&folder, &kept).unwrap();
    wipe(&mut app).await;
    import(&app, file).await.unwrap();
    fs::rename(kept, folder).unwrap();
    app.restart().await;

    assert_like!(app.backend.get("/v1/settings").await.ok(), quotas);
    let history = app.ben.history(&chat).await;
    app.ben.assert_serves(history[0]["attachments"][0]["url"].text(), None, &[7; 500]).await;
    assert_over(&upload(&app.ana, &chat, 1).await, "tenantStoredBytes");
}

async fn only_new_tenants_start_with_quotas(mut app: TestApp) {
    let defaults = json!({
        "userUploadBytesPerDay": 2_i64 << 30, "guestUploadBytesPerDay": 100 << 20,
        "allGuestsUploadBytesPerDay": 1 << 30, "tenantUploadBytesPerDay": null, "tenantStoredBytes": null,
    });
    assert_like!(app.backend.get("/v1/settings").await.ok(), defaults);

    load_release(&mut app, "0.2.0").await;
    app.restart().await;

    let settings = app.backend.get("/v1/settings").await.ok();
    for name in defaults.as_object().unwrap().keys() {
        assert_eq!(settings.get(name), Some(&Value::Null), "{name}");
    }
    let stored = "SELECT CAST(sum(stored_bytes) AS BIGINT) FROM tenants";
    let sizes = "SELECT CAST(sum(size) AS BIGINT) FROM attachments";
    assert_eq!(app.database.number(stored).await, app.database.number(sizes).await);
    assert!(app.database.number(stored).await > 0);
    assert_like!(Tenant::create(&app, "newer", &[]).await.backend().get("/v1/settings").await.ok(), defaults);
}

/// A reserve that is larger than the disk stands in for a disk that is nearly full.
async fn a_nearly_full_disk_refuses_uploads_and_takes_messages(setup: Setup) {
    let mut app = setup.with("TIDINGS_DISK_RESERVE_BYTES", "1000").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let (_, link) = app.ana.send_file(&chat, "a", "text/plain", "kept").await;
    assert_eq!(app.ana.metric("tidings_disk_nearly_full").await, 0.0);
    assert!(app.ana.metric("tidings_disk_free_bytes").await > 1000.0);

    app.env.insert("TIDINGS_DISK_RESERVE_BYTES", (1_u64 << 60).to_string());
    app.restart().await;

    assert_eq!(app.ana.metric("tidings_disk_nearly_full").await, 1.0);
    for caller in [&app.ana, &app.backend] {
        upload(caller, &chat, 1).await.problem(503, "UNAVAILABLE").naming("nearly full");
    }
    app.ana.send(&chat, "messages go on").await;
    app.ben.assert_serves(&link, None, b"kept").await;
    app.anonymous.get("/readyz").await.ok();
    assert!(app.log().contains("disk is nearly full"));
}
