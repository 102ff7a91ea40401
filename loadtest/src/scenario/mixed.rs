//! A chat day. Each user has a few direct conversations and one small group.

use super::{USUAL_RATE, gather};
use crate::{
    crowd::{Crowd, Seating, Transport},
    frame::Page,
    options::Traffic,
    pace,
    run::Run,
    text::{COMMON_WORD, RARE_WORD},
};
use anyhow::Result;
use rand::prelude::*;
use std::{ops::Range, rc::Rc, time::Instant};

const GROUP_SIZE: usize = 8;

pub async fn play(run: &Rc<Run>, traffic: &Traffic) -> Result<()> {
    let crowd = gather(run, "user", traffic.users.count, circles).await?;
    crowd.connect_all(Transport::Socket, false).await?;
    let mut random = StdRng::seed_from_u64(run.options.seed);
    pace::drive(&crowd, traffic, USUAL_RATE, |_, due| act(&crowd, &mut random, due)).await
}

fn circles(users: Range<usize>) -> Vec<Seating> {
    let users: Vec<_> = users.collect();
    let neighbours = users.windows(2).map(<[_]>::to_vec);
    let next_but_one = users.windows(3).map(|three| vec![three[0], three[2]]);
    let groups = users.chunks(GROUP_SIZE).filter(|group| group.len() > 2).map(<[_]>::to_vec);
    neighbours.chain(next_but_one).chain(groups).map(|members| Seating { members, offline: 0 }).collect()
}

fn act(crowd: &Rc<Crowd>, random: &mut StdRng, due: Instant) {
    let (user, conversation) = {
        let conversations = &crowd.ledger().conversations;
        let conversation = random.random_range(..conversations.len());
        let members = &conversations[conversation].members;
        (members[random.random_range(..members.len())], conversation)
    };
    // Without a path, the call is a read.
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
            None => crowd.read(user, conversation).await,
        };
        let mut tally = crowd.run.tally();
        match outcome {
            Ok(()) => {
                tally.counts.calls += 1;
                tally.time(name, due);
            }
            Err(error) => tally.failure(name, &error),
        }
    });
}
