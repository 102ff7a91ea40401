//! Attachments in a bucket of moto, a local S3 server that `scripts/services` installs.

use std::net::SocketAddr;
use std::process::Stdio;

use tokio::process::{Child, Command};

use super::attachments::{Store, check_removal, check_the_largest_file};
use crate::support::*;

run_on! {
    [sqlite]: a_bucket_that_cannot_work_is_named_at_the_start, requests_name_the_region_and_the_bucket_as_the_settings_say;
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
        let whole = self.client.get("/files?list-type=2").await;
        let unfinished = self.client.get("/files?uploads").await;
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

async fn a_bucket_that_cannot_work_is_named_at_the_start(setup: Setup) {
    let setup = with_bucket(setup, free_address());

    let without_scheme = setup.clone().with("TIDINGS_S3_ENDPOINT", "localhost:9000").try_start().await.err().unwrap();
    assert!(without_scheme.contains("TIDINGS_S3_ENDPOINT"), "{without_scheme}");
    let unanswered = setup.clone().start().await;
    eventually("the node warns", async || unanswered.log().contains("TIDINGS_S3_REGION")).await;

    let log = setup.without("TIDINGS_S3_SECRET_ACCESS_KEY").try_start().await.err().unwrap();

    assert!(log.contains("TIDINGS_S3_SECRET_ACCESS_KEY"), "{log}");
}

async fn requests_name_the_region_and_the_bucket_as_the_settings_say(setup: Setup) {
    // As the node's proxy, it gets the requests for any host name.
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let (sender, mut requests) = tokio::sync::mpsc::unbounded_channel();
    let record = async move |uri: axum::http::Uri, headers: axum::http::HeaderMap| {
        _ = sender.send(format!("{uri} {:?}", headers["authorization"]));
        [("etag", "1")]
    };
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(record)).into_future());
    let setup = with_bucket(setup, address).with("TIDINGS_S3_ENDPOINT", "http://s3.localhost");
    let setup = setup.with("HTTP_PROXY", &format!("http://{address}")).with("AWS_REGION", "eu-west-3");
    let changed = setup.clone().with("TIDINGS_S3_REGION", "auto").with("TIDINGS_S3_VIRTUAL_HOSTED", "true");

    for (setup, start, region) in
        [(setup, "http://s3.localhost/files/", "/eu-west-3/s3/"), (changed, "http://files.s3.localhost/", "/auto/s3/")]
    {
        let app = setup.start().await;
        app.ana.upload(&app.ana.group([]).await, "a", "text/plain", "a").await.created();

        let request = std::iter::from_fn(|| requests.try_recv().ok()).last().unwrap();
        assert!(request.strip_prefix(start).is_some_and(|key| !key.starts_with("files/")), "{request}");
        assert!(request.contains(region), "{request}");
    }
}
