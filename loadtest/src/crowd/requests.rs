//! Writes that can go over REST or as a socket's frame.

use super::{Crowd, Link, socket::Outgoing};
use crate::{
    frame::{Frame, Stored},
    ledger::{Change, Post, PostKey},
    options::Way,
};
use anyhow::{Context, Result};
use serde_json::{Value, json};
use std::time::Instant;
use tokio::sync::oneshot;

/// A frame that awaits its answer.
pub(super) struct Request {
    user: usize,
    answer: oneshot::Sender<Result<Stored>>,
}

impl Crowd {
    /// Queues the frame when it is first polled. Unlike a send, it fails if the socket breaks before the answer.
    async fn request(&self, user: usize, mut frame: Value) -> Result<Stored> {
        let id = self.ledger().take_number();
        frame["id"] = id.into();
        let (answer, answered) = oneshot::channel();
        if let Some(Link { queue: Some(queue), .. }) = &self.links.borrow()[user] {
            self.requests.borrow_mut().insert(id, Request { user, answer });
            _ = queue.send(Outgoing::Request(frame.to_string()));
        } else {
            drop(answer);
        }
        answered.await.ok().context("the socket broke before the answer")?
    }

    /// False if the frame answers no request.
    pub(super) fn answer_request(&self, frame: &Frame) -> bool {
        let Some(request) = frame.id.and_then(|id| self.requests.borrow_mut().remove(&id)) else { return false };
        _ = request.answer.send(frame.result.clone().ok_or_else(|| frame.refusal().into()));
        true
    }

    pub(super) fn fail_requests(&self, user: usize) {
        self.requests.borrow_mut().retain(|_, request| request.user != user);
    }

    /// Marks as read, over REST, what the user has seen of a conversation.
    pub async fn read_all(&self, user: usize, conversation: usize) -> Result<()> {
        let newest = self.ledger().newest(user, conversation);
        self.read(Way::Rest, user, conversation, newest).await
    }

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
            // The pieces behind one that failed are refused for its gap, which is no news.
            Err(_) if self.ledger().is_in_doubt(key) => {}
            Err(error) => {
                self.run.tally().failure("piece", &error);
                self.ledger().doubt_post(key);
            }
        }
    }
}
