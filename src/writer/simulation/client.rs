//! A simulated user on a socket, who sends commands to a writer without waiting for their answers.

use super::{
    scene::Scene,
    world::{NODES, World},
};
use crate::{
    model::{Actor, Result},
    rules::{Output, OutputValue, WriteCommand},
    writer::Origin,
};
use futures_util::future::join_all;
use std::{sync::Arc, time::Duration};
use tokio::{
    sync::oneshot,
    time::{Instant, sleep},
};

/// A command that has been answered.
pub struct Call {
    pub client: usize,
    /// It rises with each of the client's commands.
    pub number: usize,
    pub kind: &'static str,
    /// Counts the times that the client has had to reconnect. Order is promised for one socket only.
    pub socket: usize,
    pub took: Duration,
    pub result: Result<Output>,
}

pub struct Client {
    pub world: Arc<World>,
    pub scene: Arc<Scene>,
    pub index: usize,
    answers: Vec<oneshot::Receiver<Call>>,
}

impl Client {
    /// Returns a name for the next command, by which the checks find its effect.
    pub fn label(&self) -> String {
        label(self.index, self.answers.len())
    }

    pub fn submit<C: WriteCommand>(&mut self, actor: Actor, command: C) {
        let (sender, receiver) = oneshot::channel();
        let client = self.index;
        let number = self.answers.len();
        let kind = std::any::type_name::<C>().rsplit("::").next().unwrap();
        let scene = self.scene.clone();
        let began = Instant::now();
        let place = client % NODES;
        let socket = self.world.restarts(place);
        let reply = move |result: Result<C::Output>| {
            let result = result.map(OutputValue::into_output);
            if let Ok(output) = &result {
                scene.learn(output);
            }
            _ = sender.send(Call { client, number, kind, socket, took: began.elapsed(), result });
        };
        self.world.writer(place).run_then(Origin::Caller { is_limited: true }, actor, command, reply);
        self.answers.push(receiver);
    }
}

pub fn label(client: usize, number: usize) -> String {
    format!("call-{client}-{number}")
}

pub async fn run(
    world: Arc<World>,
    scene: Arc<Scene>,
    index: usize,
    how_long: Duration,
    act: fn(&mut Client),
) -> Vec<Call> {
    let until = Instant::now() + how_long;
    let mut client = Client { world: world.clone(), scene, index, answers: Vec::new() };
    while Instant::now() < until {
        act(&mut client);
        // Commands come in bursts, so that several are under way at once.
        let pause = if world.chance.one_in(4) { 60..500 } else { 0..8 };
        sleep(world.chance.milliseconds(pause)).await;
    }
    join_all(client.answers).await.into_iter().map(|call| call.unwrap()).collect()
}
