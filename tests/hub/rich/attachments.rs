//! Uploading, sending and removing files. The checks that take a [`Store`] also run on a bucket.

use std::path::Path;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::bucket::Bucket;
use super::{LARGEST_FILE, noise};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        an_upload_is_sent_once_by_its_uploader,
        the_largest_file_is_streamed_through_the_folder,
        unwanted_files_leave_the_folder;
    [sqlite]: uploads_are_limited_in_size_and_number;
}

pub enum Store<'a> {
    Folder,
    Bucket(&'a Bucket),
}

impl Store<'_> {
    /// Whole and unfinished ones.
    async fn files(&self, app: &TestApp) -> usize {
        fn below(folder: &Path) -> usize {
            let entries = folder.read_dir().into_iter().flatten().flatten();
            entries.map(|entry| if entry.path().is_dir() { below(&entry.path()) } else { 1 }).sum()
        }
        match self {
            Self::Folder => below(&app.data_dir().join("attachments")),
            Self::Bucket(bucket) => bucket.files().await,
        }
    }

    pub async fn await_files(&self, app: &TestApp, count: usize) {
        eventually(&format!("{count} files are stored"), async || self.files(app).await == count).await;
    }
}

/// An upload that does not state its size.
pub struct Chunked(BufReader<TcpStream>);

impl Chunked {
    pub async fn begin(user: &Client, chat: &Chat, bytes: &[u8]) -> Self {
        let mut stream = TcpStream::connect(user.address()).await.unwrap();
        let head = format!(
            "POST {} HTTP/1.1\r\nhost: chat\r\nauthorization: Bearer {}\r\ntransfer-encoding: chunked\r\n\r\n",
            chat.path("/attachments"),
            user.token.as_ref().unwrap()
        );
        stream.write_all(head.as_bytes()).await.unwrap();
        for chunk in bytes.chunks(100_000) {
            stream.write_all(&[format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat()).await.unwrap();
        }
        Self(BufReader::new(stream))
    }

    /// Gives the answer's body.
    pub async fn finish(mut self) -> Value {
        self.0.write_all(b"0\r\n\r\n").await.unwrap();
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert_ne!(self.0.read_line(&mut head).await.unwrap(), 0, "the answer ends after {head}");
        }
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
        let mut body = vec![0; length.parse().unwrap()];
        self.0.read_exact(&mut body).await.unwrap();
        serde_json::from_slice(&body).unwrap()
    }
}

async fn an_upload_is_sent_once_by_its_uploader(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let other = app.ana.group([]).await;
    let upload = app.ana.upload(&chat, "cat.png", "image/png", noise(1000)).await.created();
    assert_like!(upload, {"name": "cat.png", "size": 1000, "contentType": "image/png"});
    let fields = json!({"attachmentIds": [upload["id"]]});
    let cursor = app.ben.cursor().await;
    let mut socket = app.ben.connect().await;

    app.ben.post(&chat.path("/messages"), fields.clone()).await.invalid("attachmentIds");
    app.ana.post(&other.path("/messages"), fields.clone()).await.invalid("attachmentIds");
    app.ana.post(&chat.path("/messages"), json!({"attachmentIds": []})).await.invalid("body");
    let send = async |node| app.ana.via(node).post(&chat.path("/messages"), fields.clone()).await.status;
    let mut statuses = join_all((0..4).map(send)).await;

    statuses.sort_unstable();
    assert_eq!(statuses, [201, 400, 400, 400]);
    let live = socket.next().await;
    let replayed = app.ben.resume(&cursor).await.replayed.remove(0);
    for message in [&live["message"], &replayed["message"], &app.ben.history(&chat).await[0]] {
        assert_like!(message, {"body": "", "attachments": [{"id": upload["id"], "name": "cat.png", "size": 1000}]});
        app.ben.assert_serves(message["attachments"][0]["url"].text(), None, &noise(1000)).await;
    }
}

async fn the_largest_file_is_streamed_through_the_folder(app: TestApp) {
    check_the_largest_file(&app, Store::Folder, 10 << 20).await;
}

/// The node's memory may grow by `buffers`, which is less than one file.
pub async fn check_the_largest_file(app: &TestApp, store: Store<'_>, buffers: usize) {
    let chat = app.ana.direct(&app.ben).await;
    let file = noise(LARGEST_FILE);
    let (_, empty) = app.ana.send_file(&chat, "empty", "text/plain", []).await;
    app.ana.assert_serves(&empty, None, &[]).await;
    let memory = app.nodes[0].peak_memory();

    let upload = Chunked::begin(&app.ana, &chat, &file).await.finish().await;
    assert_like!(upload, {"name": "file", "size": LARGEST_FILE, "contentType": "application/octet-stream"});
    let message = app.ana.send_with(&chat, json!({"attachmentIds": [upload["id"]]})).await;
    let link = message["attachments"][0]["url"].text();
    app.ana.assert_serves(link, None, &file).await;

    let grown = app.nodes[0].peak_memory().saturating_sub(memory);
    assert!(grown < buffers, "the node's memory grew by {grown} bytes");
    app.ben.assert_serves(link, Some("bytes=5242000-5243999"), &file[5_242_000..5_244_000]).await;
    app.ben.assert_serves(link, Some("bytes=-10"), &file[LARGEST_FILE - 10..]).await;

    let too_large = noise(LARGEST_FILE + 1);
    assert_like!(Chunked::begin(&app.ana, &chat, &too_large).await.finish().await, {"code": "TOO_LARGE"});
    app.ana.upload(&chat, "large", "video/mp4", too_large).await.too_large("attachment");
    store.await_files(app, 2).await;
}

async fn unwanted_files_leave_the_folder(setup: Setup) {
    check_removal(setup, Store::Folder).await;
}

pub async fn check_removal(setup: Setup, store: Store<'_>) {
    let app = setup.with("TIDINGS_UPLOAD_LIFETIME", "3s").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let (_, kept) = app.ana.send_file(&chat, "kept", "text/plain", "kept").await;
    let (message, deleted) = app.ana.send_file(&chat, "deleted", "text/plain", "deleted").await;
    let cut_short = Chunked::begin(&app.ana, &chat, &noise(6 << 20)).await;
    store.await_files(&app, 3).await;
    let unsent = app.ana.upload(&chat, "unsent", "text/plain", "unsent").await.created();

    drop(cut_short);
    app.ana.delete_message(&message).await;

    app.anonymous.via(1).get(&deleted).await.not_found();
    assert_like!(app.ben.fetch(&message).await, {"attachments": []});
    eventually("one attachment is on record", async || app.database.count("attachments").await == 1).await;
    store.await_files(&app, 1).await;
    app.ben.assert_serves(&kept, None, b"kept").await;
    app.ana.post(&chat.path("/messages"), json!({"attachmentIds": [unsent["id"]]})).await.invalid("attachmentIds");
}

async fn uploads_are_limited_in_size_and_number(setup: Setup) {
    let app = setup.with("TIDINGS_ATTACHMENT_BYTES", "4").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let upload = async |user: &Client| user.upload(&chat, "a", "text/plain", "four").await;
    app.ben.upload(&chat, "a", "text/plain", "five!").await.too_large("attachment");
    app.ben.upload(&chat, &"n".repeat(2000), "text/plain", "four").await.invalid("name");

    let mut ids = Vec::new();
    for _ in 0..10 {
        ids.extend(join_all((0..10).map(async |_| upload(&app.ana).await.created()["id"].take())).await);
    }

    upload(&app.ana).await.problem(429, "RATE_LIMITED");
    upload(&app.ben).await.created();
    app.ana.post(&chat.path("/messages"), json!({"attachmentIds": ids[..11]})).await.invalid("attachmentIds");
    let message = app.ana.send_with(&chat, json!({"attachmentIds": ids[..10]})).await;
    assert_eq!(pluck(message["attachments"].list(), "/id"), ids[..10]);
    upload(&app.ana).await.created();
}
