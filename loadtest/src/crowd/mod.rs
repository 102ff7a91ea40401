//! A crowd is a set of simulated users with their conversations and connections. A scenario creates one, connects it,
//! and acts through it. Whatever the users send and receive is recorded in the crowd's ledger, which checks it. Users
//! and conversations are named by their index.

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
use rand::{RngExt, rngs::StdRng};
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

/// The hub takes at most this many members in one call.
pub const MEMBERS_PER_CALL: usize = 1000;
pub const CONNECTS_AT_ONCE: usize = 64;

/// The members of a conversation that is to be created. Two members with no one offline make a direct conversation.
pub struct ConversationPlan {
    /// The users who connect. The first of them creates the conversation.
    pub members: Vec<usize>,
    /// The number of further members, who never connect.
    pub offline: usize,
}

/// How a user receives events.
#[derive(Clone, Copy)]
pub enum Transport {
    Socket,
    Polling,
}

/// A user's connection: the task that serves their socket or makes their polls.
struct Connection {
    /// Holds what the socket is to send. A user who polls has no queue.
    pub queue: Option<UnboundedSender<Outgoing>>,
    pub task: JoinHandle<()>,
}

pub struct Crowd {
    pub run: Rc<Run>,
    pub users: Vec<User>,
    /// Wakes whoever waits for fewer operations to be under way.
    pub work_finished: Notify,
    ledger: RefCell<Ledger>,
    /// Holds each user's connection, or `None` while the user is offline.
    connections: RefCell<Vec<Option<Connection>>>,
    /// The request frames that await an answer, by their `id`.
    requests: RefCell<HashMap<u64, Request>>,
    /// The number of calls from `spawn_call` that have not ended.
    calls: Cell<usize>,
}

impl Crowd {
    /// Creates the users and their conversations. `tenants` holds the index of each user's tenant. Consecutive users
    /// get different nodes, so that conversations span nodes.
    pub async fn gather(
        run: &Rc<Run>,
        name: &str,
        tenants: &[usize],
        plans: Vec<ConversationPlan>,
    ) -> Result<Rc<Self>> {
        run.ensure_room_for(tenants.len())?;
        let user = |(index, &tenant): (usize, &usize)| {
            let id = format!("{}-{name}-{index}", run.user_prefix);
            User::new(&run.target.tenants[tenant], id, run.options.time_limit(), index)
        };
        let crowd = Rc::new(Self {
            run: run.clone(),
            users: tenants.iter().enumerate().map(user).collect::<Result<_>>()?,
            work_finished: Notify::new(),
            ledger: RefCell::new(Ledger::new(run.clone(), tenants.len())),
            connections: RefCell::new(tenants.iter().map(|_| None).collect()),
            requests: RefCell::default(),
            calls: Cell::new(0),
        });

        run.phase("creating conversations", plans.len());
        let creations = stream::iter(plans.iter().enumerate()).map(|(index, plan)| crowd.create(index, plan));
        let ids: Vec<_> =
            creations.buffered(CALLS_AT_ONCE).try_collect().await.context("cannot create a conversation")?;
        for (id, plan) in ids.into_iter().zip(plans) {
            crowd.ledger().add_conversation(id, plan.members);
        }
        Ok(crowd)
    }

    /// Creates a conversation on the hub, and returns its id. No two conversations of the crowd may share an `index`.
    pub async fn create(
        &self,
        index: usize,
        ConversationPlan { members, offline }: &ConversationPlan,
    ) -> Result<String> {
        let api = &self.run.api;
        let owner = &self.users[members[0]];
        let online = members[1..].iter().map(|&member| self.users[member].id.clone());
        let absent = (0..*offline).map(|number| format!("{}-offline-{number}", owner.id));
        let others: Vec<_> = online.chain(absent).collect();

        let mut batches = others.chunks(MEMBERS_PER_CALL);
        let request = json!({
            "type": if others.len() == 1 { "direct" } else { "group" },
            "memberIds": batches.next(),
            // A context of its own lets one pair have many conversations.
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
        let connection = match transport {
            Transport::Socket => socket::connect(self, user).await?,
            Transport::Polling => poller::connect(self, user).await?,
        };
        self.connections.borrow_mut()[user] = Some(connection);
        Ok(())
    }

    /// Connects every user, and returns how many are online. With `fill`, a user whom a full node turns away is left
    /// out of the run; without it, that is an error.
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
        Ok(self.connections.borrow().iter().flatten().count())
    }

    /// Cuts every connection without a goodbye.
    pub async fn disconnect_all(&self) {
        let connections: Vec<_> = self.connections.borrow_mut().iter_mut().filter_map(Option::take).collect();
        for connection in &connections {
            connection.task.abort();
        }
        for connection in connections {
            _ = connection.task.await;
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
            crowd.ledger().signs_of_life += 1;
            crowd.work_finished.notify_one();
        });
    }

    /// Sends plain text, over the user's socket if there is one.
    pub fn send(self: &Rc<Self>, user: usize, conversation: usize, due: Instant) {
        self.send_with(Way::Socket, user, conversation, Extra::None, due);
    }

    /// Records a message in the ledger and starts to send it. `due` is the time from which its latency counts.
    pub fn send_with(self: &Rc<Self>, way: Way, user: usize, conversation: usize, extra: Extra, due: Instant) {
        let number = self.ledger().begin_send(user, conversation, extra, due);
        if way == Way::Socket
            && let Some(Connection { queue: Some(queue), .. }) = &self.connections.borrow()[user]
        {
            _ = queue.send(Outgoing::Send(number));
        } else {
            let crowd = self.clone();
            spawn_local(async move { crowd.post_message(user, conversation, number).await });
        }
    }

    /// Sends the empty start of a streamed message. Returns `None` if the send failed. The ledger must keep posts.
    pub async fn begin_stream(&self, user: usize, conversation: usize, due: Instant) -> Option<PostKey> {
        let number = self.ledger().begin_send(user, conversation, Extra::Stream, due);
        let seq = self.post_message(user, conversation, number).await?;
        let is_kept = self.ledger().conversations[conversation].posts.contains_key(&seq);
        is_kept.then_some(PostKey { conversation, seq })
    }

    /// Sends a recorded message over REST, and returns its `seq` if the hub acknowledged it.
    async fn post_message(&self, user: usize, conversation: usize, number: u64) -> Option<u64> {
        let message = format!("{{{}}}", self.ledger().send_fields(number)?);
        let path = self.path(conversation, "messages");
        let answer = self.run.api.write(&self.users[user], Method::POST, &path, message).await;
        let stored: Result<Stored> = answer.and_then(|answer| Ok(serde_json::from_slice(&answer)?));
        match &stored {
            Ok(stored) => self.ledger().on_ack(user, number, stored),
            Err(error) => self.ledger().on_send_error(user, number, error),
        }
        self.work_finished.notify_one();
        Some(stored.ok()?.seq)
    }

    /// Returns the path of a conversation, or of `rest` within it.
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

    /// Waits for a condition for as long as the hub shows signs of life. Returns false if the hub fell silent first.
    pub async fn wait_until(&self, condition: impl Fn() -> bool) -> bool {
        self.wait_while_rising(|| self.ledger().signs_of_life, condition).await
    }

    /// Waits for a condition for as long as `count` keeps rising. Returns false if it stood still beyond `--patience`.
    pub async fn wait_while_rising(&self, count: impl Fn() -> u64, condition: impl Fn() -> bool) -> bool {
        let mut last_count = count();
        let mut rose_at = Instant::now();
        while !condition() {
            _ = tokio::time::timeout(Duration::from_millis(50), self.work_finished.notified()).await;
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
