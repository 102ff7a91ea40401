//! A set of simulated users, their conversations, and what they can do.

mod audit;
mod poller;
mod requests;
pub mod socket;

use crate::{
    api::{CALLS_AT_ONCE, NodeFull, User},
    frame::Stored,
    ledger::{Extra, Ledger, PostKey},
    options::Way,
    run::Run,
    target::Tenant,
};
use anyhow::{Context, Result};
use foldhash::HashMap;
use futures_util::{StreamExt, TryStreamExt, stream};
use rand::prelude::*;
use requests::Request;
use reqwest::Method;
use serde::de::IgnoredAny;
use serde_json::{Value, json};
use socket::Outgoing;
use std::{
    cell::{Cell, RefCell, RefMut},
    rc::Rc,
    time::{Duration, Instant},
};
use tokio::{
    sync::{Notify, mpsc::UnboundedSender},
    task::{JoinHandle, spawn_local},
};

const MEMBERS_PER_CALL: usize = 1000;
const CONNECTS_AT_ONCE: usize = 64;

/// A conversation to create. Two members with no one offline make a direct one.
pub struct Seating {
    pub members: Vec<usize>,
    /// How many more members it has, who never connect.
    pub offline: usize,
}

#[derive(Clone, Copy)]
pub enum Transport {
    Socket,
    Polling,
}

struct Link {
    /// What the socket is to send. A user who polls has none.
    pub queue: Option<UnboundedSender<Outgoing>>,
    pub task: JoinHandle<()>,
}

pub struct Crowd {
    pub run: Rc<Run>,
    pub users: Vec<User>,
    /// Signals that fewer operations may be under way than before.
    pub relief: Notify,
    ledger: RefCell<Ledger>,
    links: RefCell<Vec<Option<Link>>>,
    /// By their `id`.
    requests: RefCell<HashMap<u64, Request>>,
    calls: Cell<usize>,
}

impl Crowd {
    /// `tenants` gives each user's tenant. Neighbours get different nodes, so that conversations span them.
    pub async fn gather(run: &Rc<Run>, name: &str, tenants: &[usize], seatings: Vec<Seating>) -> Result<Rc<Self>> {
        run.ensure_room_for(tenants.len())?;
        let user = |(index, &tenant): (usize, &usize)| {
            let id = format!("{}-{name}-{index}", run.user_prefix);
            User::new(&run.target.tenants[tenant], id, run.options.time_limit(), index)
        };
        let crowd = Rc::new(Self {
            run: run.clone(),
            users: tenants.iter().enumerate().map(user).collect::<Result<_>>()?,
            relief: Notify::new(),
            ledger: RefCell::new(Ledger::new(run.clone(), tenants.len())),
            links: RefCell::new(tenants.iter().map(|_| None).collect()),
            requests: RefCell::default(),
            calls: Cell::new(0),
        });
        run.phase("creating conversations", seatings.len());
        let creations = stream::iter(seatings.iter().enumerate()).map(|(index, seating)| crowd.create(index, seating));
        let ids: Vec<_> =
            creations.buffered(CALLS_AT_ONCE).try_collect().await.context("cannot create a conversation")?;
        for (id, seating) in ids.into_iter().zip(seatings) {
            crowd.ledger().add_conversation(id, seating.members);
        }
        Ok(crowd)
    }

    pub async fn create(&self, index: usize, Seating { members, offline }: &Seating) -> Result<String> {
        let api = &self.run.api;
        let owner = &self.users[members[0]];
        let online = members[1..].iter().map(|&member| self.users[member].id.clone());
        let others: Vec<_> = online.chain((0..*offline).map(|it| format!("{}-offline-{it}", owner.id))).collect();
        let mut batches = others.chunks(MEMBERS_PER_CALL);
        let request = json!({
            "type": if others.len() == 1 { "direct" } else { "group" },
            "memberIds": batches.next(),
            // Lets one pair have many conversations.
            "context": {"type": "load", "id": index.to_string()},
        });
        let created: Value = api.post(owner, "/v1/conversations", request).await?;
        let id = created["id"].as_str().context("the answer has no id")?;
        for batch in batches {
            api.post::<IgnoredAny>(owner, &format!("/v1/conversations/{id}/members"), json!({"memberIds": batch}))
                .await?;
        }
        self.run.progress.inc(1);
        Ok(id.to_owned())
    }

    pub fn ledger(&self) -> RefMut<'_, Ledger> {
        self.ledger.borrow_mut()
    }

    pub async fn connect(self: &Rc<Self>, user: usize, transport: Transport) -> Result<()> {
        let link = match transport {
            Transport::Socket => socket::connect(self, user).await?,
            Transport::Polling => poller::connect(self, user).await?,
        };
        self.links.borrow_mut()[user] = Some(link);
        Ok(())
    }

    /// Gives how many users are online. That is all of them, unless `fill` allows for a full node.
    pub async fn connect_all(self: &Rc<Self>, transport: Transport, fill: bool) -> Result<usize> {
        self.run.phase("connecting", self.users.len());
        let connect = async |user| {
            let start = Instant::now();
            match self.connect(user, transport).await {
                Ok(()) => self.run.tally().time_always("connect", start),
                Err(error) if fill && error.is::<NodeFull>() => self.ledger().leave_out(user),
                Err(error) => return Err(error.context(format!("cannot connect user {user}"))),
            }
            self.run.progress.inc(1);
            Ok(())
        };
        stream::iter(0..self.users.len()).map(Ok).try_for_each_concurrent(CONNECTS_AT_ONCE, connect).await?;
        Ok(self.links.borrow().iter().flatten().count())
    }

    /// Cuts every connection without a goodbye.
    pub async fn disconnect_all(&self) {
        let links: Vec<_> = self.links.borrow_mut().iter_mut().filter_map(Option::take).collect();
        for link in links.iter() {
            link.task.abort();
        }
        for link in links {
            _ = link.task.await;
        }
    }

    pub fn under_way(&self) -> usize {
        self.ledger().in_flight() + self.calls.get()
    }

    /// Runs a call in the background. It counts as under way until it ends.
    pub fn spawn_call(self: &Rc<Self>, call: impl AsyncFnOnce(&Rc<Self>) + 'static) {
        let crowd = self.clone();
        self.calls.update(|calls| calls + 1);
        spawn_local(async move {
            call(&crowd).await;
            crowd.calls.update(|calls| calls - 1);
            crowd.ledger().heard += 1;
            crowd.relief.notify_one();
        });
    }

    /// Sends plain text, over the user's socket if there is one.
    pub fn send(self: &Rc<Self>, user: usize, conversation: usize, due: Instant) {
        self.send_with(Way::Socket, user, conversation, Extra::None, due);
    }

    pub fn send_with(self: &Rc<Self>, way: Way, user: usize, conversation: usize, extra: Extra, due: Instant) {
        let number = self.ledger().depart(user, conversation, extra, due);
        if way == Way::Socket
            && let Some(Link { queue: Some(queue), .. }) = &self.links.borrow()[user]
        {
            _ = queue.send(Outgoing::Send(number));
        } else {
            let crowd = self.clone();
            spawn_local(async move { crowd.post_message(user, conversation, number).await });
        }
    }

    /// Gives nothing if the send failed. The ledger must keep posts.
    pub async fn begin_stream(&self, user: usize, conversation: usize, due: Instant) -> Option<PostKey> {
        let number = self.ledger().depart(user, conversation, Extra::Stream, due);
        let seq = self.post_message(user, conversation, number).await?;
        let is_kept = self.ledger().conversations[conversation].posts.contains_key(&seq);
        is_kept.then_some(PostKey { conversation, seq })
    }

    /// Gives the message's `seq`, if it was acknowledged.
    async fn post_message(&self, user: usize, conversation: usize, number: u64) -> Option<u64> {
        let message = format!("{{{}}}", self.ledger().send_fields(number)?);
        let path = self.path(conversation, "messages");
        let answer = self.run.api.write(&self.users[user], Method::POST, &path, message).await;
        let stored: Result<Stored> = answer.and_then(|answer| Ok(serde_json::from_slice(&answer)?));
        match &stored {
            Ok(stored) => self.ledger().on_ack(user, number, stored),
            Err(error) => self.ledger().on_send_error(user, number, error),
        }
        self.relief.notify_one();
        Some(stored.ok()?.seq)
    }

    /// The path of a conversation, or of something within it.
    pub fn path(&self, conversation: usize, rest: &str) -> String {
        let slash = if rest.is_empty() { "" } else { "/" };
        format!("/v1/conversations/{}{slash}{rest}", self.ledger().conversations[conversation].id)
    }

    pub fn any_member(&self, conversation: usize, random: &mut StdRng) -> usize {
        let members = &self.ledger().conversations[conversation].members;
        members[random.random_range(..members.len())]
    }

    pub fn tenant_of(&self, conversation: usize) -> &Tenant {
        let owner = &self.users[self.ledger().conversations[conversation].members[0]];
        self.run.target.tenants.iter().find(|tenant| tenant.id == owner.tenant).expect("a user has a tenant")
    }

    /// Waits for a condition while the hub shows signs of life. False if it fell silent first.
    pub async fn wait_until(&self, condition: impl Fn() -> bool) -> bool {
        self.wait_while_rising(|| self.ledger().heard, condition).await
    }

    /// Waits for a condition while a count keeps rising. False if that stood still for too long.
    pub async fn wait_while_rising(&self, count: impl Fn() -> u64, condition: impl Fn() -> bool) -> bool {
        let mut last_count = count();
        let mut rose_at = Instant::now();
        while !condition() {
            _ = tokio::time::timeout(Duration::from_millis(50), self.relief.notified()).await;
            if count() != last_count {
                last_count = count();
                rose_at = Instant::now();
            } else if rose_at.elapsed() > self.run.options.patience {
                return false;
            }
        }
        true
    }
}
