//! What all tests of the hub share. A test is an `async fn` that `run_on!` runs on each backend:
//!
//! ```ignore
//! run_on! { [sqlite, postgres]: a_message_arrives; }
//!
//! async fn a_message_arrives(app: TestApp) {
//!     let chat = app.ana.direct(&app.ben).await;
//!     let mut socket = app.ben.connect().await;
//!     app.ana.send(&chat, "hi").await;
//!     assert_like!(socket.next().await, {"type": "message.new", "message": {"body": "hi"}});
//! }
//! ```
//!
//! A test that changes settings takes a [`Setup`] instead, and starts the app itself.

mod app;
mod chat;
mod client;
mod database;
mod json;
mod node;
mod pooler;
mod programs;
mod raw;
mod servers;
mod socket;
mod tap;
mod token;

use std::time::{Duration, Instant};

pub use app::{Backend, ENCRYPTION_KEY, Setup, TestApp};
pub use chat::{Chat, message_path};
pub use client::{Client, Reply, encode};
pub use database::Database;
pub use futures_util::future::join_all;
pub use json::{Json, difference, of_type, pluck};
pub use node::signal;
pub use pooler::Pooler;
pub use programs::{Home, Server, await_outcome_of, free_address, outcome_of, project_file};
pub use raw::{read_raw, send_raw};
pub use serde_json::{Value, json};
pub use servers::{OwnPostgres, OwnRedis};
pub use socket::{End, Socket, conversation_of};
pub use tap::Trap;
pub use token::{JWT_SECRET, SERVER_KEY, now, sign, sign_with, token_expiring_in};

/// How long to wait for something that must happen. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// A well-formed id that names nothing.
pub const UNKNOWN_ID: &str = "01900000-0000-7000-8000-000000000000";

/// Makes `name::sqlite`, `name::postgres` and so on from each listed function.
macro_rules! run_on {
    ($($backends:tt: $($test:ident),+;)+) => { $($(run_on!(@module $test $backends);)+)+ };
    (@module $test:ident [$($backend:ident),+]) => { mod $test { $(run_on!(@test $test $backend);)+ } };
    (@test $test:ident sqlite) => {
        #[test]
        fn sqlite() {
            crate::support::run(crate::support::Backend::Sqlite, super::$test);
        }
    };
    (@test $test:ident postgres) => { run_on!(@ignored $test postgres Postgres); };
    (@test $test:ident postgres_without_redis) => {
        run_on!(@ignored $test postgres_without_redis PostgresWithoutRedis);
    };
    (@ignored $test:ident $name:ident $backend:ident) => {
        #[test]
        #[ignore = "needs Postgres and Redis: run scripts/test"]
        fn $name() {
            crate::support::run(crate::support::Backend::$backend, super::$test);
        }
    };
}

/// Asserts that a value has all that the JSON pattern has. See [`difference`].
macro_rules! assert_like {
    ($actual:expr, $($pattern:tt)+) => {{
        let actual = serde_json::json!($actual);
        if let Some(difference) = crate::support::difference(&actual, &serde_json::json!($($pattern)+)) {
            panic!("{difference}\nin {:.3000}", actual.to_string());
        }
    }};
}

/// What a test function can take as its argument.
pub trait Fixture {
    async fn from_setup(setup: Setup) -> Self;
}

impl Fixture for Setup {
    async fn from_setup(setup: Setup) -> Self {
        setup
    }
}

impl Fixture for TestApp {
    async fn from_setup(setup: Setup) -> Self {
        setup.start().await
    }
}

pub fn run<F: Fixture>(backend: Backend, test: impl AsyncFnOnce(F)) {
    block_on(Box::pin(async { test(F::from_setup(Setup::new(backend)).await).await }));
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(future)
}

/// Waits for a state that no event announces, such as a gauge or a line in a file.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds().await {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// Waits for the next millisecond. Clients see times no finer, so this keeps a write from tying with the last.
pub async fn next_millisecond() {
    tokio::time::sleep(Duration::from_millis(2)).await;
}
