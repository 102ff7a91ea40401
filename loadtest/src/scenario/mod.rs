//! Plays the scenario that the command line names. The simplest scenarios are here, with the helpers that all of them
//! use to put users into conversations and to send in turn.
//!
//! A `Crowd` is a set of simulated users. Each operation gets its `turn`, which counts up from 0, and the time at which
//! it was `due` to start, from which its latency is measured.

mod history;
mod idle;
mod live;
mod mixed;
mod neighbours;
mod realistic;
mod storm;
mod streams;

use crate::{
    crowd::{ConversationPlan, Crowd, Transport},
    options::{Scenario, Traffic},
    pace,
    run::Run,
};
use anyhow::{Result, ensure};
use std::{ops::Range, rc::Rc, time::Instant};

const GROUP_SIZE: usize = 8;
/// The number of operations per second, unless `--rate` says otherwise.
const USUAL_RATE: usize = 500;
/// The rate for the `room` scenario is lower, since each message goes to every user.
const USUAL_ROOM_RATE: usize = 20;

pub async fn play(run: &Rc<Run>) -> Result<()> {
    match &run.options.scenario {
        Scenario::Idle(idle) => idle::play(run, idle).await,
        Scenario::Direct(traffic) => direct(run, traffic, Transport::Socket).await,
        Scenario::Polling(traffic) => direct(run, traffic, Transport::Polling).await,
        Scenario::Room { traffic, members } => room(run, traffic, *members).await,
        Scenario::Mixed { traffic, delete_every } => mixed::play(run, traffic, *delete_every).await,
        Scenario::Realistic(options) => realistic::play(run, options).await,
        Scenario::Streams(options) => streams::play(run, options).await,
        Scenario::Live(options) => live::play(run, options).await,
        Scenario::Storm(storm) => storm::play(run, storm).await,
        Scenario::History(history) => history::play(run, history).await,
        Scenario::Neighbours(sizes) => neighbours::play(run, sizes).await,
    }
}

/// Has pairs of users write to each other.
async fn direct(run: &Rc<Run>, traffic: &Traffic, transport: Transport) -> Result<()> {
    let crowd = gather(run, "user", traffic.users.count, pairs).await?;
    crowd.connect_all(transport, false).await?;
    pace::drive(&crowd, traffic, USUAL_RATE, |turn, due| send_in_turn(&crowd, turn, due)).await
}

/// Has all users of each tenant write in one large group.
async fn room(run: &Rc<Run>, traffic: &Traffic, members: Option<usize>) -> Result<()> {
    let online = traffic.users.count.div_ceil(run.target.tenants.len());
    ensure!(members.is_none_or(|members| members >= online), "--members must be at least the room's {online} users");
    let arrange = |users: Range<usize>| {
        vec![ConversationPlan { offline: members.map_or(0, |members| members - users.len()), members: users.collect() }]
    };
    let crowd = gather(run, "user", traffic.users.count, arrange).await?;
    crowd.connect_all(Transport::Socket, false).await?;
    pace::drive(&crowd, traffic, USUAL_ROOM_RATE, |turn, due| send_in_turn(&crowd, turn, due)).await
}

/// Divides the users evenly among the tenants, and creates the conversations that `arrange` plans for each tenant's
/// range of users.
async fn gather(
    run: &Rc<Run>,
    name: &str,
    users: usize,
    arrange: impl Fn(Range<usize>) -> Vec<ConversationPlan>,
) -> Result<Rc<Crowd>> {
    let count = run.target.tenants.len();
    ensure!(users >= 2 * count, "--users must be at least twice --tenants");
    let shares = (0..count).map(|tenant| tenant * users / count..(tenant + 1) * users / count);
    let mut tenant_of_user = Vec::new();
    let mut plans = Vec::new();
    for (tenant, share) in shares.enumerate() {
        tenant_of_user.extend(std::iter::repeat_n(tenant, share.len()));
        plans.extend(arrange(share));
    }
    Crowd::gather(run, name, &tenant_of_user, plans).await
}

/// Plans a direct conversation for every two users. If one is left over, they are paired with the user before them.
fn pairs(users: Range<usize>) -> Vec<ConversationPlan> {
    let firsts = users.clone().step_by(2).map(|first| first.min(users.end - 2));
    firsts.map(|first| ConversationPlan { members: vec![first, first + 1], offline: 0 }).collect()
}

/// Puts each user into one small group, and into direct conversations with the two users before and the two after.
fn circles(users: Range<usize>) -> Vec<ConversationPlan> {
    let users: Vec<_> = users.collect();
    let neighbours = users.windows(2).map(<[_]>::to_vec);
    let next_but_one = users.windows(3).map(|three| vec![three[0], three[2]]);
    let groups = users.chunks(GROUP_SIZE).filter(|group| group.len() > 2).map(<[_]>::to_vec);
    neighbours.chain(next_but_one).chain(groups).map(|members| ConversationPlan { members, offline: 0 }).collect()
}

/// Sends one message, in whichever conversation has this turn.
fn send_in_turn(crowd: &Rc<Crowd>, turn: usize, due: Instant) {
    let conversations = crowd.ledger().conversations.len();
    send_round(crowd, conversations, turn, due);
}

/// Sends one message. Successive turns cycle through the conversations whose index is below `conversations`. After each
/// full round, the next member of each conversation becomes its sender.
fn send_round(crowd: &Rc<Crowd>, conversations: usize, turn: usize, due: Instant) {
    let ledger = crowd.ledger();
    let round = turn / conversations;
    let conversation = turn % conversations;
    let members = &ledger.conversations[conversation].members;
    // There is no sender if none of the members could connect.
    let sender = round.checked_rem(members.len()).map(|index| members[index]);
    drop(ledger);
    if let Some(sender) = sender {
        crowd.send(sender, conversation, due);
    }
}
