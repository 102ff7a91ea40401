//! A simulated backend that deletes groups on one node while their members send on another.

use super::{
    scene::{CROWD, group, user},
    world::{NODES, World},
};
use crate::{
    model::{Actor, Code, NewMessage, Result},
    rules::{CreateConversation, DeleteConversation, SendMessage, WriteCommand},
    writer::Origin,
};
use std::time::Duration;
use tokio::time::{Instant, sleep};

pub async fn run(world: &World, how_long: Duration) -> Result<(), String> {
    let until = Instant::now() + how_long;
    while Instant::now() < until {
        let began = Instant::now();
        let outcome = delete_one(world).await;
        if began.elapsed().as_secs() >= 15 {
            return Err("a writer hung beside a deletion".into());
        }
        match outcome.map_err(|error| error.code) {
            Err(Code::NotFound) => {}
            Err(Code::Unavailable) if world.chance.faults.of_nodes => {}
            other => return Err(format!("a send to a deleted group gave {other:?}")),
        }
        sleep(world.chance.milliseconds(100..400)).await;
    }
    Ok(())
}

/// Returns the result of a send that follows the deletion.
async fn delete_one(world: &World) -> Result<()> {
    let deleting = world.chance.pick(0..NODES);
    let sending = world.chance.pick(0..NODES);
    let conversation = call(world, deleting, Actor::Backend, CreateConversation(group(CROWD))).await?.value;
    let send = |member: usize| {
        let message = NewMessage { body: Some("hello".into()), ..NewMessage::default() };
        call(world, sending, Actor::User(user(member)), SendMessage::new(conversation, message))
    };
    // After these the sending node remembers the group, and perhaps only this one of its members.
    for _ in 0..2 {
        send(CROWD - 1).await?;
    }
    let members = (0..CROWD).map(user).collect();
    call(world, deleting, Actor::Backend, DeleteConversation { conversation, members }).await?;
    send(CROWD - 2).await.map(drop)
}

async fn call<C: WriteCommand>(world: &World, place: usize, actor: Actor, command: C) -> Result<C::Output> {
    // The writer is not held while waiting, since a killed node's calls end only when it is dropped.
    let answer = world.writer(place).run(Origin::Caller { is_limited: true }, actor, command);
    answer.await
}
