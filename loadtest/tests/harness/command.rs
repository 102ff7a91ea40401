//! What the command prints and writes, and how it refuses.

use crate::{Hub, harness};
use tokio::process::Command;

async fn assert_refuses(command: &mut Command, cause: &str) {
    let output = command.output().await.unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(2) && complaint.contains(cause), "expected {cause:?} in: {complaint}");
}

#[tokio::test]
async fn it_prints_a_table_and_writes_a_page() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = harness("direct --users 4 --rate 20 --warmup 0s --duration 1s --html report.html");
    let table = String::from_utf8(command.current_dir(&folder).output().await.unwrap().stdout).unwrap();
    let page = std::fs::read_to_string(folder.path().join("report.html")).unwrap();
    for text in ["operations offered a second", "delivery", "p99.9", "wrong unread counts", "Passed"] {
        assert!(table.contains(text) && page.contains(text), "no {text:?} in: {table}");
    }
    assert!(page.contains("<polyline"));
}

#[tokio::test]
async fn bad_input_is_named() {
    for (arguments, cause) in [
        ("direct --rate 0", "--rate"),
        ("direct --rate 5 --in-flight 5", "cannot be used with"),
        ("direct --duration 0s", "above 0"),
        ("direct --url 127.0.0.1", "http://host:port"),
        ("direct --nodes 2", "TIDINGS_LOADTEST_POSTGRES_URL"),
        ("direct --database-delay 2ms", "--database-delay needs Postgres"),
        ("direct --database-delay 1s", "100ms at most"),
        ("direct --html no/such/folder.html", "no such folder"),
        ("direct --users 2 --tenants 2", "twice --tenants"),
        ("realistic --mix chat,plain,chat", "names chat twice"),
        ("realistic --users 2", "at least 3"),
        ("realistic --push --url http://127.0.0.1:1", "for a local hub"),
        ("streams --tenants 2", "one tenant"),
        ("live --tenants 2", "one tenant"),
        ("live --summary", "--summary is for"),
        ("live --load joins --guests", "--guests is for"),
        ("live --load reactions --users 5 --reactions 6", "at most --users"),
        ("room --users 10 --members 5", "--members"),
        ("history --messages 100 --grow-to 50", "--grow-to"),
    ] {
        assert_refuses(&mut harness(arguments), cause).await;
    }
}

#[tokio::test]
async fn a_missing_or_wrong_secret_is_named() {
    let hub = Hub::start().await;
    let mut command = harness(&format!("direct --users 2 --url http://{}", hub.address));
    assert_refuses(&mut command, "TIDINGS_JWT_SECRET").await;
    assert_refuses(command.env("TIDINGS_JWT_SECRET", "not the secret"), "401").await;
}

#[tokio::test]
async fn a_hub_that_never_answers_ends_the_run() {
    let silent = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut command = harness(&format!("storm --users 2 --timeout 1s --url http://{}", silent.local_addr().unwrap()));
    assert_refuses(command.env("TIDINGS_JWT_SECRET", "any"), "did not end within 1s").await;
}
