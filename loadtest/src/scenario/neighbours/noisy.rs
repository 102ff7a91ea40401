//! The costly requests that the noisy neighbour makes in the `neighbours` scenario, while a quiet user is timed. The
//! hub may answer any of them with 429, and with no other refusal.

use super::{MEMBERS_PER_CALL, NoisyNeighbour, create_group, named_user, send_many, strangers, user};
use crate::{
    api::{Refusal, User},
    crowd::socket,
    frame::Frame,
};
use anyhow::{Context, Result, ensure};
use futures_util::{StreamExt, future::try_join_all, stream};
use reqwest::{Body, Method};
use serde_json::{Value, json};
use std::time::Duration;

/// A slow upload pauses this long between its two bytes.
const SLOW_UPLOAD: Duration = Duration::from_secs(3);

impl NoisyNeighbour<'_> {
    /// Marks the first messages of the long conversation as read, although the neighbour has read far past them.
    pub(super) async fn read_old_messages(&self) -> Result<()> {
        let path = format!("{}/read", self.long_chat);
        self.at_once(50, &self.noisy, Method::POST, &path, |turn| json!({"seq": turn + 1}).to_string()).await.map(drop)
    }

    /// Marks the long conversation as read, and then as unread from its middle, which moves the read marker far back.
    pub(super) async fn move_markers_far(&self) -> Result<()> {
        let middle = |turn| json!({"seq": self.sizes.messages / 2 + turn}).to_string();
        self.run.api.post::<Value>(&self.noisy, &format!("{}/read", self.long_chat), json!({})).await?;
        self.at_once(50, &self.noisy, Method::POST, &format!("{}/unread", self.long_chat), middle).await.map(drop)
    }

    /// Searches for two letters. The hub's search filter works on runs of three, so it can rule out no message, and the
    /// hub must decrypt them all.
    pub(super) async fn search_in_vain(&self) -> Result<()> {
        self.at_once(8, &self.noisy, Method::GET, "/v1/search?q=qz", |_| String::new()).await.map(drop)
    }

    pub(super) async fn erase_in_a_large_group(&self) -> Result<()> {
        self.run.api.call(&self.backend, Method::DELETE, &format!("/v1/users/{}", self.leaver.id), "").await?;
        // The hub corrects the members' unread counts in the background, and the quiet users are timed during that too.
        tokio::time::sleep(Duration::from_secs(3)).await;
        Ok(())
    }

    pub(super) async fn upload_slowly(&self) -> Result<()> {
        let byte = async |pause| {
            tokio::time::sleep(pause).await;
            Ok::<_, std::io::Error>("x")
        };
        let trickle = |_| Body::wrap_stream(stream::iter([Duration::ZERO, SLOW_UPLOAD]).then(byte));
        let path = format!("{}/attachments", self.long_chat);
        self.at_once(64, &self.noisy, Method::POST, &path, trickle).await.map(drop)
    }

    pub(super) async fn create_large_groups(&self) -> Result<()> {
        let members = strangers(self.run, self.sizes.members.min(MEMBERS_PER_CALL) - 1);
        let body = |_| json!({"type": "group", "memberIds": members}).to_string();
        self.at_once(60, &user(self.run, 0, "founder")?, Method::POST, "/v1/conversations", body).await.map(drop)
    }

    /// Connects many sockets at the same moment, each asking for a replay of the messages that it has missed.
    pub(super) async fn resume_at_once(&self) -> Result<()> {
        let run = self.run;
        let ids = strangers(self.run, self.sizes.sockets);
        let host = user(run, 0, "host")?;
        let chat = create_group(run, &host, &[]).await?;
        for ids in ids.chunks(MEMBERS_PER_CALL) {
            run.api.post::<Value>(&self.backend, &format!("{chat}/members"), json!({"memberIds": ids})).await?;
        }

        // This answer's cursor marks the place in the hub's log just before the missed messages.
        let before: Value = run.api.get(&self.noisy, "/v1/unread").await?;
        let missed = 50;
        send_many(run, &host, &chat, missed).await?;
        let resume = async |number: usize| {
            let user = named_user(run, 0, &format!("stranger-{number}"), Some("A stranger"))?;
            let mut replayed = 0;
            let count = |frame: &Frame| replayed += usize::from(frame.kind == "message.new");
            let socket = socket::open(run, &user, before["cursor"].as_str(), count).await?;
            run.tally().faults.lost += missed.saturating_sub(replayed) as u64;
            anyhow::Ok(socket)
        };
        try_join_all((0..ids.len()).map(resume)).await.map(drop)
    }

    /// Sends many replies at once. A member who reads along must get every reply, and the parent's final reply count.
    pub(super) async fn reply_to_a_long_message(&self) -> Result<()> {
        let run = self.run;
        let writer = user(self.run, 0, "writer")?;
        let reader = user(self.run, 0, "reader")?;
        let path = format!("{}/messages", create_group(run, &writer, std::slice::from_ref(&reader.id)).await?);
        let parent: Value = run.api.post(&writer, &path, json!({"body": "x".repeat(63_000)})).await?;
        let mut socket = socket::open(run, &reader, None, |_| {}).await?;

        // The backend's message, which has no sender, tells the reader that the replies are over.
        let writing = async {
            let reply = |_| json!({"body": "yes", "replyTo": parent["id"]}).to_string();
            // 190 is just below the 200 sends that the default rate limit allows in a burst.
            let accepted = self.at_once(190, &writer, Method::POST, &path, reply).await?;
            run.api.post::<Value>(&self.backend, &path, json!({"body": "the end"})).await.map(|_| accepted)
        };
        let reading = async {
            let mut replies = 0;
            let mut reply_count = 0;
            loop {
                let text = tokio::time::timeout(run.options.patience, socket::next_text(&mut socket)).await;
                let frame: Value = serde_json::from_str(&text.context("the reader heard nothing more")??)?;
                match (frame["type"].as_str(), &frame["message"]) {
                    (Some("message.new"), message) if message["senderId"].is_null() => {
                        return Ok([replies, reply_count]);
                    }
                    (Some("message.new"), _) => replies += 1,
                    (Some("message.updated"), message) => reply_count = message["replyCount"].as_u64().unwrap_or(0),
                    // Other frames say nothing about the replies.
                    _ => {}
                }
            }
        };
        let (accepted, [replies, reply_count]) = tokio::try_join!(writing, reading)?;
        run.tally().faults.wrong_content += u64::from(replies != accepted || reply_count != accepted);
        Ok(())
    }

    /// Makes `count` calls at the same time, and returns how many the hub accepted.
    async fn at_once<B: Into<Body>>(
        &self,
        count: usize,
        user: &User,
        method: Method,
        path: &str,
        body: impl Fn(usize) -> B,
    ) -> Result<u64> {
        let call = async |turn| match self.run.api.call(user, method.clone(), path, body(turn)).await {
            Ok(_) => Ok(1),
            Err(error) => {
                ensure!(Refusal::is_rate_limit(&error), error);
                self.refused.update(|refused| refused + 1);
                Ok(0)
            }
        };
        Ok(try_join_all((0..count).map(call)).await?.into_iter().sum())
    }
}
