//! The simulation's nodes, each with a real writer, and the faults that freeze, stop and kill them.

use super::{
    chance::{Chance, Faults},
    database::{Database, FakeConnection},
    network::{Network, Packet},
};
use crate::{
    fanout::Batch,
    model::{AttachmentId, Result, Settings, TenantKey, Timestamp, state::MessageText},
    rules::ChatPolicy,
    store::SealedText,
    writer::{Writer, host::Host},
};
use parking_lot::Mutex;
use std::{future::poll_fn, pin::pin, sync::Arc, task::Poll, time::Duration};
use tokio::{
    task::AbortHandle,
    time::{Instant, sleep, sleep_until},
};
use tokio_util::sync::CancellationToken;

pub const NODES: usize = 3;
const START: Timestamp = Timestamp(1_700_000_000_000_000);

pub struct World {
    pub chance: Arc<Chance>,
    pub database: Arc<Mutex<Database>>,
    pub network: Network,
    began: Instant,
    nodes: Mutex<Vec<Node>>,
}

struct Node {
    writer: Arc<Writer<FakeHost>>,
    frozen_until: Arc<Mutex<Instant>>,
    stop: CancellationToken,
    tasks: Vec<AbortHandle>,
    /// Counts the nodes that have had this place before.
    restarts: usize,
}

impl World {
    pub fn start(seed: u64, faults: Faults) -> Arc<Self> {
        let world = Arc::new(Self {
            chance: Arc::new(Chance::new(seed, faults)),
            database: Arc::default(),
            network: Network::default(),
            began: Instant::now(),
            nodes: Mutex::default(),
        });
        if faults.of_the_tenants_clock {
            world.database.lock().head.clock = START.plus(Duration::from_secs(20));
        }
        *world.nodes.lock() = (0..NODES).map(|place| world.start_node(place)).collect();
        world
    }

    pub fn writer(&self, place: usize) -> Arc<Writer<FakeHost>> {
        self.nodes.lock()[place].writer.clone()
    }

    pub fn restarts(&self, place: usize) -> usize {
        self.nodes.lock()[place].restarts
    }

    pub fn now(&self) -> Timestamp {
        START.plus(self.began.elapsed())
    }

    pub async fn make_trouble(self: Arc<Self>, how_long: Duration) {
        let until = Instant::now() + how_long;
        while self.chance.faults.of_redis && Instant::now() < until {
            sleep(self.chance.milliseconds(500..3000)).await;
            // The first node leads at the start, so it is picked more often.
            let place = self.chance.pick(0..NODES + 2).saturating_sub(2);
            match self.chance.pick(0..if self.chance.faults.of_nodes { 5 } else { 1 }) {
                0 | 1 => self.freeze(place, self.chance.milliseconds(300..700)),
                2 => self.freeze(place, self.chance.milliseconds(700..4000)),
                3 => self.kill(place),
                _ => self.replace(place).stop.cancel(),
            }
        }
    }

    fn freeze(&self, place: usize, how_long: Duration) {
        *self.nodes.lock()[place].frozen_until.lock() = Instant::now() + how_long;
    }

    fn kill(self: &Arc<Self>, place: usize) {
        for task in self.replace(place).tasks {
            task.abort();
        }
    }

    fn replace(self: &Arc<Self>, place: usize) -> Node {
        let successor = Node { restarts: self.restarts(place) + 1, ..self.start_node(place) };
        std::mem::replace(&mut self.nodes.lock()[place], successor)
    }

    fn start_node(self: &Arc<Self>, place: usize) -> Node {
        let name = format!("{:020}-{place}", self.now().0);
        let clock_lead = if self.chance.faults.of_clocks { self.chance.milliseconds(0..450) } else { Duration::ZERO };
        let mut inbox = self.network.join(&name);
        let chat_policy = Arc::new(ChatPolicy::new(open_settings(), None, None));
        let stop = CancellationToken::new();
        let (writer, tasks) = Writer::new(FakeHost { world: self.clone(), name, clock_lead, chat_policy }, &stop);
        let writer = Arc::new(writer);

        let listener = writer.clone();
        let listening = async move {
            while let Some((sender, packet)) = inbox.recv().await {
                match packet {
                    Packet::Batch => listener.note_write_by(&sender),
                    Packet::Message(message) => listener.receive(&sender, &message),
                }
            }
        };
        let frozen_until = Arc::new(Mutex::new(Instant::now()));
        let tasks = vec![
            tokio::spawn(unless_frozen(frozen_until.clone(), tasks.writing)).abort_handle(),
            tokio::spawn(unless_frozen(frozen_until.clone(), tasks.delivering)).abort_handle(),
            tokio::spawn(unless_frozen(frozen_until.clone(), listening)).abort_handle(),
        ];
        Node { writer, frozen_until, stop, tasks, restarts: 0 }
    }
}

fn open_settings() -> Settings {
    Settings {
        messaging_enabled: true,
        guests_enabled: false,
        clients_create_conversations: true,
        clients_send_messages: true,
        share_emails: false,
        clients_add_members: true,
        clients_edit_messages: true,
        clients_upload_files: true,
        blocked_words: Vec::new(),
        push_contact: "mailto:push@example.com".parse().unwrap(),
        push_delay_seconds: 0,
        push_preview: true,
        retention_seconds: None,
        user_upload_bytes_per_day: None,
        guest_upload_bytes_per_day: None,
        all_guests_upload_bytes_per_day: None,
        tenant_upload_bytes_per_day: None,
        tenant_stored_bytes: None,
    }
}

/// Runs `task`, but does not poll it while its node is frozen.
async fn unless_frozen(frozen_until: Arc<Mutex<Instant>>, task: impl Future<Output = ()>) {
    let mut task = pin!(task);
    loop {
        let is_done = poll_fn(|context| {
            let is_frozen = *frozen_until.lock() > Instant::now();
            if is_frozen { Poll::Ready(false) } else { task.as_mut().poll(context).map(|()| true) }
        });
        if is_done.await {
            return;
        }
        let thaw = *frozen_until.lock();
        sleep_until(thaw).await;
    }
}

pub struct FakeHost {
    world: Arc<World>,
    name: String,
    clock_lead: Duration,
    chat_policy: Arc<ChatPolicy>,
}

impl Host for FakeHost {
    type Connection = FakeConnection;

    /// It is small, so that messages are evicted and loaded again all the time.
    const CACHED_MESSAGE_BYTES: usize = 96 * 1024;

    fn tenant(&self) -> TenantKey {
        TenantKey(1)
    }

    fn now(&self) -> Timestamp {
        self.world.now().plus(self.clock_lead)
    }

    fn chat_policy(&self) -> Arc<ChatPolicy> {
        self.chat_policy.clone()
    }

    fn seal(&self, _: &MessageText) -> Option<SealedText> {
        None
    }

    fn link_to(&self, attachment: AttachmentId) -> String {
        attachment.to_string()
    }

    async fn connect(&self) -> Result<FakeConnection> {
        Ok(FakeConnection::new(self.world.database.clone(), self.world.chance.clone()))
    }

    fn is_database_remote(&self) -> bool {
        true
    }

    fn is_database_up(&self) -> bool {
        true
    }

    fn deliver(&self, batch: Arc<Batch>) {
        self.world.database.lock().check_is_stored(&batch);
    }

    fn suspect_gap(&self) {}

    fn node(&self) -> &str {
        &self.name
    }

    fn is_linked(&self) -> bool {
        !self.world.chance.faults.has_no_redis
    }

    fn may_lead(&self, node: &str) -> bool {
        *node < *self.name
    }

    fn publish(&self, _: &Batch) {
        for reader in self.world.network.names().iter().filter(|reader| **reader != self.name) {
            self.carry(reader, Packet::Batch);
        }
    }

    fn send(&self, node: &str, message: &[u8]) {
        self.carry(node, Packet::Message(message.into()));
    }
}

impl FakeHost {
    fn carry(&self, reader: &str, packet: Packet) {
        if !self.is_linked() {
            return;
        }
        let world = &self.world;
        let mishap = if world.chance.faults.of_redis { world.chance.pick(0..600) } else { usize::MAX };
        if matches!(mishap, 0..5) {
            world.network.send_out_of_order(&self.name, reader, packet.clone(), world.chance.milliseconds(0..600));
        }
        // So of the first few, some arrive twice, some only late, and one never.
        if !matches!(mishap, 3..6) {
            world.network.send_in_order(&self.name, reader, packet, world.chance.milliseconds(1..4));
        }
    }
}
