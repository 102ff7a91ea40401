//! The checks at the end of a run. Once the load has stopped, they compare what the hub holds and has delivered with
//! the ledger, which is the harness's own record of what must have happened.

use super::{CONNECTS_AT_ONCE, Crowd};
use crate::{frame::MessagePage, text::FILE_BYTES};
use anyhow::Result;
use futures_util::{StreamExt, stream};
use reqwest::Method;

/// The number of messages that one call reads of a history.
const PAGE: usize = 200;

impl Crowd {
    /// Waits for whatever is under way, counts all that is missing or wrong as faults, and disconnects the users.
    pub async fn audit(&self) {
        self.run.phase("checking", self.users.len());
        let is_at_rest = || self.under_way() == 0 && self.ledger().wrong_badges() == 0 && self.ledger().missing() == 0;
        self.wait_until(is_at_rest).await;
        self.run.tally().measuring_since = None;

        self.ledger().abandon_unanswered();
        for _ in 0..self.calls.get() {
            self.run.tally().error("call: no answer");
        }

        stream::iter(0..self.users.len()).for_each_concurrent(CONNECTS_AT_ONCE, |user| self.check_unread(user)).await;
        if self.ledger().keeps_posts {
            self.check_histories().await;
        }
        self.disconnect_all().await;

        let ledger = self.ledger();
        let mut tally = self.run.tally();
        tally.faults.lost += ledger.missing();
        tally.faults.wrong_unread += ledger.wrong_badges();
    }

    async fn check_unread(&self, user: usize) {
        match self.run.api.get(&self.users[user], "/v1/unread").await {
            Ok(unread) => self.run.tally().faults.wrong_unread += u64::from(!self.ledger().confirms(user, &unread)),
            Err(error) => self.run.tally().failure("unread", &error),
        }
        self.run.progress.inc(1);
    }

    async fn check_histories(&self) {
        let conversations = self.ledger().conversations.len();
        self.run.phase("reading the histories", conversations);
        let check = async |conversation| {
            if let Err(error) = self.check_history(conversation).await {
                self.run.tally().failure("history", &error);
            }
            self.run.progress.inc(1);
        };
        stream::iter(0..conversations).for_each_concurrent(CONNECTS_AT_ONCE, check).await;
    }

    /// Reads back every message and file of a conversation, and compares them with what was written.
    async fn check_history(&self, conversation: usize) -> Result<()> {
        let reader = &self.users[self.ledger().conversations[conversation].members[0]];
        let mut found = 0;
        let mut after = 0;
        loop {
            let path = self.path(conversation, &format!("messages?limit={PAGE}&after={after}"));
            let answer = self.run.api.call(reader, Method::GET, &path, "").await?;
            let MessagePage { items } = serde_json::from_slice(&answer)?;
            let Some(last) = items.last().filter(|last| last.seq > after) else { break };
            after = last.seq;
            found += self.ledger().check_history(conversation, &items);
            for attachment in items.iter().flat_map(|message| &message.attachments) {
                let file = self.run.api.call(reader, Method::GET, &attachment.url, "").await?;
                let uploaded = self.run.text.start_of(0, FILE_BYTES).as_bytes();
                self.run.tally().faults.wrong_content += u64::from(file != uploaded);
            }
        }
        let written = self.ledger().conversations[conversation].posts.len();
        self.run.tally().faults.lost += written.saturating_sub(found) as u64;
        Ok(())
    }
}
