//! Switches, locks, the check before delivery, the word list, reports, timed measures, kinds of group and pins.

mod check;
pub mod endpoint;
mod groups;
mod pins;
mod reports;
mod switches;
mod timed;
mod words;

use std::time::Duration;

use crate::support::*;

pub fn in_a_while(span: Duration) -> String {
    format!("{:.3}", jiff::Timestamp::now() + span)
}

impl Client {
    pub async fn try_send(&self, chat: &Chat, body: &str) -> Reply {
        self.post(&chat.path("/messages"), json!({"body": body})).await
    }

    /// Over REST, a socket, and the compatible API that writes.
    pub async fn assert_cannot_send(&self, chat: &Chat, body: &str, status: u16, code: &str) {
        self.try_send(chat, body).await.problem(status, code);
        assert_like!(self.connect().await.send_message(chat, json!({"body": body})).await, {"code": code});
        let path = format!("/client/messaging/conversations/{}/messages", chat.id);
        assert_like!(self.post(&path, json!({"body": body})).await.expect(status), {"error": {"code": code}});
    }

    pub async fn change(&self, chat: &Chat, fields: Value) -> Reply {
        self.patch(&chat.path(""), fields).await
    }

    pub async fn silence(&self, chat: &Chat, user: &Client, until: Option<&str>) -> Reply {
        self.patch(&chat.member(user), json!({"silencedUntil": until})).await
    }

    pub async fn pin(&self, message: &Value, is_pinned: bool) -> Reply {
        self.call(if is_pinned { "PUT" } else { "DELETE" }, &format!("{}/pin", message_path(message))).await
    }

    pub async fn report(&self, message: &Value) -> Reply {
        self.post("/v1/reports", json!({"messageId": message["id"], "reason": "it is rude"})).await
    }

    pub async fn join(&self, chat: &Chat) -> Reply {
        self.call("POST", &chat.path("/join")).await
    }
}
