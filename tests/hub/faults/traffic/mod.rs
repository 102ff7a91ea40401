//! The traffic that runs while a test causes a fault, and the check that nothing was lost or repeated.
//!
//! Four members keep writing to one group and following it, as well-behaved clients do: they repeat a send until
//! it is acknowledged, resume from their cursor, and move to the next node when theirs is gone.
//!
//! With two nodes, each has a REST sender, a socket sender, a socket reader and a poller.

mod reader;
mod sender;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{RwLock, RwLockWriteGuard};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use self::reader::Reader;
use self::sender::Sender;
use crate::support::*;

const MEMBERS: usize = 4;
/// The pause between a member's messages, and before a failed attempt is repeated.
const PACE: Duration = Duration::from_millis(30);

/// The running clients of all members.
pub struct Traffic {
    shared: Arc<Shared>,
    members: Vec<Client>,
    /// The node that each member prefers.
    home: Vec<usize>,
    senders: Vec<JoinHandle<()>>,
    readers: Vec<JoinHandle<()>>,
}

struct Shared {
    chat: Chat,
    ledger: Mutex<Ledger>,
    /// Each sender holds this for reading while it sends a message, so that [`Traffic::lull`] can stop them all.
    turn: RwLock<()>,
    is_over: AtomicBool,
}

/// The record of what the members have sent and seen.
#[derive(Default)]
struct Ledger {
    /// The number of messages that were begun, which gives each a name of its own.
    begun: usize,
    acknowledged: Vec<Acknowledged>,
    views: [View; MEMBERS],
    report: Report,
}

struct Acknowledged {
    message: Value,
    /// When the attempt that succeeded began.
    began: Instant,
    answered: Instant,
}

/// What one member's client shows.
#[derive(Default)]
struct View {
    messages: Vec<Value>,
    unread: u64,
    is_connected: bool,
}

/// What the clients went through.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// Sends answered with `UNAVAILABLE`.
    pub refusals: usize,
    /// Sends whose connection broke before an answer.
    pub unanswered: usize,
    /// REST sends that found their message stored already.
    pub repeats: usize,
    pub slowest_answer: Duration,
    /// How each reading socket ended after `ready`: its close code, or 1006.
    pub closes: Vec<u16>,
    /// How often a reader was told `resumed: false`.
    pub fresh_starts: usize,
    /// Acknowledged messages that a restore undid.
    pub undone: usize,
}

impl Report {
    /// Asserts that no client noticed anything.
    #[track_caller]
    pub fn assert_undisturbed(&self) {
        assert!(self.refusals + self.unanswered == 0 && self.closes.is_empty(), "{self:?}");
    }
}

impl Traffic {
    pub async fn start(app: &TestApp) -> Self {
        Self::start_on(app, [0, 1, 0, 1]).await
    }

    /// Starts the traffic, and waits until it flows. `home` is the node that each member prefers.
    pub async fn start_on(app: &TestApp, home: [usize; MEMBERS]) -> Self {
        let members: Vec<_> = (0..MEMBERS).map(|index| app.user(&format!("member-{index}"))).collect();
        let chat = members[0].group(&members[1..]).await;
        let shared = Arc::new(Shared {
            chat,
            ledger: Mutex::default(),
            turn: RwLock::default(),
            is_over: AtomicBool::new(false),
        });
        let cursor = members[0].cursor().await;
        let mut traffic = Self { shared, members, home: home.into(), senders: Vec::new(), readers: Vec::new() };
        for (index, node) in home.into_iter().enumerate() {
            let route = traffic.route(index, node);
            let by_socket = index < MEMBERS / 2;
            let reader = Reader::new(traffic.shared.clone(), route.clone(), index, cursor.clone());
            traffic.readers.push(tokio::spawn(reader.run(by_socket)));
            traffic.senders.push(tokio::spawn(Sender::new(traffic.shared.clone(), route, !by_socket).run()));
        }
        traffic.flows().await;
        traffic
    }

    /// Waits until every sender has had some more messages acknowledged, and every member has them.
    pub async fn flows(&self) {
        let since = Instant::now();
        let has_sent = |ledger: &Ledger, member: &Client| {
            let recent = ledger.acknowledged.iter().filter(|sent| sent.began > since);
            recent.filter(|sent| sent.message["senderId"] == member.id).count() >= 5
        };
        self.until("every member sends", |ledger| self.members.iter().all(|member| has_sent(ledger, member))).await;
        self.delivered().await;
    }

    /// Waits until every member is connected and has the message that was acknowledged last.
    pub async fn delivered(&self) {
        let last = self.shared.ledger.lock().acknowledged.last().unwrap().message["id"].clone();
        let has_it = |view: &View| view.is_connected && view.messages.iter().rev().any(|message| message["id"] == last);
        self.until("every member has the last message", |ledger| ledger.views.iter().all(has_it)).await;
    }

    /// Sends one message over REST to this node, until it is acknowledged.
    pub async fn send_via(&self, node: usize) {
        let mut sender = Sender::new(self.shared.clone(), self.route(0, node), false);
        timeout(PATIENCE, sender.send()).await.expect("the send is acknowledged");
    }

    /// Holds the senders back until the result is dropped, for a fault that the next message would cover up.
    pub async fn lull(&self) -> RwLockWriteGuard<'_, ()> {
        let lull = timeout(PATIENCE, self.shared.turn.write()).await.expect("the running sends are acknowledged");
        self.delivered().await;
        lull
    }

    pub async fn await_refusal(&self) {
        let before = self.shared.ledger.lock().report.refusals;
        self.until("a send is refused", |ledger| ledger.report.refusals > before).await;
    }

    /// Checks that the history is exactly what was acknowledged, that each member got exactly that, and that the
    /// pushed counts, the REST counts and a recount agree.
    pub async fn finish(self) -> Report {
        let report = self.finish_excusing(None).await;
        assert_eq!(report.fresh_starts, 0, "a good cursor was refused");
        report
    }

    /// Like [`Self::finish`], but what was acknowledged between the backup and the restore may be gone.
    pub async fn finish_after_restore(self, backup: Instant, restore: Instant) -> Report {
        self.finish_excusing(Some((backup, restore))).await
    }

    async fn finish_excusing(mut self, undone: Option<(Instant, Instant)>) -> Report {
        self.flows().await;
        self.shared.is_over.store(true, Ordering::Relaxed);
        for sender in self.senders.drain(..) {
            timeout(PATIENCE, sender).await.expect("the last send is acknowledged").unwrap();
        }
        let history = self.route(0, self.home[0]).running().await.history(&self.shared.chat).await;
        self.check_acknowledged(&history, undone);

        let last = history.last();
        self.until("every member has all", |ledger| ledger.views.iter().all(|view| view.messages.last() == last)).await;
        for (index, member) in self.members.iter().enumerate() {
            assert_same(&self.shared.ledger.lock().views[index].messages, &history, &member.id);
            let recount = history.iter().filter(|message| message["senderId"] != member.id).count() as u64;
            assert_eq!(self.route(index, self.home[index]).running().await.unread().await["total"], recount);
            self.until("the pushed count is the recount", |ledger| ledger.views[index].unread == recount).await;
        }

        for reader in &self.readers {
            reader.abort();
        }
        let report = self.shared.ledger.lock().report.clone();
        println!("{} messages, {report:?}", history.len());
        report
    }

    /// Asserts that the history is what was acknowledged, except for sends that overlap the span which a restore undid.
    fn check_acknowledged(&self, history: &[Value], undone: Option<(Instant, Instant)>) {
        assert!(
            history.iter().map(|message| message["seq"].number()).eq(1..=history.len() as u64),
            "the history has a gap"
        );
        let ledger = &mut *self.shared.ledger.lock();
        let is_excused = |sent: &Acknowledged| {
            undone.is_some_and(|(backup, restore)| sent.answered > backup && sent.began < restore)
                && history.get(sent.message["seq"].number() as usize - 1) != Some(&sent.message)
        };
        let mut kept: Vec<_> =
            ledger.acknowledged.iter().filter(|sent| !is_excused(sent)).map(|sent| sent.message.clone()).collect();
        kept.sort_by_key(|message| message["seq"].number());
        ledger.report.undone = ledger.acknowledged.len() - kept.len();
        assert_same(&kept, history, "the acknowledgements");
    }

    async fn until(&self, what: &str, holds: impl Fn(&Ledger) -> bool) {
        eventually(what, async || {
            assert!(!self.senders.iter().chain(&self.readers).any(JoinHandle::is_finished), "a client failed");
            holds(&self.shared.ledger.lock())
        })
        .await;
    }

    fn route(&self, member: usize, node: usize) -> Route {
        Route { member: self.members[member].clone(), node }
    }
}

#[track_caller]
fn assert_same(messages: &[Value], history: &[Value], whose: &str) {
    for index in 0..messages.len().max(history.len()) {
        assert_eq!(messages.get(index), history.get(index), "{whose} and the history differ at {index}");
    }
}

/// A member's choice of node.
#[derive(Clone)]
struct Route {
    member: Client,
    node: usize,
}

impl Route {
    /// Returns the member on their node, or on the next that runs.
    async fn running(&mut self) -> Client {
        while !self.member.via(self.node).node_is_running() {
            self.move_on().await;
        }
        self.member.via(self.node)
    }

    async fn move_on(&mut self) {
        self.node += 1;
        tokio::time::sleep(PACE).await;
    }
}
