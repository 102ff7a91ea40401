//! The `mixed` scenario imitates a day of chat: a random mix of sends, reads, listings and searches. Each user has a
//! few direct conversations and one small group.

mod deletions;

use super::{USUAL_RATE, circles, gather};
use crate::{
    crowd::{Crowd, Transport},
    frame::Page,
    options::Traffic,
    pace,
    run::Run,
    text::{COMMON_WORD, RARE_WORD},
};
use anyhow::Result;
use deletions::Deletions;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use std::{
    rc::Rc,
    time::{Duration, Instant},
};

pub async fn play(run: &Rc<Run>, traffic: &Traffic, delete_every: Option<Duration>) -> Result<()> {
    let crowd = gather(run, "user", traffic.users.count, circles).await?;
    crowd.connect_all(Transport::Socket, false).await?;
    // The groups that are created for deletion get higher indexes than these conversations.
    let permanent_conversations = crowd.ledger().conversations.len();
    let deletions = match delete_every {
        Some(interval) => Some(Deletions::new(&crowd, interval).await?),
        None => None,
    };
    let mut random = StdRng::seed_from_u64(run.options.seed);
    let act = |_, due| {
        let mut conversation = random.random_range(..permanent_conversations);
        if let Some(deletions) = &deletions {
            deletions.start_if_due(&crowd, &mut random, due);
            // One operation in ten goes to the group that is deleted next.
            if random.random_ratio(1, 10) {
                conversation = deletions.group();
            }
        }
        act_in(&crowd, conversation, &mut random, due);
    };
    pace::drive(&crowd, traffic, USUAL_RATE, act).await?;
    if let Some(deletions) = deletions {
        run.figure("deletions", "conversations deleted", deletions.count() as f64);
    }
    Ok(())
}

/// Starts a random operation by a random member of the conversation.
fn act_in(crowd: &Rc<Crowd>, conversation: usize, random: &mut StdRng, due: Instant) {
    let user = crowd.any_member(conversation, random);
    // The ranges are percentages. A call with a path is a GET, and the one without marks the conversation as read.
    let (name, path) = match random.random_range(0..100) {
        0..50 => return crowd.send(user, conversation, due),
        50..75 => ("read", None),
        75..87 => ("list", Some("/v1/conversations".to_owned())),
        87..96 => ("messages", Some(crowd.path(conversation, "messages"))),
        96..99 => ("search", Some(format!("/v1/search?q={COMMON_WORD}"))),
        _ => ("search", Some(format!("/v1/search?q={RARE_WORD}"))),
    };
    crowd.spawn_call(async move |crowd| {
        let outcome = match path {
            Some(path) => crowd.run.api.get::<Page>(&crowd.users[user], &path).await.map(drop),
            None => crowd.read_all(user, conversation).await,
        };
        // A call that was rightly refused because its conversation is deleted is neither timed nor counted as an error.
        let is_expected = outcome.as_ref().is_err_and(|error| crowd.ledger().expects_refusal(conversation, error));
        if !is_expected {
            crowd.run.tally().call(name, due, outcome);
        }
    });
}
