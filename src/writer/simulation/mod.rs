//! Several real writers over a fake database and a fake Redis, on a simulated clock. The seed alone decides what
//! happens, so `TIDINGS_TEST_SEED=N cargo test --lib simulation` replays a failure.

mod chance;
mod checks;
mod client;
mod commands;
mod database;
mod deleter;
mod network;
mod scene;
mod tables;
mod world;

use self::{chance::Faults, client::Call, world::World};
use crate::{
    model::{Actor, Code},
    rules::{AnyCommand, SetBlock},
    writer::Origin,
};
use futures_util::future::{join, join_all};
use std::{collections::BTreeSet, sync::Arc, time::Duration};
use tokio::time::{Instant, timeout};

const SEEDS: u64 = 48;
const CLIENTS: usize = 8;
const BUSY_FOR: Duration = Duration::from_secs(8);

fn on_a_simulated_clock<T>(run: impl Future<Output = T>) -> T {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_time().start_paused(true).build().unwrap().block_on(run)
}

/// Returns every call that was made, once all checks have passed.
fn simulate(seed: u64) -> Result<Vec<Call>, String> {
    let faults = Faults::of_seed(seed);
    on_a_simulated_clock(async {
        let world = World::start(seed, faults);
        let scene = scene::Scene::set(&world, CLIENTS).await;
        tokio::spawn(world.clone().make_trouble(BUSY_FOR));
        let clients =
            (0..CLIENTS).map(|client| client::run(world.clone(), scene.clone(), client, BUSY_FOR, commands::act));
        let everyone = join(join_all(clients), deleter::run(&world, BUSY_FOR));
        let answered = timeout(Duration::from_secs(60), everyone).await;
        let (calls, deletions) = answered.map_err(|_| "a command got no answer")?;
        deletions?;
        let calls: Vec<_> = calls.into_iter().flatten().collect();
        checks::check_all(&world, &calls, faults)?;
        Ok(calls)
    })
}

#[test]
fn nothing_acknowledged_is_lost_doubled_or_reordered() {
    let chosen = std::env::var("TIDINGS_TEST_SEED").ok().map(|seed| seed.parse::<u64>().unwrap());
    let mut succeeded = BTreeSet::new();
    for seed in chosen.map_or(0..SEEDS, |seed| seed..seed + 1) {
        let calls = simulate(seed).unwrap_or_else(|fault| panic!("TIDINGS_TEST_SEED={seed}: {fault}"));
        succeeded.extend(calls.into_iter().filter(|call| call.result.is_ok()).map(|call| call.kind));
    }
    if chosen.is_none() {
        assert_eq!(succeeded, AnyCommand::NAMES.iter().copied().collect(), "every kind of command must be tried");
    }
}

#[test]
fn a_seed_replays_the_same_run() {
    let trace = || {
        let calls = simulate(3).unwrap();
        Vec::from_iter(calls.into_iter().map(|call| (call.kind, call.took, call.result.err().map(|error| error.code))))
    };
    assert_eq!(trace(), trace());
}

async fn block(world: &Arc<World>, other: &str) -> Result<(), Code> {
    let command = SetBlock { other: other.parse().unwrap(), is_blocked: true };
    let actor = Actor::User("ana".parse().unwrap());
    world.writer(0).run(Origin::Caller { is_limited: true }, actor, command).await.map_err(|error| error.code)
}

#[test]
fn a_writer_that_hangs_answers_its_callers_and_starts_afresh() {
    on_a_simulated_clock(async {
        let world = World::start(0, Faults::default());
        world.database.lock().loads_hang = true;
        let began = Instant::now();

        let first = block(&world, "ben");
        let queued_behind = async {
            tokio::time::sleep(Duration::from_secs(1)).await;
            block(&world, "cyd").await
        };
        assert_eq!(tokio::join!(first, queued_behind), (Err(Code::Unavailable), Err(Code::Unavailable)));
        assert_eq!(began.elapsed().as_secs(), 15);

        world.database.lock().loads_hang = false;
        assert_eq!(block(&world, "ben").await, Ok(()));
    });
}

#[test]
fn a_load_that_makes_no_progress_fails_its_command() {
    on_a_simulated_clock(async {
        let world = World::start(0, Faults::default());
        world.database.lock().loads_find_nothing = true;
        assert_eq!(block(&world, "ben").await, Err(Code::Internal));

        world.database.lock().loads_find_nothing = false;
        assert_eq!(block(&world, "ben").await, Ok(()));
    });
}
