//! Attachments in a bucket of moto, a local S3 server that `scripts/services` installs.

use std::net::SocketAddr;
use std::process::Stdio;

use tokio::process::{Child, Command};

use super::attachments::{Store, check_removal, check_the_largest_file};
use crate::support::*;

run_on! {
    [sqlite]: a_bucket_without_keys_stops_the_start;
    [postgres]: a_bucket_keeps_and_removes_files_and_its_outage_stops_only_them;
}

pub struct Bucket {
    client: Client,
    server: Child,
}

impl Bucket {
    async fn start() -> Self {
        let python = std::env::var("TIDINGS_TEST_MOTO_PYTHON").expect("moto is installed: run scripts/test");
        let address = free_address();
        let mut command = Command::new(python);
        command.args(["-m", "moto.server", "-H", "127.0.0.1", "-p", &address.port().to_string()]);
        let server = command.stdout(Stdio::null()).stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap();
        let client = Client::at(address);
        let create = async || client.call("PUT", "/files").attempt().await.is_ok_and(|reply| reply.status == 200);
        eventually("moto makes the bucket", create).await;
        Self { client, server }
    }

    /// Whole and unfinished ones.
    pub async fn files(&self) -> usize {
        let (whole, unfinished) =
            (self.client.get("/files?list-type=2").await, self.client.get("/files?uploads").await);
        assert_eq!((whole.status, unfinished.status), (200, 200));
        whole.text.matches("<Key>").count() + unfinished.text.matches("<Key>").count()
    }
}

fn with_bucket(setup: Setup, address: SocketAddr) -> Setup {
    setup
        .with("TIDINGS_S3_BUCKET", "files")
        .with("TIDINGS_S3_ENDPOINT", &format!("http://{address}"))
        .with("TIDINGS_S3_ACCESS_KEY_ID", "the-key-id")
        .with("TIDINGS_S3_SECRET_ACCESS_KEY", "the-secret-of-the-bucket")
        .with("NO_PROXY", "127.0.0.1")
}

/// One test, because moto is slow to start.
async fn a_bucket_keeps_and_removes_files_and_its_outage_stops_only_them(setup: Setup) {
    let mut bucket = Bucket::start().await;
    let setup = with_bucket(setup, bucket.client.address());
    let mut one_node = setup.clone();
    one_node.backend = Backend::Sqlite;

    let app = setup.start().await;
    check_the_largest_file(&app, Store::Bucket(&bucket), 22 << 20).await;
    assert!(!app.data_dir().join("attachments").exists());
    let chat = Chat::of(&app.ana.items("/v1/conversations").await[0]);
    for message in app.ana.history(&chat).await {
        app.ana.delete_message(&message).await;
    }
    eventually("the bucket is empty", async || bucket.files().await == 0).await;
    check_removal(one_node, Store::Bucket(&bucket)).await;

    let (_, link) = app.ana.send_file(&chat, "a", "text/plain", "a").await;
    bucket.server.kill().await.unwrap();
    app.ana.upload(&chat, "b", "text/plain", "b").await.problem(503, "UNAVAILABLE");
    app.anonymous.get(&link).await.problem(503, "UNAVAILABLE");
    app.ana.send(&chat, "text goes on").await;
    assert!(!app.log().contains("the-secret-of-the-bucket"));
}

async fn a_bucket_without_keys_stops_the_start(setup: Setup) {
    let setup = with_bucket(setup, free_address());

    let log = setup.without("TIDINGS_S3_SECRET_ACCESS_KEY").try_start().await.err().unwrap();

    assert!(log.contains("TIDINGS_S3_SECRET_ACCESS_KEY"), "{log}");
}
