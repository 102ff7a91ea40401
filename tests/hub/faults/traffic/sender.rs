//! The sending half of a member in the fault tests' traffic. It sends one message after another, over REST or a socket,
//! and repeats each under the same `clientId` until it is acknowledged.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use tokio::time::sleep;
use tokio_tungstenite::tungstenite::Message;

use super::{Acknowledged, PACE, Route, Shared};
use crate::faults::assert_unavailable;
use crate::support::*;

pub struct Sender {
    shared: Arc<Shared>,
    route: Route,
    by_socket: bool,
    socket: Option<Socket>,
}

/// A node's answer to a send. An attempt whose connection broke has none.
enum Answer {
    Stored(Value),
    Refused,
}

impl Sender {
    pub fn new(shared: Arc<Shared>, route: Route, by_socket: bool) -> Self {
        Self { shared, route, by_socket, socket: None }
    }

    pub async fn run(mut self) {
        let shared = self.shared.clone();
        while !shared.is_over.load(Ordering::Relaxed) {
            let turn = shared.turn.read().await;
            self.send().await;
            drop(turn);
            sleep(PACE).await;
        }
    }

    /// Repeats a new message until it is acknowledged. A refusal is repeated on the same node, which must recover.
    pub async fn send(&mut self) {
        let name = {
            let mut ledger = self.shared.ledger.lock();
            ledger.begun += 1;
            format!("message-{}", ledger.begun)
        };
        let fields = json!({"body": name, "clientId": name});
        loop {
            let client = self.route.running().await;
            let began = Instant::now();
            let answer = match self.by_socket {
                true => self.over_socket(&client, fields.clone()).await,
                false => self.over_rest(&client, fields.clone()).await,
            };
            {
                let mut ledger = self.shared.ledger.lock();
                ledger.report.slowest_answer = ledger.report.slowest_answer.max(began.elapsed());
                match &answer {
                    Some(Answer::Stored(message)) => {
                        assert_like!(message, {"body": name, "senderId": client.id});
                        let message = message.clone();
                        ledger.acknowledged.push(Acknowledged { message, began, answered: Instant::now() });
                        return;
                    }
                    Some(Answer::Refused) => ledger.report.refusals += 1,
                    None => ledger.report.unanswered += 1,
                }
            }
            if answer.is_some() { sleep(PACE).await } else { self.route.move_on().await }
        }
    }

    async fn over_rest(&self, client: &Client, fields: Value) -> Option<Answer> {
        let reply = client.post(&self.shared.chat.path("/messages"), fields).attempt().await.ok()?;
        if !matches!(reply.status, 200 | 201) {
            assert_unavailable(&reply);
            return Some(Answer::Refused);
        }
        self.shared.ledger.lock().report.repeats += usize::from(reply.status == 200);
        Some(Answer::Stored(reply.body))
    }

    async fn over_socket(&mut self, client: &Client, mut frame: Value) -> Option<Answer> {
        let mut socket = match self.socket.take() {
            Some(socket) => socket,
            None => client.try_begin_connect(None).await.ok()?,
        };
        frame["type"] = "send".into();
        frame["id"] = frame["clientId"].clone();
        frame["conversationId"] = self.shared.chat.id.as_str().into();
        socket.send_raw(Message::text(frame.to_string())).await.ok()?;
        loop {
            let answer = socket.receive().await.ok()?;
            if answer["id"] != frame["id"] {
                continue;
            }
            self.socket = Some(socket);
            if answer["type"] == "ack" {
                return Some(Answer::Stored(answer["result"].clone()));
            }
            assert_like!(answer, {"type": "error", "code": "UNAVAILABLE", "retryAfter": 1});
            return Some(Answer::Refused);
        }
    }
}
