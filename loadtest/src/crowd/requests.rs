//! Read marks and the pieces of streamed messages. A simulated user can write either over REST or as a request frame on
//! their socket, so this file also matches such frames with their answers.

use super::{Connection, Crowd, socket::Outgoing};
use crate::{
    frame::{Frame, Stored},
    ledger::{Change, Post, PostKey},
    options::Way,
};
use anyhow::{Context, Result};
use serde_json::{Value, json};
use std::time::Instant;
use tokio::sync::oneshot;

/// A request frame that awaits its answer.
pub(super) struct Request {
    user: usize,
    answer: oneshot::Sender<Result<Stored>>,
}

impl Crowd {
    /// Sends a frame and awaits its answer. The frame is queued when this future is first polled. Unlike a message, it
    /// is not sent again, so it fails if the socket breaks before the answer.
    async fn request(&self, user: usize, mut frame: Value) -> Result<Stored> {
        let id = self.ledger().take_number();
        frame["id"] = id.into();
        let (answer, answered) = oneshot::channel();
        if let Some(Connection { queue: Some(queue), .. }) = &self.connections.borrow()[user] {
            self.requests.borrow_mut().insert(id, Request { user, answer });
            _ = queue.send(Outgoing::Request(frame.to_string()));
        } else {
            drop(answer);
        }
        answered.await.ok().context("the socket broke before the answer")?
    }

    /// Hands an incoming frame to the request that awaits it. Returns false if the frame answers no request.
    pub(super) fn answer_request(&self, frame: &Frame) -> bool {
        let Some(request) = frame.id.and_then(|id| self.requests.borrow_mut().remove(&id)) else { return false };
        let outcome = frame.result.clone().ok_or_else(|| frame.refusal().into());
        _ = request.answer.send(outcome);
        true
    }

    /// Fails all of a user's requests, by dropping the channels on which they await their answers.
    pub(super) fn fail_requests(&self, user: usize) {
        self.requests.borrow_mut().retain(|_, request| request.user != user);
    }

    /// Marks as read, over REST, what the user has seen of a conversation.
    pub async fn read_all(&self, user: usize, conversation: usize) -> Result<()> {
        let newest = self.ledger().newest(user, conversation);
        self.read(Way::Rest, user, conversation, newest).await
    }

    /// Marks a conversation as read up to `seq`. If that fails unexpectedly, the user's counts are no longer checked.
    pub async fn read(&self, way: Way, user: usize, conversation: usize, seq: u64) -> Result<()> {
        self.ledger().on_read_start(user);
        let answer = match way {
            Way::Rest => {
                self.run.api.post(&self.users[user], &self.path(conversation, "read"), json!({"seq": seq})).await
            }
            Way::Socket => {
                let id = self.ledger().conversations[conversation].id.clone();
                self.request(user, json!({"type": "read", "conversationId": id, "seq": seq})).await
            }
        };
        let mut ledger = self.ledger();
        if answer.as_ref().err().is_none_or(|error| ledger.expects_refusal(conversation, error)) {
            ledger.on_read(user, conversation, seq);
        }
        answer.map(drop)
    }

    /// Writes the next piece of a stream. Over a socket, pieces take effect in the order in which these futures are
    /// first polled.
    pub async fn append(&self, way: Way, key: PostKey, is_last: bool, due: Instant) {
        let Post { sender, number, length: offset, .. } = *self.ledger().post(key);
        let id = self.ledger().post(key).id.clone();
        let text = self.run.text.piece(number, offset);
        self.ledger().change(key, Change::Append { is_last });
        let mut piece = json!({"offset": offset, "text": text, "done": is_last});
        let answer = match way {
            Way::Rest => self.run.api.post(&self.users[sender], &format!("/v1/messages/{id}/append"), piece).await,
            Way::Socket => {
                piece["type"] = "append".into();
                piece["messageId"] = id.into();
                self.request(sender, piece).await
            }
        };
        match answer {
            Ok(stored) => {
                let mut tally = self.run.tally();
                tally.counts.pieces += 1;
                tally.faults.wrong_content += u64::from(stored.length != offset + text.len());
                tally.time("piece", due);
            }
            // The pieces after a failed one are refused for the gap that it left, which is not a further error.
            Err(_) if self.ledger().is_uncertain(key) => {}
            Err(error) => {
                self.run.tally().failure("piece", &error);
                self.ledger().stop_checking_post(key);
            }
        }
    }
}
