//! The `live` scenario puts a crowd into one room. It measures what messages and visits cost among viewers, and what
//! joins and reactions cost among members. Its clients do far less than a `Crowd`'s, so that one core can receive for
//! a whole node.

mod audience;
mod bystander;
mod event;
mod members;
mod room;
mod viewers;

use crate::{
    api::CALLS_AT_ONCE,
    options::{Live, LiveLoad},
    run::Run,
};
use anyhow::{Result, ensure};
use audience::Audience;
use futures_util::{StreamExt, TryStreamExt, stream};
use room::Room;
use std::{
    rc::Rc,
    time::{Duration, Instant},
};

pub async fn play(run: &Rc<Run>, options: &Live) -> Result<()> {
    ensure!(run.target.tenants.len() == 1, "live takes one tenant");
    run.ensure_room_for(options.users.count)?;
    let room = Room::prepare(run, options).await?;
    let audience = Audience::new(run, options, room)?;
    run.figure("users", "users online", options.users.count as f64);
    match options.load {
        LiveLoad::Messages => viewers::play_messages(&audience, options).await,
        LiveLoad::Visits => viewers::play_visits(&audience, options).await,
        LiveLoad::Joins => members::play_joins(&audience, options).await,
        LiveLoad::Reactions => members::play_reactions(&audience, options).await,
    }
}

/// Starts `count` operations evenly over `span`, and waits for them. `act` gets the number of each, and the time when
/// it was due.
async fn spread(count: usize, span: Duration, act: impl AsyncFn(usize, Instant) -> Result<()>) -> Result<()> {
    let start = Instant::now();
    let act_when_due = async |turn: usize| {
        let due = start + span.mul_f64(turn as f64 / count as f64);
        tokio::time::sleep_until(due.into()).await;
        act(turn, due).await
    };
    stream::iter(0..count).map(Ok).try_for_each_concurrent(CALLS_AT_ONCE, act_when_due).await
}
