//! Starts the hub for one test. A [`Setup`] holds the settings, and starting it gives a [`TestApp`]: real `tidings`
//! processes on a database of their own, with callers that are ready to use. Dropping the app removes it all.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;

use futures_util::future::join_all;
use reqwest::Url;
use serde_json::json;
use tempfile::TempDir;

use super::database::{Database, service_url};
use super::node::Node;
use super::tap::Tap;
use super::{Client, JWT_SECRET, SERVER_KEY, await_outcome_of, sign};

pub const ENCRYPTION_KEY: &str = "dGhpcnR5LXR3by1ieXRlcy1mb3ItdGhlLXRlc3RzISE=";

/// The kind of installation that a test runs on.
#[derive(Clone, Copy, PartialEq)]
pub enum Backend {
    /// One node on SQLite.
    Sqlite,
    /// Two nodes on Postgres, with Redis.
    Postgres,
    /// Two nodes on Postgres alone.
    PostgresWithoutRedis,
}

/// An installation that has not started yet.
#[derive(Clone)]
pub struct Setup {
    pub backend: Backend,
    env: BTreeMap<&'static str, String>,
    tapped: bool,
    postgres: Option<Url>,
    redis: Option<Url>,
    prelude: Option<&'static str>,
}

impl Setup {
    pub(super) fn new(backend: Backend) -> Self {
        Self { backend, env: BTreeMap::new(), tapped: false, postgres: None, redis: None, prelude: None }
            .with("TIDINGS_LISTEN", "127.0.0.1:0")
            .with("TIDINGS_JWT_SECRET", JWT_SECRET)
            .with("TIDINGS_SERVER_KEY", SERVER_KEY)
            .with("TIDINGS_ENCRYPTION_KEYS", ENCRYPTION_KEY)
            .with("TIDINGS_RATE_LIMITS", "off")
    }

    pub fn with(mut self, variable: &'static str, value: &str) -> Self {
        self.env.insert(variable, value.to_owned());
        self
    }

    pub fn without(mut self, variable: &str) -> Self {
        self.env.remove(variable);
        self
    }

    /// Routes the connections to Postgres and Redis through the app's taps: proxies that add a network's latency, and
    /// that a test can stall, cut or read.
    pub fn tapped(self) -> Self {
        Self { tapped: true, ..self }
    }

    /// Uses this database instead of a new one on the shared server.
    pub fn on_postgres(self, url: &Url) -> Self {
        Self { postgres: Some(url.clone()), ..self }
    }

    /// Uses this Redis, running or not, instead of the shared one.
    pub fn on_redis(self, url: &Url) -> Self {
        Self { redis: Some(url.clone()), ..self }
    }

    /// Starts each process from a shell that runs `prelude` first.
    pub fn after_shell(self, prelude: &'static str) -> Self {
        Self { prelude: Some(prelude), ..self }
    }

    pub async fn start(self) -> TestApp {
        self.try_start().await.unwrap_or_else(|log| panic!("a node did not start:\n{log}"))
    }

    /// Starts all nodes at the same moment on an empty database. The error is the log of a failing node.
    pub async fn try_start(self) -> Result<TestApp, String> {
        let folder = TempDir::new().unwrap();
        let (database, node_count) = match (self.backend, self.postgres) {
            (Backend::Sqlite, _) => (Database::Sqlite(folder.path().join("tidings-data/tidings.db")), 1),
            (_, Some(url)) => (Database::Postgres(url), 2),
            (_, None) => (Database::create_on_postgres().await, 2),
        };
        let nodes: Vec<_> = (0..node_count).map(|index| Node::new(folder.path(), index)).collect();
        let anonymous = Client::new(nodes.iter().map(|node| node.address.clone()).collect());
        let mut app = TestApp {
            ana: as_user(&anonymous, "ana"),
            ben: as_user(&anonymous, "ben").via(1),
            cyd: as_user(&anonymous, "cyd"),
            backend: anonymous.with_token(SERVER_KEY).via(1),
            anonymous,
            env: self.env,
            nodes,
            database,
            postgres_tap: Tap::default(),
            redis_tap: Tap::default(),
            prelude: self.prelude,
            tapped_env: vec![BTreeMap::new(); node_count],
            folder,
        };
        app.link_services(self.backend, self.redis, self.tapped).await;
        app.try_restart().await?;
        Ok(app)
    }
}

/// A running installation. On Postgres, `ana` and `cyd` call one node, `ben` and `backend` the other.
pub struct TestApp {
    pub ana: Client,
    pub ben: Client,
    pub cyd: Client,
    pub backend: Client,
    pub anonymous: Client,
    /// The settings of the next start or command.
    pub env: BTreeMap<&'static str, String>,
    // Fields drop in order: the nodes end before their database and folder go.
    pub nodes: Vec<Node>,
    pub database: Database,
    pub postgres_tap: Tap,
    pub redis_tap: Tap,
    prelude: Option<&'static str>,
    /// For each node, the URLs that lead through its taps.
    tapped_env: Vec<BTreeMap<&'static str, String>>,
    folder: TempDir,
}

impl TestApp {
    pub fn user(&self, id: &str) -> Client {
        as_user(&self.anonymous, id)
    }

    /// Returns `user-0`, `user-1` and so on, spread over the nodes.
    pub fn users(&self, count: usize) -> Vec<Client> {
        (0..count).map(|index| self.user(&format!("user-{index}")).via(index)).collect()
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("tidings-data")
    }

    /// Kills every node and starts them again together.
    pub async fn restart(&mut self) {
        self.try_restart().await.unwrap_or_else(|log| panic!("a node did not start again:\n{log}"));
    }

    pub async fn try_restart(&mut self) -> Result<(), String> {
        for node in &mut self.nodes {
            node.kill();
        }
        let commands: Vec<_> = (0..self.nodes.len()).map(|index| self.node_command(index, &["serve"])).collect();
        let starts = self.nodes.iter_mut().zip(commands).map(|(node, command)| node.start(command));
        join_all(starts).await.into_iter().collect()
    }

    /// Kills one node, if it runs, and starts it with no subcommand.
    pub async fn restart_node(&mut self, index: usize) {
        let command = self.node_command(index, &[]);
        self.nodes[index].start(command).await.unwrap();
    }

    /// Runs a subcommand with the nodes' settings. Returns its output, or its error message.
    pub async fn cli(&self, arguments: &[&str]) -> Result<String, String> {
        await_outcome_of(self.command(arguments)).await
    }

    /// Adds up a metric over all nodes.
    pub async fn metric_sum(&self, series: &str) -> f64 {
        let values = (0..self.nodes.len()).map(async |node| self.backend.via(node).metric(series).await);
        join_all(values).await.iter().sum()
    }

    /// Returns what all nodes have logged.
    pub fn log(&self) -> String {
        self.nodes.iter().map(Node::log).collect()
    }

    fn node_command(&self, index: usize, arguments: &[&str]) -> Command {
        let mut command = self.command(arguments);
        command.envs(&self.tapped_env[index]);
        command
    }

    /// Prepares a `tidings` command with the app's settings, and none that the test's own environment holds.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let program = env!("CARGO_BIN_EXE_tidings");
        let mut command = Command::new(if self.prelude.is_some() { "sh" } else { program });
        if let Some(prelude) = self.prelude {
            command.args(["-c", &format!(r#"{prelude}; exec "$0" "$@""#), program]);
        }
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("TIDINGS_")) {
            command.env_remove(name);
        }
        command.args(arguments).envs(&self.env).current_dir(self.folder.path());
        command
    }

    /// Puts the URLs of Postgres and Redis into the settings, and starts each node's taps if the test wants them.
    async fn link_services(&mut self, backend: Backend, mut redis: Option<Url>, tapped: bool) {
        if backend == Backend::Postgres && redis.is_none() {
            let url = redis.insert(service_url("TIDINGS_TEST_REDIS_URL"));
            // The nodes would carry on without Redis, and the test would pass without having used it.
            let client = redis::Client::open(url.as_str()).unwrap();
            client.get_multiplexed_async_connection().await.expect("Redis accepts connections");
        }
        let mut postgres = if let Database::Postgres(url) = &self.database { Some(url.clone()) } else { None };
        if tapped && let Some(url) = &mut postgres {
            url.query_pairs_mut().append_pair("sslmode", "disable");
        }
        for (variable, url, tap, port) in [
            ("TIDINGS_DATABASE_URL", postgres, &mut self.postgres_tap, 5432),
            ("TIDINGS_REDIS_URL", redis, &mut self.redis_tap, 6379),
        ] {
            let Some(url) = url else { continue };
            if tapped {
                for env in &mut self.tapped_env {
                    env.insert(variable, tap.insert(&url, port).await.into());
                }
            }
            self.env.insert(variable, url.into());
        }
    }
}

fn as_user(anonymous: &Client, id: &str) -> Client {
    let mut client = anonymous.with_token(&sign(json!({"sub": id})));
    client.id = id.to_owned();
    client
}
