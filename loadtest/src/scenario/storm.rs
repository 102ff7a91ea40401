//! The `storm` scenario times a mass reconnect. Every socket closes, messages are written meanwhile, and then all users
//! reconnect at the same moment. Each resumes from their last event, so that the hub must replay what they missed.

use super::{gather, pairs, send_in_turn};
use crate::{api::CALLS_AT_ONCE, crowd::Transport, measure::measure, options::Storm, run::Run};
use anyhow::{Context, Result};
use futures_util::{StreamExt, TryStreamExt, stream};
use std::{
    rc::Rc,
    time::{Duration, Instant},
};

/// A user who cannot resume in this many attempts fails the run.
const ATTEMPTS: usize = 10;
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// This many sends may await their answer. It is twice the calls that run at once, so that the next is always queued.
const MAX_UNANSWERED: usize = 2 * CALLS_AT_ONCE;

pub async fn play(run: &Rc<Run>, storm: &Storm) -> Result<()> {
    let users = storm.users.count;
    let crowd = gather(run, "user", users, pairs).await?;
    crowd.connect_all(Transport::Socket, false).await?;
    crowd.disconnect_all().await;

    // These messages cannot be delivered until the users return, so sending waits only for the hub's answers.
    let messages = crowd.ledger().conversations.len() * storm.missed;
    run.phase("writing to absent users", messages);
    for turn in 0..messages {
        crowd.wait_until(|| crowd.ledger().unanswered < MAX_UNANSWERED).await;
        send_in_turn(&crowd, turn, Instant::now());
        run.progress.inc(1);
    }
    crowd.wait_until(|| crowd.ledger().unanswered == 0).await;

    run.before_measuring().await?;
    run.phase("resuming", users);
    let resume = async |user: usize, start: Instant| {
        // Each user comes back on the next node.
        crowd.users[user].node.update(|node| node + 1);
        let mut attempts = 1;
        while let Err(error) = crowd.connect(user, Transport::Socket).await {
            if attempts == ATTEMPTS {
                return Err(error);
            }
            attempts += 1;
            run.tally().failure("resume", &error);
            tokio::time::sleep(RETRY_PAUSE).await;
        }
        run.tally().time("resume", start);
        run.progress.inc(1);
        Ok(())
    };
    let everyone = async {
        let start = Instant::now();
        let all = stream::iter(0..users).map(Ok).try_for_each_concurrent(storm.at_once, |user| resume(user, start));
        all.await.map(|()| start.elapsed().as_secs_f64())
    };
    let seconds = measure(run, everyone).await.context("a socket could not resume")?;
    run.figure("sockets", "sockets resumed", users as f64);
    run.figure("resumeSeconds", "seconds until all resumed", seconds);
    crowd.audit().await;
    Ok(())
}
