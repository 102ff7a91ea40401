//! Reactions, replies, streamed text, attachments, typing, presence and webhooks.

pub mod attachments;
mod bucket;
mod downloads;
pub mod presence;
mod reactions;
pub mod receiver;
mod replies;
mod rules;
mod slow_streams;
mod socket_streams;
mod stopping;
mod streams;
mod typing;
mod unread_hook;
mod webhook_failures;
mod webhook_recovery;
mod webhooks;

use rand::prelude::*;

use crate::support::*;

pub const LARGEST_FILE: usize = 25 << 20;

fn reaction_path(message: &Value, emoji: &str) -> String {
    format!("{}/reactions/{}", message_path(message), encode(emoji))
}

fn append_path(message: &Value) -> String {
    format!("{}/append", message_path(message))
}

/// Bytes of every value. They repeat after a prime number, so a misplaced part shows.
pub fn noise(size: usize) -> Vec<u8> {
    let mut block = vec![0; 65_537];
    StdRng::seed_from_u64(1).fill_bytes(&mut block);
    let mut bytes = block.repeat(size.div_ceil(block.len()));
    bytes.truncate(size);
    bytes
}

impl Client {
    async fn fetch(&self, message: &Value) -> Value {
        self.get(&message_path(message)).await.ok()
    }

    pub async fn react(&self, message: &Value, emoji: &str) {
        self.call("PUT", &reaction_path(message, emoji)).await.expect(204);
    }

    pub async fn unreact(&self, message: &Value, emoji: &str) {
        self.delete(&reaction_path(message, emoji)).await.expect(204);
    }

    pub async fn begin_stream(&self, chat: &Chat) -> Value {
        self.send_with(chat, json!({"streaming": true})).await
    }

    pub async fn append(&self, message: &Value, offset: usize, text: &str, done: bool) -> Reply {
        self.post(&append_path(message), json!({"offset": offset, "text": text, "done": done})).await
    }

    pub async fn upload(&self, chat: &Chat, name: &str, kind: &str, bytes: impl Into<Vec<u8>>) -> Reply {
        self.call("POST", &chat.path(&format!("/attachments?name={}", encode(name)))).bytes(kind, bytes.into()).await
    }

    /// Uploads and sends a file. Gives the message and the file's link.
    pub async fn send_file(&self, chat: &Chat, name: &str, kind: &str, bytes: impl Into<Vec<u8>>) -> (Value, String) {
        let upload = self.upload(chat, name, kind, bytes).await.created();
        let message = self.send_with(chat, json!({"attachmentIds": [upload["id"]]})).await;
        let link = message["attachments"][0]["url"].text().to_owned();
        (message, link)
    }

    /// Asserts the status and the bytes that this caller's node serves, with no credential.
    pub async fn assert_serves(&self, link: &str, range: Option<&str>, expected: &[u8]) {
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(PATIENCE).build().unwrap();
        let mut request = http.get(format!("http://{}{link}", self.address()));
        if let Some(range) = range {
            request = request.header("range", range);
        }
        let response = request.send().await.unwrap();
        assert_eq!(response.status(), if range.is_some() { 206 } else { 200 }, "{range:?}");
        let bytes = response.bytes().await.unwrap();
        assert!(bytes == expected, "{range:?} gave {} bytes that are not the {} expected", bytes.len(), expected.len());
    }

    pub async fn block(&self, other: &Client) {
        self.call("PUT", &format!("/v1/blocks/{}", other.id)).await.expect(204);
    }
}

/// Waits until what one node publishes reaches the other, which a lost frame would not tell.
async fn await_links(app: &TestApp) {
    for node in (0..app.nodes.len()).filter(|_| app.env.contains_key("TIDINGS_REDIS_URL")) {
        app.anonymous.via(node).await_metric("tidings_redis_up", 1.0).await;
    }
}
