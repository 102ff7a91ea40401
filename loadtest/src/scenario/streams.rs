//! The `streams` scenario measures how much streamed messages slow down other users. A streamed message is written
//! piece by piece, as an AI assistant writes its reply. Meanwhile other users of the same tenant, the bystanders, send
//! plain messages. The run has one stage for each "placement": no streams, all on one node, or spread over the nodes.

use super::{pairs, send_round};
use crate::{
    crowd::{Crowd, Transport},
    options::{Placement, Streams, Way},
    pace,
    run::Run,
    stages,
};
use anyhow::{Result, ensure};
use std::{
    future::pending,
    rc::Rc,
    time::{Duration, Instant},
};
use tokio::time::sleep_until;

/// The bystanders have this many conversations, which get the first indexes. Then each stage gets one conversation for
/// each of its streams.
const BYSTANDER_PAIRS: usize = 12;

pub async fn play(run: &Rc<Run>, options: &Streams) -> Result<()> {
    ensure!(run.target.tenants.len() == 1, "streams takes one tenant");
    let users = 2 * (BYSTANDER_PAIRS + options.placement.len() * options.streams);
    let crowd = Crowd::gather(run, "user", &vec![0; users], pairs(0..users)).await?;
    crowd.ledger().keeps_posts = true;
    let conversation_of = |stage: usize, stream: usize| BYSTANDER_PAIRS + stage * options.streams + stream;
    for (stage, &placement) in options.placement.iter().enumerate() {
        for stream in 0..options.streams {
            let writer = crowd.ledger().conversations[conversation_of(stage, stream)].members[0];
            crowd.users[writer].node.set(if placement == Placement::Spread { stream } else { 0 });
        }
    }
    crowd.connect_all(Transport::Socket, false).await?;
    run.figure("streams", "streams", options.streams as f64);

    let load = async |stage: usize| {
        let start = Instant::now();
        let interval = options.pieces_per_second.map(|rate| Duration::from_secs(1) / rate as u32);
        let streams = if options.placement[stage] == Placement::None { 0 } else { options.streams };
        for stream in 0..streams {
            let writer = Writer {
                crowd: crowd.clone(),
                conversation: conversation_of(stage, stream),
                way: options.over,
                pieces: options.pieces,
                interval,
                // The streams' pieces fall due one after another, and not all in the same instant.
                due: start + interval.unwrap_or_default() * stream as u32 / streams as u32,
                end: start + options.warmup + options.duration,
            };
            crowd.spawn_call(async move |_| writer.write().await);
        }
        if options.bystander_rate == 0 {
            // The streams run in the background, and the stage ends by dropping this future.
            return pending().await;
        }
        let send = |turn, due| send_round(&crowd, BYSTANDER_PAIRS, turn, due);
        pace::open_loop(&crowd, options.bystander_rate, send).await
    };
    stages::compare(&crowd, &options.plan(), load).await?;
    crowd.audit().await;
    Ok(())
}

/// Streams one message after another into a conversation. A failure ends it.
struct Writer {
    crowd: Rc<Crowd>,
    conversation: usize,
    /// Whether the pieces go over REST or over the socket.
    way: Way,
    /// The number of pieces in one message.
    pieces: usize,
    /// The time between pieces. If it is `None`, each piece is due when the previous one has its answer.
    interval: Option<Duration>,
    /// The time at which the next piece is due.
    due: Instant,
    /// Every piece that falls due before this is written, however late.
    end: Instant,
}

impl Writer {
    async fn write(mut self) {
        while self.due < self.end {
            if !self.write_message().await {
                return;
            }
        }
    }

    /// Streams one message. Returns false if that failed.
    async fn write_message(&mut self) -> bool {
        let sender = self.crowd.ledger().conversations[self.conversation].members[0];
        let Some(key) = self.crowd.begin_stream(sender, self.conversation, Instant::now()).await else { return false };
        for piece in 1..=self.pieces {
            let due = self.await_next_piece().await;
            let is_last = piece == self.pieces || self.due >= self.end;
            let way = self.way;
            if way == Way::Socket && self.interval.is_some() {
                // The next piece does not wait for this one's answer. The pieces stay in order, since tasks start in
                // the order in which they were spawned.
                self.crowd.spawn_call(async move |crowd| crowd.append(way, key, is_last, due).await);
            } else {
                self.crowd.append(way, key, is_last, due).await;
            }
            if self.crowd.ledger().is_uncertain(key) {
                return false;
            }
            if is_last {
                break;
            }
        }
        true
    }

    /// Waits until the next piece is due, and returns the time for which it was scheduled.
    async fn await_next_piece(&mut self) -> Instant {
        let Some(interval) = self.interval else {
            self.due = Instant::now();
            return self.due;
        };
        let due = self.due;
        self.due += interval;
        sleep_until(due.into()).await;
        due
    }
}
