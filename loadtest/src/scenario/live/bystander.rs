//! A user of the room's tenant who sends direct messages while the crowd is busy. It has a thread of its own, so that
//! its times hold the hub's delay, and not the wait behind the harness's other sockets.

use crate::{
    api::{Api, CALLS_AT_ONCE, User},
    frame::Stored,
    run::Run,
};
use anyhow::{Context, Result};
use futures_util::{StreamExt, stream};
use reqwest::Method;
use serde_json::json;
use std::{
    rc::Rc,
    time::{Duration, Instant},
};
use tokio::{
    sync::{mpsc, oneshot},
    task::{JoinHandle, spawn_local},
};

const SEND_EVERY: Duration = Duration::from_millis(50);
/// The thread waits once this many of its sends have not been recorded.
const UNRECORDED_SENDS: usize = 4096;

/// The thread ends when this is stopped or dropped.
pub struct Bystander {
    stop: oneshot::Sender<()>,
    recorder: JoinHandle<()>,
}

/// What the thread needs for its sends.
struct Sender {
    api: Api,
    user: User,
    path: String,
    message: String,
}

struct TimedSend {
    started: Instant,
    outcome: Result<Duration>,
}

impl Bystander {
    pub async fn start(run: &Rc<Run>) -> Result<Self> {
        let user = run.new_user("bystander", 0)?;
        let request = json!({"memberIds": [format!("{}-friend", user.id)]});
        let created = run.api.post::<Stored>(&user, "/v1/conversations", request).await;
        let path =
            format!("/v1/conversations/{}/messages", created.context("cannot create the bystander's conversation")?.id);
        let api = Api::new(run.target.nodes.clone(), CALLS_AT_ONCE)?;
        let sender = Sender { api, user, path, message: json!({"body": run.text.body(1)}).to_string() };

        let (stop, stopped) = oneshot::channel();
        let (results, unrecorded) = mpsc::channel(UNRECORDED_SENDS);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        std::thread::spawn(move || runtime.block_on(sender.send_until(stopped, results)));
        Ok(Self { stop, recorder: spawn_local(record(run.clone(), unrecorded)) })
    }

    /// Stops sending, and waits for the sends that are under way.
    pub async fn stop(self) -> Result<()> {
        drop(self.stop);
        Ok(self.recorder.await?)
    }
}

impl Sender {
    /// Starts each send on time, whether or not the earlier ones have their answers.
    async fn send_until(self, stopped: oneshot::Receiver<()>, results: mpsc::Sender<TimedSend>) {
        let mut interval = tokio::time::interval(SEND_EVERY);
        let ticks = stream::poll_fn(|context| interval.poll_tick(context).map(Some));
        let send = async |_tick| {
            let started = Instant::now();
            let answer = self.api.call(&self.user, Method::POST, &self.path, self.message.clone()).await;
            _ = results.send(TimedSend { started, outcome: answer.map(|_| started.elapsed()) }).await;
        };
        ticks.take_until(stopped).for_each_concurrent(CALLS_AT_ONCE, send).await;
    }
}

/// Puts the sends into the tally, with those before the measured window under a name of their own.
async fn record(run: Rc<Run>, mut unrecorded: mpsc::Receiver<TimedSend>) {
    while let Some(send) = unrecorded.recv().await {
        let mut tally = run.tally();
        let name = if tally.is_measured(send.started) { "bystander" } else { "bystander before" };
        match send.outcome {
            Ok(elapsed) => tally.record(name, elapsed),
            Err(error) => tally.failure("bystander", &error),
        }
    }
}
