//! Carries out one yardstick run: it connects the users, applies the load, and builds the JSON report of throughput,
//! latency, CPU, memory and lost messages.

use crate::{
    client::Client,
    ledger::{Counts, Ledger, Shape},
    protocol::{Factory, Participant},
};
use anyhow::{Context, Result};
use futures_util::{StreamExt, stream};
use hdrhistogram::Histogram;
use serde_json::{Value, json};
use std::{cell::RefCell, net::SocketAddr, rc::Rc, time::Duration};
use tidings_loadtest::procfs;
use tokio::{
    sync::mpsc,
    task::spawn_local,
    time::{Instant, interval, sleep, timeout},
};

const CONCURRENT_CONNECTS: usize = 64;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(90);
/// The longest wait for the messages that are still under way when the load ends.
const DRAIN: Duration = Duration::from_secs(60);
/// Room members have their own user ids, so that each user has one conversation.
const FIRST_ROOM_USER: u32 = 100_000;

#[derive(Clone, Copy)]
pub enum Load {
    Idle,
    /// One message of 64 KiB, and then quiet.
    Burst,
    /// Open loop: this many messages a second in total, whatever the server does.
    Paced(u32),
    /// Closed loop: a message is in flight until it is acked and delivered to everyone.
    InFlight(u32),
}

/// What one run is to do. After `warmup`, it measures for the length of `window`.
pub struct Plan {
    pub protocol: Factory,
    pub nodes: Vec<SocketAddr>,
    pub pids: Vec<u32>,
    pub shape: Shape,
    pub sockets: u32,
    pub load: Load,
    pub body_len: usize,
    pub warmup: Duration,
    pub window: Duration,
}

type SharedLedger = Rc<RefCell<Ledger>>;

pub async fn run(plan: &Plan) -> Result<Value> {
    let before = memory_kib(plan);
    let ledger = timeout(CONNECT_TIMEOUT, connect_all(plan)).await.context("connecting")??;
    let mut report = match plan.load {
        Load::Idle => idle(plan, before).await,
        Load::Burst => {
            ledger.borrow_mut().send_next();
            drain(&ledger).await;
            idle(plan, before).await
        }
        Load::Paced(_) | Load::InFlight(_) => traffic(plan, &ledger).await,
    };
    let total = ledger.borrow().counts;
    let recipients = u64::from(ledger.borrow().recipients());
    report["notices"] = json!(total.notices);
    let faults = json!({
        "undelivered": total.sent * recipients - total.delivered,
        "unacked": total.sent - total.acked,
        "unexpected": total.unexpected,
        "disconnects": total.disconnects,
    });
    Ok(json!({"figures": report, "faults": faults}))
}

fn memory_kib(plan: &Plan) -> f64 {
    procfs::memory_kib(&procfs::trees(&plan.pids).concat())
}

/// Waits until every message sent so far is complete, or [`DRAIN`] has passed.
async fn drain(ledger: &SharedLedger) {
    let sent = ledger.borrow().counts.sent;
    let deadline = Instant::now() + DRAIN;
    while ledger.borrow().counts.completed < sent && Instant::now() < deadline {
        sleep(Duration::from_millis(20)).await;
    }
}

async fn connect_all(plan: &Plan) -> Result<SharedLedger> {
    let (outboxes, receivers): (Vec<_>, Vec<_>) = (0..plan.sockets).map(|_| mpsc::unbounded_channel()).unzip();
    let ledger = Rc::new(RefCell::new(Ledger::new(plan.shape, outboxes)));
    let body_len = plan.body_len;
    let mut connecting = stream::iter((0..plan.sockets).zip(receivers))
        .map(|(index, outbox)| async move {
            let participant = match plan.shape {
                Shape::Room | Shape::Broadcast => {
                    Participant { user: FIRST_ROOM_USER + index, conversation: 0, peer: None }
                }
                Shape::Pairs => Participant { user: index, conversation: 1 + index / 2, peer: Some(index ^ 1) },
            };
            // A pair spans two nodes, and every node has its share of the senders.
            let turn = if plan.shape == Shape::Pairs { index.div_ceil(2) } else { index };
            let node = plan.nodes[turn as usize % plan.nodes.len()];
            let client = Client::connect(node, (plan.protocol)(participant)).await;
            (index, outbox, client)
        })
        .buffer_unordered(CONCURRENT_CONNECTS);
    while let Some((index, outbox, client)) = connecting.next().await {
        let client = client.with_context(|| format!("connecting socket {index}"))?;
        let ledger = ledger.clone();
        spawn_local(async move {
            if let Err(error) = client.serve(index as usize, body_len, outbox, &ledger).await {
                let counts = &mut ledger.borrow_mut().counts;
                counts.disconnects += 1;
                if counts.disconnects == 1 {
                    eprintln!("first disconnect, socket {index}: {error:#}");
                }
            }
        });
    }
    Ok(ledger)
}

/// Lets the window pass, and reports how much the server's memory has grown for each socket.
async fn idle(plan: &Plan, before_kib: f64) -> Value {
    sleep(plan.window).await;
    json!({"kibPerSocket": round((memory_kib(plan) - before_kib) / f64::from(plan.sockets))})
}

/// The counters at one moment. CPU times are in seconds.
struct Snapshot {
    at: Instant,
    counts: Counts,
    server_cpu: Vec<f64>,
    generator_cpu: f64,
    machine_cpu: f64,
}

impl Snapshot {
    fn take(plan: &Plan, ledger: &SharedLedger) -> Self {
        Self {
            at: Instant::now(),
            counts: ledger.borrow().counts,
            server_cpu: procfs::trees(&plan.pids).iter().map(|tree| procfs::cpu_seconds(tree)).collect(),
            generator_cpu: procfs::cpu_seconds(&[std::process::id()]),
            machine_cpu: procfs::machine_busy_seconds(),
        }
    }
}

/// Applies the load and reports on it.
/// Rates and CPU cover the window. Latency covers the messages sent in it, however late
/// they arrive. Loss covers the whole run, after the drain.
async fn traffic(plan: &Plan, ledger: &SharedLedger) -> Value {
    let mut pacer = None;
    match plan.load {
        Load::Idle | Load::Burst => {}
        Load::Paced(rate) => pacer = Some(spawn_local(pace(rate, ledger.clone()))),
        Load::InFlight(count) => {
            let mut ledger = ledger.borrow_mut();
            ledger.refill = true;
            for _ in 0..count {
                ledger.send_next();
            }
        }
    }
    sleep(plan.warmup).await;

    let start = Snapshot::take(plan, ledger);
    ledger.borrow_mut().measuring = true;
    sleep(plan.window).await;
    ledger.borrow_mut().refill = false;
    if let Some(pacer) = pacer {
        pacer.abort();
    }
    let end = Snapshot::take(plan, ledger);
    drain(ledger).await;
    traffic_report(&ledger.borrow(), &start, &end)
}

async fn pace(rate: u32, ledger: SharedLedger) {
    let mut ticks = interval(Duration::from_secs(1) / rate);
    loop {
        ticks.tick().await;
        ledger.borrow_mut().send_next();
    }
}

fn traffic_report(ledger: &Ledger, start: &Snapshot, end: &Snapshot) -> Value {
    let seconds = (end.at - start.at).as_secs_f64();
    let deliveries = (end.counts.delivered - start.counts.delivered) as f64;
    let by_pid: Vec<f64> = end.server_cpu.iter().zip(&start.server_cpu).map(|(after, before)| after - before).collect();
    let server_cpu: f64 = by_pid.iter().sum();
    let generator_cpu = end.generator_cpu - start.generator_cpu;
    let other_cpu = end.machine_cpu - start.machine_cpu - server_cpu - generator_cpu;
    let percent = |cpu: f64| (100.0 * cpu / seconds).round();
    let millis = |micros: &Histogram<u64>, quantile| micros.value_at_quantile(quantile) as f64 / 1e3;
    json!({
        "deliveriesPerSecond": (deliveries / seconds).round(),
        "microsPerDelivery": round(seconds * 1e6 / deliveries),
        "cpuMicrosPerDelivery": round(server_cpu * 1e6 / deliveries),
        "frameBytes": ledger.frame_bytes,
        "p50Ms": millis(&ledger.delivery_micros, 0.5),
        "p99Ms": millis(&ledger.delivery_micros, 0.99),
        "ackP50Ms": millis(&ledger.ack_micros, 0.5),
        "ackP99Ms": millis(&ledger.ack_micros, 0.99),
        "serverCpuPercent": percent(server_cpu),
        "frontCpuPercent": by_pid.last().copied().map(percent),
        "generatorCpuPercent": percent(generator_cpu),
        "otherCpuPercent": percent(other_cpu),
    })
}

fn round(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}
