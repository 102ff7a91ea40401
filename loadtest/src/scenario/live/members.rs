//! The loads of `live` whose users are members: joins, and reactions to one message. Each counts the frames and bytes
//! that the load causes, checks what every client knows at the end, and times a bystander meanwhile.

use super::{
    audience::{Audience, Client},
    bystander::Bystander,
    spread,
};
use crate::{measure::measure, options::Live};
use anyhow::{Context, Result};
use reqwest::Method;
use std::{rc::Rc, time::Instant};

/// The hub merges frames only in a group with more members than this.
const LARGEST_UNMERGED_GROUP: u64 = 100;

/// One call that each of the first `users` makes.
struct Call {
    name: &'static str,
    users: usize,
    method: Method,
    path: String,
}

/// Connects the users, and then has each of them join.
pub async fn play_joins(audience: &Rc<Audience>, options: &Live) -> Result<()> {
    let call =
        Call { name: "join", users: options.users.count, method: Method::POST, path: audience.room.path("join") };
    let members = members_with_host(options);
    let misinformed = || {
        if is_merged(options) {
            audience.sum(|client| (client.member_count != members).into())
        } else {
            misinformed_of_single_joins(&audience.clients.borrow())
        }
    };
    play(audience, options, call, misinformed).await
}

/// Makes all users members, and then has some of them add the same reaction to one message.
pub async fn play_reactions(audience: &Rc<Audience>, options: &Live) -> Result<()> {
    audience.room.add_members(&audience.users).await.context("cannot add the members")?;
    let message = audience.room.send(0).await.context("cannot send the message")?;
    let users = options.reactions.unwrap_or(options.users.count.div_ceil(10));
    let path = format!("/v1/messages/{}/reactions/👍", message.id);
    let call = Call { name: "reaction", users, method: Method::PUT, path };

    let reactions = users as u64;
    let is_informed = |client: &Client| {
        client.reaction_count == reactions && (is_merged(options) || client.single_reactions.missing(reactions) == 0)
    };
    let misinformed = || audience.sum(|client| (!is_informed(client)).into());
    play(audience, options, call, misinformed).await
}

fn members_with_host(options: &Live) -> u64 {
    options.users.count as u64 + 1
}

fn is_merged(options: &Live) -> bool {
    options.summary && members_with_host(options) > LARGEST_UNMERGED_GROUP
}

/// Counts the clients with a wrong number of `member.added` frames. Each must get one for everyone who joined later, so
/// whatever the order of the joins, those numbers are 0, 1, 2 and so on.
fn misinformed_of_single_joins(clients: &[Client]) -> u64 {
    let mut is_taken = vec![false; clients.len()];
    for client in clients {
        // A client that has no count has not been told of its own join.
        if client.member_count > 0
            && let Some(place) = is_taken.get_mut(client.members_added as usize)
        {
            *place = true;
        }
    }
    is_taken.iter().filter(|&&is_taken| !is_taken).count() as u64
}

/// Spreads the calls over the duration. `misinformed` counts the clients that do not know their outcome.
async fn play(audience: &Rc<Audience>, options: &Live, call: Call, misinformed: impl Fn() -> u64) -> Result<()> {
    let run = &audience.run;
    audience.connect_all().await?;
    run.before_measuring().await?;
    let bystander = Bystander::start(run).await?;
    run.pass("warming up", options.warmup).await;

    let before = audience.received.get();
    // A failed call ends the run, since the right counts are unknown after it.
    let make_call = async |index: usize, due| {
        let answer = run.api.write(&audience.users[index], call.method.clone(), &call.path, "").await;
        answer.with_context(|| format!("a {} failed", call.name))?;
        run.tally().time(call.name, due);
        run.progress.inc(1);
        Ok(())
    };
    let load = async {
        let start = Instant::now();
        run.phase("measuring", call.users);
        spread(call.users, options.duration, make_call).await?;
        audience.wait_for(&misinformed).await;
        anyhow::Ok(start.elapsed())
    };
    let elapsed = measure(run, load).await?;
    bystander.stop().await?;

    // A late frame could still spoil a count that is right now.
    run.pass("lingering", options.linger).await;
    run.tally().faults.wrong_content += misinformed();
    run.figure("calls", format!("{}s", call.name), call.users as f64);
    run.figure("seconds", "seconds until all knew", elapsed.as_secs_f64());
    audience.report_received(before);
    Ok(())
}
