//! Registers a webhook, and a phone for each user, if the `realistic` scenario asks for them. At the end, it checks the
//! events and pushes that they received against the messages that were sent.

use super::endpoints::{Endpoints, Received};
use crate::{
    api::{CALLS_AT_ONCE, User},
    crowd::Crowd,
    ledger::{Arrival, Sequence},
    options::Realistic,
    tally::Faults,
};
use anyhow::{Context, Result};
use futures_util::{StreamExt, TryStreamExt, stream};
use reqwest::Method;
use serde_json::json;

pub struct Receivers {
    endpoints: Endpoints,
    has_webhook: bool,
    has_push: bool,
    /// Holds the number (`seq`) of each conversation's last message at the time of registration. Only later messages
    /// reach the webhook and the phones.
    last_seeded_seqs: Vec<u64>,
}

impl Receivers {
    pub async fn register(crowd: &Crowd, options: &Realistic) -> Result<Self> {
        let api = &crowd.run.api;
        let endpoints = Endpoints::start().await?;
        for tenant in &crowd.run.target.tenants {
            let backend = User::backend(tenant)?;
            if options.webhook {
                let webhook = json!({"url": format!("{}/webhook", endpoints.url)}).to_string();
                api.write(&backend, Method::POST, "/v1/webhooks", webhook).await.context("cannot add the webhook")?;
            }
            if options.push {
                let provider = json!({"endpoint": endpoints.url}).to_string();
                let answer = api.write(&backend, Method::PUT, "/v1/push/providers/expo", provider).await;
                answer.context("cannot set the push provider")?;
            }
        }
        if options.push {
            register_phones(crowd).await.context("cannot register a phone")?;
        }
        let last_seeded_seqs = crowd.ledger().conversations.iter().map(|conversation| conversation.last_seq).collect();
        Ok(Self { endpoints, has_webhook: options.webhook, has_push: options.push, last_seeded_seqs })
    }

    /// Counts the faults in what the webhook and the phones received. Both may lag far behind the messages, so this
    /// first waits until nothing is missing or requests stop coming.
    pub async fn audit(&self, crowd: &Crowd) {
        if !self.has_webhook && !self.has_push {
            return;
        }
        let run = &crowd.run;
        run.phase("awaiting the endpoints", 0);
        let requests = || {
            let received = self.endpoints.received();
            received.webhook_events + received.pushes
        };
        crowd.wait_while_rising(requests, || self.faults(crowd).lost == 0).await;

        let found = self.faults(crowd);
        let faults = &mut run.tally().faults;
        faults.lost += found.lost;
        faults.reordered += found.reordered;
        faults.wrong_content += found.wrong_content;
        let received = self.endpoints.received();
        if self.has_webhook {
            run.figure("webhookEvents", "events that the webhook got", received.webhook_events as f64);
        }
        if self.has_push {
            run.figure("pushes", "pushes", received.pushes as f64);
        }
    }

    fn faults(&self, crowd: &Crowd) -> Faults {
        let received = self.endpoints.received();
        let mut faults = Faults::default();
        for conversation in 0..self.last_seeded_seqs.len() {
            if self.has_webhook {
                self.check_webhook(crowd, conversation, &received, &mut faults);
            }
            if self.has_push {
                self.check_pushes(crowd, conversation, &received, &mut faults);
            }
        }
        faults
    }

    /// Checks that every new message arrived, in order. A webhook may get one twice.
    fn check_webhook(&self, crowd: &Crowd, index: usize, received: &Received, faults: &mut Faults) {
        let conversation = &crowd.ledger().conversations[index];
        let mut messages = Sequence::after(self.last_seeded_seqs[index]);
        for &seq in received.webhook_messages.get(&conversation.id).into_iter().flatten() {
            // A higher `seq` belongs to a send that failed, and that was stored all the same.
            if seq <= conversation.last_seq && messages.arrive(seq) == Arrival::Late {
                faults.reordered += 1;
            }
        }
        faults.lost += messages.missing(conversation.last_seq);
    }

    /// Checks that only members were notified, and that every member who left the last message unread was notified.
    fn check_pushes(&self, crowd: &Crowd, index: usize, received: &Received, faults: &mut Faults) {
        let ledger = crowd.ledger();
        let conversation = &ledger.conversations[index];
        let mut notified = received.notified.get(&conversation.id).cloned().unwrap_or_default();
        for &member in &conversation.members {
            let was_notified = notified.remove(&phone_token(&crowd.users[member]));
            let is_owed = conversation.last_seq > self.last_seeded_seqs[index] && ledger.has_last_unread(member, index);
            faults.lost += u64::from(is_owed && !was_notified);
        }
        // The tokens that are left belong to users who are not members.
        faults.wrong_content += notified.len() as u64;
    }
}

async fn register_phones(crowd: &Crowd) -> Result<()> {
    crowd.run.phase("registering phones", crowd.users.len());
    let register = async |user: &User| {
        let device = json!({"provider": "expo", "token": phone_token(user)}).to_string();
        crowd.run.api.write(user, Method::PUT, "/v1/devices", device).await?;
        crowd.run.progress.inc(1);
        anyhow::Ok(())
    };
    stream::iter(&crowd.users).map(Ok).try_for_each_concurrent(CALLS_AT_ONCE, register).await
}

fn phone_token(user: &User) -> String {
    format!("ExponentPushToken[{}]", user.id)
}
