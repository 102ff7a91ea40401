//! The `idle` scenario measures how many quiet sockets the nodes hold, and how much memory each takes. At the end, it
//! writes in every conversation to check that the sockets still work.

use super::{gather, pairs, send_in_turn};
use crate::{
    crowd::Transport,
    measure::{Reading, measure},
    options::Idle,
    pace,
    run::Run,
};
use anyhow::Result;
use std::{rc::Rc, time::Instant};

/// The final check has this many sends under way at once.
const SENDS_AT_ONCE: usize = 64;

pub async fn play(run: &Rc<Run>, idle: &Idle) -> Result<()> {
    let crowd = gather(run, "user", idle.users.count, pairs).await?;
    let before = Reading::take(run).await;
    let start = Instant::now();
    let sockets = crowd.connect_all(Transport::Socket, idle.fill).await? as f64;
    run.figure("sockets", "sockets held", sockets);
    run.figure("connectsPerSecond", "connects a second", sockets / start.elapsed().as_secs_f64());

    run.before_measuring().await?;
    measure(run, run.pass("holding", idle.duration)).await;
    let growth = Reading::take(run).await.server_memory_kib() - before.server_memory_kib();
    run.figure("memoryKibPerSocket", "memory per socket, KiB", growth / sockets);

    let conversations = crowd.ledger().conversations.len();
    run.phase("writing to each socket", conversations);
    pace::batch(&crowd, conversations, SENDS_AT_ONCE, |turn, due| send_in_turn(&crowd, turn, due)).await;
    crowd.audit().await;
    Ok(())
}
