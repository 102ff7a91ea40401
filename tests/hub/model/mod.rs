//! Applies random operations both to the server and to a simple model of it, and compares the outcomes.
//!
//! After each round, three things must agree: the model, the REST answers, and the state that each
//! device has folded from its frames. `TIDINGS_TEST_SEED` replaces the fixed seed.
//!
//! A new kind of operation takes a variant of `Action`, an arm in `Op::random`, `Op::perform` and
//! `Model::apply`, and a field in `View` if it adds state.

mod device;
mod op;
mod search;
mod state;
mod view;

use std::collections::BTreeMap;
use std::rc::Rc;

use rand::{
    RngExt, SeedableRng,
    rngs::StdRng,
    seq::{IndexedMutRandom, IndexedRandom},
};

use self::device::Device;
use self::op::{Answer, Op};
use self::state::{Model, Scope};
use self::view::View;
use crate::support::*;

run_on! {
    [sqlite, postgres, postgres_without_redis]: frames_and_rest_agree_with_the_model;
    [postgres]: they_agree_with_the_services_a_network_away;
}

const USERS: usize = 5;
const ROUNDS: usize = 12;
const STEPS_PER_ROUND: usize = 34;
/// The number of operations that run at the same time at the end of each round.
const BURST: usize = 10;

async fn frames_and_rest_agree_with_the_model(setup: Setup) {
    // Each backend has its own seed, so one run of the suite tries several.
    let seed = setup.backend as u64;
    play(setup, seed).await;
}

async fn they_agree_with_the_services_a_network_away(setup: Setup) {
    play(setup.tapped(), 3).await;
}

async fn play(setup: Setup, seed: u64) {
    let seed = std::env::var("TIDINGS_TEST_SEED").map_or(seed, |seed| seed.parse().unwrap());
    println!("seed {seed}");
    let mut world = World::new(setup.with("TIDINGS_STREAM_TIMEOUT", "1h").start().await, seed).await;
    for _ in 0..ROUNDS {
        world.round().await;
    }
    world.replay_everything().await;
}

/// The server, its model, and two devices for each user.
struct World {
    app: TestApp,
    rng: StdRng,
    model: Model,
    users: Vec<Client>,
    devices: Vec<Device>,
    /// The cursor from before the first conversation.
    beginning: String,
}

impl World {
    async fn new(app: TestApp, seed: u64) -> Self {
        let users = app.users(USERS);
        let beginning = users[0].cursor().await;
        let devices = users.iter().chain(&users).map(|user| Device::new(user, &beginning)).collect();
        let mut model = Model::default();
        for pair in users.windows(2).take(2) {
            model.create(pair[0].direct(&pair[1]).await, false, pair);
        }
        for members in [&users[..], &users[2..], &users[4..]] {
            model.create(members[0].group(members).await, true, members);
        }
        // In the last two groups, those who are no members write as viewers.
        for room in model.rooms.iter_mut().skip(3) {
            app.backend.change(&room.chat, json!({"visibility": "open"})).await.ok();
            Rc::make_mut(room).is_open = true;
        }
        Self { app, rng: StdRng::seed_from_u64(seed), model, users, devices, beginning }
    }

    async fn round(&mut self) {
        for _ in 0..STEPS_PER_ROUND {
            self.step().await;
        }
        let candidates = self.burst().await;
        self.settle(candidates).await;
        search::check(&self.model, self.users.choose(&mut self.rng).unwrap(), &mut self.rng).await;
    }

    /// Runs one operation alone, whose whole answer the model predicts, and then changes how one device is connected.
    async fn step(&mut self) {
        let room = self.rng.random_range(0..self.model.rooms.len());
        let op = Op::random(&self.model, room, &self.users, &mut self.rng);
        let answer = op.perform(&self.app, &self.model).await;
        let expected = self.model.apply(&op);
        assert_eq!(answer.status, expected.status, "{}", answer.body);
        if !expected.body.is_null() {
            assert_like!(answer.body, expected.body);
        }

        let change = self.rng.random();
        self.devices.choose_mut(&mut self.rng).unwrap().change_connection(change).await;
    }

    /// Runs many operations at once, while devices come and go. Returns each state that they may have led to.
    async fn burst(&mut self) -> Vec<Model> {
        println!("at once:");
        // Two rooms at most, so that the operations collide.
        let rooms = [(); 2].map(|()| self.rng.random_range(0..self.model.rooms.len()));
        let ops: Vec<_> =
            (0..BURST).map(|index| Op::random(&self.model, rooms[index % 2], &self.users, &mut self.rng)).collect();
        let (answers, _) = tokio::join!(
            join_all(ops.iter().map(|op| op.perform(&self.app, &self.model))),
            join_all(self.devices.iter_mut().step_by(3).map(|device| device.change_connection(self.rng.random()))),
        );
        let candidates = serial_outcomes(&self.model, &ops, &answers);
        assert!(!candidates.is_empty(), "no order of the operations gives these answers: {answers:#?}");
        candidates
    }

    /// Goes on with the candidate that the REST answers and all devices agree with.
    async fn settle(&mut self, candidates: Vec<Model>) {
        let mut seen = Vec::new();
        for user in &self.users {
            seen.push(("REST", user.id.clone(), Scope::History, View::fetch(user).await));
        }
        for device in &mut self.devices {
            seen.push(("frames", device.user.id.clone(), Scope::SinceJoining, device.catch_up().await));
        }
        let agreements =
            |model: &Model| seen.iter().take_while(|(_, user, scope, view)| model.view(user, *scope) == *view).count();
        self.model = candidates.into_iter().max_by_key(agreements).unwrap();
        for (source, user, scope, view) in &seen {
            view.assert_is(&self.model.view(user, *scope), &format!("{source} of {user}"));
        }
    }

    async fn replay_everything(&self) {
        for user in &self.users {
            let view = Device::new(user, &self.beginning).catch_up().await;
            view.assert_is(&self.model.view(&user.id, Scope::SinceJoining), &format!("the replay of {}", user.id));
        }
    }
}

/// Returns the distinct results of all orders of `ops` in which each gets the status and `seq` that it did get.
fn serial_outcomes(start: &Model, ops: &[Op], answers: &[Answer]) -> Vec<Model> {
    // The key is a bit set of the operations applied so far, which merges orders that make no difference.
    let mut states = BTreeMap::from([(0u32, vec![start.clone()])]);
    for _ in ops {
        for (applied, models) in std::mem::take(&mut states) {
            for index in (0..ops.len()).filter(|index| applied & (1 << index) == 0) {
                for mut model in models.iter().cloned() {
                    let expected = model.apply(&ops[index]);
                    let answer = &answers[index];
                    if expected.status == answer.status && expected.body["seq"] == answer.body["seq"] {
                        let known = states.entry(applied | (1 << index)).or_default();
                        if !known.contains(&model) {
                            known.push(model);
                        }
                    }
                }
            }
        }
    }
    states.into_values().flatten().collect()
}
