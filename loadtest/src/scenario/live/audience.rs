//! The clients of a `live` run. Each holds one socket, only listens, and keeps what a screen would show of the room.
//! None reconnects, so a broken socket is an error, and what it then misses is a fault.

use super::{
    event::{Event, Parser},
    room::Room,
};
use crate::{
    api::{CALL_TIMEOUT, Socket, User},
    crowd::{CONNECTS_AT_ONCE, socket::next_text},
    ledger::{Arrival, Sequence},
    options::Live,
    run::Run,
};
use anyhow::{Context, Result, bail};
use foldhash::HashMap;
use futures_util::{SinkExt, StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};
use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::{Duration, Instant},
};
use tokio::task::{AbortHandle, spawn_local};
use tokio_tungstenite::tungstenite::Message;

/// What one client has been told of the room.
#[derive(Default)]
pub struct Client {
    /// Holds the `seq`s of the messages.
    pub messages: Sequence,
    pub was_skipped: bool,
    pub viewer_count: u64,
    pub member_count: u64,
    /// The number of `member.added` frames.
    pub members_added: u64,
    pub reaction_count: u64,
    reactions_version: u64,
    /// Holds the `count`s of the `reaction.added` frames.
    pub single_reactions: Sequence,
    listener: Option<AbortHandle>,
}

/// What all clients together have received. The bytes are those of the frames' text, without WebSocket headers.
#[derive(Clone, Copy, Default)]
pub struct Received {
    pub frames: u64,
    pub bytes: u64,
}

pub struct Audience {
    pub run: Rc<Run>,
    pub room: Room,
    pub users: Vec<User>,
    /// It has the same order as `users`.
    pub clients: RefCell<Vec<Client>>,
    pub received: Cell<Received>,
    /// Holds the time when each message was due, by its number.
    pub due_times: RefCell<HashMap<usize, Instant>>,
    parser: RefCell<Parser>,
    are_viewers: bool,
    are_guests: bool,
    wants_summaries: bool,
}

impl Audience {
    /// Makes up the users, whose tokens hold no profile, and deals them round the nodes.
    pub fn new(run: &Rc<Run>, options: &Live, room: Room) -> Result<Rc<Self>> {
        let users = (0..options.users.count).map(|index| run.new_user(&format!("user-{index}"), index));
        let users: Vec<_> = users.collect::<Result<_>>()?;
        Ok(Rc::new(Self {
            run: run.clone(),
            room,
            clients: RefCell::new(users.iter().map(|_| Client::default()).collect()),
            users,
            received: Cell::default(),
            due_times: RefCell::default(),
            parser: RefCell::default(),
            are_viewers: options.has_viewers(),
            are_guests: options.guests,
            wants_summaries: options.summary,
        }))
    }

    pub async fn connect_all(self: &Rc<Self>) -> Result<()> {
        self.run.phase("connecting", self.users.len());
        let indexes = stream::iter(0..self.users.len()).map(Ok);
        indexes.try_for_each_concurrent(CONNECTS_AT_ONCE, |index| self.connect(index, Instant::now())).await
    }

    /// Connects one client, subscribes it if it is a viewer, and leaves it listening. Its time counts from `due`.
    pub async fn connect(self: &Rc<Self>, index: usize, due: Instant) -> Result<()> {
        let opened = tokio::time::timeout(CALL_TIMEOUT, self.open(index)).await.context("no answer came");
        let mut socket = opened.flatten().with_context(|| format!("cannot connect user {index}"))?;
        self.run.tally().time_always("connect", due);
        self.run.progress.inc(1);

        let audience = self.clone();
        let listener = spawn_local(async move {
            loop {
                if let Err(error) = audience.receive(index, &mut socket).await {
                    return audience.run.tally().failure("socket", &error);
                }
            }
        });
        self.clients.borrow_mut()[index].listener = Some(listener.abort_handle());
        Ok(())
    }

    /// Cuts a client's connection without a goodbye.
    pub fn disconnect(&self, index: usize) {
        if let Some(listener) = self.clients.borrow_mut()[index].listener.take() {
            listener.abort();
        }
    }

    async fn open(&self, index: usize) -> Result<Socket> {
        let user = &self.users[index];
        let mut socket = self.run.api.open_socket(user).await?;
        socket.send(Message::text(self.connect_frame(user).to_string())).await?;
        while !matches!(self.receive(index, &mut socket).await?, Event::Ready) {}
        if self.are_viewers {
            let subscribe = json!({"type": "subscribe", "id": 1, "conversationId": self.room.id});
            socket.send(Message::text(subscribe.to_string())).await?;
            while !matches!(self.receive(index, &mut socket).await?, Event::Subscribed { .. }) {}
        }
        Ok(socket)
    }

    fn connect_frame(&self, user: &User) -> Value {
        let mut frame = json!({"type": "connect", "publicKey": user.tenant});
        if self.are_guests {
            frame["deviceId"] = json!(user.id);
            frame["userId"] = json!("visitor");
            frame["platform"] = json!("load");
        } else {
            frame["token"] = json!(user.token);
        }
        if self.wants_summaries {
            frame["largeGroups"] = json!("summary");
        }
        frame
    }

    /// Waits for a client's next frame, and records it.
    async fn receive(&self, index: usize, socket: &mut Socket) -> Result<Event> {
        let text = next_text(socket).await?;
        self.received.update(|sum| Received { frames: sum.frames + 1, bytes: sum.bytes + text.len() as u64 });
        let event = self.parser.borrow_mut().parse(&text, &self.room, &self.run.text);
        if matches!(event, Event::Refused) {
            bail!("the hub sent {text}");
        }
        self.apply(&mut self.clients.borrow_mut()[index], event);
        Ok(event)
    }

    fn apply(&self, client: &mut Client, event: Event) {
        let mut tally = self.run.tally();
        match event {
            Event::Subscribed { last_seq, viewer_count } => {
                client.messages = Sequence::after(last_seq);
                client.viewer_count = viewer_count;
            }
            Event::Message { seq, number } => {
                let arrival = client.messages.arrive(seq);
                arrival.count_in(&mut tally.faults);
                if arrival == Arrival::Again {
                    return;
                }
                tally.counts.deliveries += 1;
                if let Some(due) = number.and_then(|number| self.due_times.borrow().get(&number).copied()) {
                    tally.time("delivery", due);
                }
            }
            Event::ViewerCount(count) => client.viewer_count = count,
            Event::Skipped => client.was_skipped = true,
            Event::MemberAdded => client.members_added += 1,
            Event::MemberCount(count) => client.member_count = count,
            Event::Reactions { count, version, is_merged } => {
                if !is_merged {
                    client.single_reactions.arrive(count).count_in(&mut tally.faults);
                }
                if version >= client.reactions_version {
                    client.reaction_count = count;
                    client.reactions_version = version;
                }
            }
            Event::Wrong => tally.faults.wrong_content += 1,
            Event::Ready | Event::Refused | Event::Other => {}
        }
    }

    /// Sums a number over all clients.
    pub fn sum(&self, of_client: impl Fn(&Client) -> u64) -> u64 {
        self.clients.borrow().iter().map(of_client).sum()
    }

    /// Waits until `outstanding` is 0, or the hub has been silent for `--patience`.
    pub async fn wait_for(&self, outstanding: impl Fn() -> u64) {
        let mut frames = self.received.get().frames;
        let mut heard_at = Instant::now();
        while outstanding() > 0 && heard_at.elapsed() < self.run.options.patience {
            tokio::time::sleep(Duration::from_millis(50)).await;
            if self.received.get().frames > frames {
                frames = self.received.get().frames;
                heard_at = Instant::now();
            }
        }
    }

    /// Reports what the clients have received since `before`.
    pub fn report_received(&self, before: Received) {
        let now = self.received.get();
        let frames = (now.frames - before.frames) as f64;
        let bytes = (now.bytes - before.bytes) as f64;
        let users = self.users.len() as f64;
        self.run.figure("frames", "frames received", frames);
        self.run.figure("bytes", "bytes received", bytes);
        self.run.figure("framesPerUser", "frames per user", frames / users);
        self.run.figure("bytesPerUser", "bytes per user", bytes / users);
    }
}
