//! Short forms of the REST calls that most tests make, such as creating a group or sending a message. Each asserts that
//! its call succeeded.

use serde_json::{Value, json};

use super::socket::is_barrier;
use super::{Client, Json, encode};

/// A conversation's id, and the paths under it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Chat {
    pub id: String,
}

impl Chat {
    pub fn of(conversation: &Value) -> Self {
        Self { id: conversation["id"].text().to_owned() }
    }

    pub fn path(&self, rest: &str) -> String {
        format!("/v1/conversations/{}{rest}", self.id)
    }

    pub fn member(&self, user: &Client) -> String {
        self.path(&format!("/members/{}", encode(&user.id)))
    }
}

pub fn message_path(message: &Value) -> String {
    format!("/v1/messages/{}", message["id"].text())
}

impl Client {
    pub async fn create(&self, fields: Value) -> Chat {
        Chat::of(&self.post("/v1/conversations", fields).await.created())
    }

    pub async fn direct(&self, other: &Client) -> Chat {
        self.create(json!({"memberIds": [other.id]})).await
    }

    pub async fn group(&self, others: impl IntoIterator<Item = &Client>) -> Chat {
        let ids: Vec<_> = others.into_iter().map(|user| &user.id).collect();
        self.create(json!({"type": "group", "memberIds": ids})).await
    }

    pub async fn conversation(&self, chat: &Chat) -> Value {
        self.get(&chat.path("")).await.ok()
    }

    pub async fn add(&self, chat: &Chat, user: &Client) -> Value {
        self.post(&chat.path("/members"), json!({"memberIds": [user.id]})).await.ok()
    }

    pub async fn remove(&self, chat: &Chat, user: &Client) {
        self.delete(&chat.member(user)).await.expect(204);
    }

    pub async fn set_role(&self, chat: &Chat, user: &Client, role: &str) -> Value {
        self.patch(&chat.member(user), json!({"role": role})).await.ok()
    }

    pub async fn send(&self, chat: &Chat, body: &str) -> Value {
        self.send_with(chat, json!({"body": body})).await
    }

    pub async fn send_with(&self, chat: &Chat, fields: Value) -> Value {
        self.post(&chat.path("/messages"), fields).await.created()
    }

    /// Sends `message 1` to `message COUNT`, one after the other.
    pub async fn send_many(&self, chat: &Chat, count: usize) -> Vec<Value> {
        let mut messages = Vec::new();
        for number in 1..=count {
            messages.push(self.send(chat, &format!("message {number}")).await);
        }
        messages
    }

    pub async fn edit(&self, message: &Value, fields: Value) -> Value {
        self.patch(&message_path(message), fields).await.ok()
    }

    pub async fn delete_message(&self, message: &Value) {
        self.delete(&message_path(message)).await.expect(204);
    }

    /// Returns all messages, oldest first.
    pub async fn history(&self, chat: &Chat) -> Vec<Value> {
        self.items(&chat.path("/messages?limit=200")).await.into_iter().rev().collect()
    }

    pub async fn read_all(&self, chat: &Chat) -> Value {
        self.call("POST", &chat.path("/read")).await.ok()
    }

    pub async fn read_to(&self, chat: &Chat, seq: u64) -> Value {
        self.post(&chat.path("/read"), json!({"seq": seq})).await.ok()
    }

    pub async fn mark_unread(&self, chat: &Chat, seq: u64) -> Value {
        self.post(&chat.path("/unread"), json!({"seq": seq})).await.ok()
    }

    pub async fn unread(&self) -> Value {
        self.get("/v1/unread").await.ok()
    }

    /// Returns all matches, newest first.
    pub async fn search(&self, query: &str) -> Vec<Value> {
        self.items(&format!("/v1/search?q={}", encode(query))).await
    }

    /// Returns a cursor at the end of the log, from which only later events follow.
    pub async fn cursor(&self) -> String {
        self.get("/v1/events").await.ok()["cursor"].text().to_owned()
    }

    pub async fn poll(&self, cursor: &str, wait_seconds: u32) -> Value {
        self.get(&format!("/v1/events?cursor={}&wait={wait_seconds}", encode(cursor))).await.ok()
    }

    /// Polls until nothing is left. Returns the last answer, holding the events of all.
    pub async fn catch_up(&self, cursor: &str) -> Value {
        let mut events = Vec::new();
        let mut cursor = cursor.to_owned();
        loop {
            let mut answer = self.poll(&cursor, 0).await;
            assert_eq!(answer["resumed"], true, "{answer}");
            events.extend(answer["events"].list().iter().filter(|event| !is_barrier(event)).cloned());
            if answer["hasMore"] == false {
                answer["events"] = events.into();
                return answer;
            }
            assert_ne!(answer["cursor"], cursor, "there is more, but the cursor did not move");
            cursor = answer["cursor"].text().to_owned();
        }
    }
}
