//! The receiving half of a member in the fault tests' traffic. It follows the group over a socket or by polling. When
//! its node fails, it resumes from its cursor on the next, or reloads the history if that cursor is refused.

use std::sync::Arc;

use super::{Route, Shared};
use crate::faults::assert_unavailable;
use crate::support::*;

/// Keeps one member's view. It drops no repeated event, so that the check at the end sees them.
pub struct Reader {
    shared: Arc<Shared>,
    route: Route,
    member: usize,
    cursor: String,
    /// The messages that were loaded after a refused cursor. The newest of them may still come as events, once.
    reloaded: Vec<Value>,
}

impl Reader {
    pub fn new(shared: Arc<Shared>, route: Route, member: usize, cursor: String) -> Self {
        Self { shared, route, member, cursor, reloaded: Vec::new() }
    }

    pub async fn run(mut self, by_socket: bool) {
        loop {
            let client = self.route.running().await;
            let outcome = if by_socket { self.listen(&client).await } else { self.poll(&client).await };
            if outcome.is_none() {
                self.shared.ledger.lock().views[self.member].is_connected = false;
                self.route.move_on().await;
            }
        }
    }

    /// Follows a socket until it ends. It always returns `None`, which makes the reader move to the next node.
    async fn listen(&mut self, client: &Client) -> Option<()> {
        let mut socket = client.try_begin_connect(Some(&self.cursor)).await.ok()?;
        let code = loop {
            match socket.receive().await {
                Ok(frame) if frame["type"] == "ready" => self.take_state(client, &frame).await?,
                Ok(frame) => self.take_event(&frame),
                Err(End::Closed(code)) => break code,
                Err(End::Broken) => break 1006,
                Err(End::Silent) => {}
            }
        };
        let mut ledger = self.shared.ledger.lock();
        if ledger.views[self.member].is_connected {
            ledger.report.closes.push(code);
        }
        None
    }

    async fn poll(&mut self, client: &Client) -> Option<()> {
        let page = fetch(client, &format!("/v1/events?cursor={}&wait=30", encode(&self.cursor))).await?;
        for event in page["events"].list() {
            self.take_event(event);
        }
        self.take_state(client, &page).await
    }

    fn take_event(&mut self, event: &Value) {
        let view = &mut self.shared.ledger.lock().views[self.member];
        if event["type"] == "unread" {
            view.unread = event["total"].number();
        } else if event["type"] == "message.new" {
            match self.reloaded.iter().position(|message| *message == event["message"]) {
                Some(index) => {
                    self.reloaded.drain(..=index);
                }
                None => view.messages.push(event["message"].clone()),
            }
        }
        if let Some(cursor) = event["cursor"].as_str() {
            self.cursor = cursor.to_owned();
        }
    }

    /// Takes `ready`, or the answer to a poll.
    async fn take_state(&mut self, client: &Client, state: &Value) -> Option<()> {
        if state["resumed"] == false {
            self.reloaded = self.load_history(client).await?;
            let mut ledger = self.shared.ledger.lock();
            ledger.views[self.member].messages.clone_from(&self.reloaded);
            ledger.report.fresh_starts += 1;
        }
        self.cursor = state["cursor"].text().to_owned();
        let view = &mut self.shared.ledger.lock().views[self.member];
        view.unread = state["unread"]["total"].number();
        view.is_connected = true;
        Some(())
    }

    async fn load_history(&self, client: &Client) -> Option<Vec<Value>> {
        let mut messages = Vec::new();
        let mut token = String::new();
        while client.node_is_running() {
            let page = fetch(client, &self.shared.chat.path(&format!("/messages?limit=200{token}"))).await?;
            messages.extend(page["items"].list().iter().cloned());
            let Some(next) = page["nextPageToken"].as_str() else { return Some(messages.into_iter().rev().collect()) };
            token = format!("&pageToken={}", encode(next));
        }
        None
    }
}

/// Returns `None` if the node is gone or unavailable.
async fn fetch(client: &Client, path: &str) -> Option<Value> {
    let reply = client.get(path).attempt().await.ok()?;
    if reply.status != 200 {
        assert_unavailable(&reply);
    }
    (reply.status == 200).then_some(reply.body)
}
