//! Decides when the operations of a load start. An open loop starts them at a fixed rate, and a closed loop keeps a
//! fixed number under way. A scenario passes in `act`, which starts one operation, given its number and the time when
//! it was due.

use crate::{crowd::Crowd, measure::measure, options::Traffic};
use anyhow::Result;
use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::sync::Notify;

/// An open loop sheds load beyond this, which bounds the harness's memory when the hub falls behind.
const MOST_UNDER_WAY: usize = 200_000;
/// At high rates, operations start in small groups rather than each with a wake-up of its own.
const SHORTEST_SLEEP: Duration = Duration::from_micros(200);

/// Runs a load through its warm-up and its measured window, and then checks the outcome.
pub async fn drive(crowd: &Crowd, traffic: &Traffic, usual_rate: usize, act: impl FnMut(usize, Instant)) -> Result<()> {
    let run = &crowd.run;
    describe(crowd, traffic, usual_rate);
    run.before_measuring().await?;
    let clock = async {
        run.pass("warming up", traffic.warmup).await;
        measure(run, run.pass("measuring", traffic.duration)).await;
    };
    during(clock, load(crowd, traffic, usual_rate, act)).await;
    crowd.audit().await;
    Ok(())
}

/// Puts the size of the load in the report.
pub fn describe(crowd: &Crowd, traffic: &Traffic, usual_rate: usize) {
    let run = &crowd.run;
    run.figure("users", "users online", crowd.users.len() as f64);
    match traffic.in_flight {
        Some(in_flight) => run.figure("inFlight", "operations kept under way", in_flight as f64),
        None => {
            run.figure("offeredPerSecond", "operations offered a second", traffic.rate.unwrap_or(usual_rate) as f64)
        }
    }
}

/// Starts operations for ever, in the kind of loop that the options ask for.
pub async fn load(crowd: &Crowd, traffic: &Traffic, usual_rate: usize, act: impl FnMut(usize, Instant)) -> Infallible {
    match traffic.in_flight {
        Some(in_flight) => closed_loop(crowd, in_flight, act).await,
        None => open_loop(crowd, traffic.rate.unwrap_or(usual_rate), act).await,
    }
}

/// Keeps up the load until the clock ends.
pub async fn during(clock: impl Future<Output = ()>, load: impl Future<Output = Infallible>) {
    tokio::select! {
        never = load => match never {},
        () = clock => {}
    }
}

/// Starts `rate` operations a second. A late start changes nothing about when an operation was due, so a stall shows in
/// full in the latencies.
pub async fn open_loop(crowd: &Crowd, rate: usize, mut act: impl FnMut(usize, Instant)) -> Infallible {
    let start = Instant::now();
    let due = move |turn: usize| start + Duration::from_secs_f64(turn as f64 / rate as f64);
    // Tokio's timer is up to 2 ms late, which would count as the hub's latency. A thread sleeps far more exactly.
    let tick = Arc::new(Notify::new());
    let listener = Arc::downgrade(&tick);
    std::thread::spawn(move || {
        while let Some(tick) = listener.upgrade() {
            tick.notify_one();
            // The thread ends once the loop below is dropped, so it must not keep the tick alive while it sleeps.
            drop(tick);

            let last_due_turn = (start.elapsed().as_secs_f64() * rate as f64) as usize;
            let next = due(last_due_turn + 1);
            std::thread::sleep(next.saturating_duration_since(Instant::now()).max(SHORTEST_SLEEP));
        }
    });
    let mut turn = 0;
    loop {
        tick.notified().await;
        let now = Instant::now();
        while due(turn) <= now {
            if crowd.under_way() < MOST_UNDER_WAY {
                act(turn, due(turn));
            } else {
                crowd.run.tally().error("not started: too many operations were under way");
            }
            turn += 1;
        }
    }
}

async fn closed_loop(crowd: &Crowd, in_flight: usize, mut act: impl FnMut(usize, Instant)) -> Infallible {
    let mut turn = 0;
    loop {
        while crowd.under_way() < in_flight {
            act(turn, Instant::now());
            turn += 1;
        }
        crowd.work_finished.notified().await;
    }
}

/// Does a fixed number of operations in a closed loop, and waits for them.
pub async fn batch(crowd: &Crowd, turns: usize, in_flight: usize, mut act: impl FnMut(usize, Instant)) {
    for turn in 0..turns {
        if crowd.under_way() >= in_flight && !crowd.wait_until(|| crowd.under_way() < in_flight).await {
            crowd.run.tally().error("stopped early: the hub fell silent");
            return;
        }
        act(turn, Instant::now());
        crowd.run.progress.inc(1);
    }
    crowd.wait_until(|| crowd.under_way() == 0).await;
}
