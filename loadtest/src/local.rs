//! Starts a throwaway hub on this machine, for a run that was given no `--url`. Its nodes are child processes, and its
//! folder and database are removed when the run ends.

use crate::{
    options::{Options, Scenario},
    relay,
    target::{Target, Tenant, secret},
    write_counter::Database,
};
use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::Url;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use std::{path::PathBuf, process::Stdio, time::Duration};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    time::timeout,
};

/// With this variable set, the harness's program is the `tidings` command.
pub const AS_HUB: &str = "TIDINGS_LOADTEST_AS_HUB";
const POSTGRES_URL: &str = "TIDINGS_LOADTEST_POSTGRES_URL";

#[derive(Default)]
pub struct LocalHub {
    nodes: Vec<Child>,
    folder: Option<TempDir>,
    /// The Postgres server, and the name of the database that was created on it.
    database: Option<(Url, String)>,
}

/// Runs `tidings` commands with the settings of the local hub.
struct Launcher {
    program: PathBuf,
    folder: PathBuf,
    /// The hub's environment variables. One that is `None` is not inherited either, as it may name a hub that matters.
    settings: [(&'static str, Option<String>); 7],
    /// The value of `TIDINGS_RATE_LIMITS`, unless the harness's own environment sets it.
    rate_limits: &'static str,
    /// Whether the nodes may call the harness's own endpoints, which are on loopback.
    calls_loopback: bool,
}

impl LocalHub {
    pub async fn start(&mut self, options: &Options) -> Result<Target> {
        let postgres = secret(POSTGRES_URL)?;
        let mut redis = secret("TIDINGS_LOADTEST_REDIS_URL")?;
        ensure!(options.nodes == 1 || postgres.is_some(), "several nodes need Postgres: set {POSTGRES_URL}");
        let store = if postgres.is_some() { "Postgres" } else { "SQLite" };
        let mut description = format!("a local hub on {store}{}", if redis.is_some() { " with Redis" } else { "" });
        let mut database = match postgres {
            Some(server) => Some(self.create_database(&server).await.context(POSTGRES_URL)?),
            None => None,
        };
        if let Some(delay) = options.database_delay {
            let near = database.with_context(|| format!("--database-delay needs Postgres: set {POSTGRES_URL}"))?;
            database = Some(relay::delayed(&near, 5432, delay)?);
            redis = redis.map(|url| relay::delayed(&url, 6379, delay)).transpose()?;
            description += &format!(", {delay:?} away");
        }

        let jwt_secret = random_key();
        let server_key = random_key();
        let launcher = Launcher {
            program: options.hub_bin.clone().map_or_else(std::env::current_exe, Ok)?,
            folder: self.folder.insert(TempDir::with_prefix("tidings-loadtest-")?).path().into(),
            settings: [
                ("TIDINGS_DATABASE_URL", database.clone()),
                ("TIDINGS_REDIS_URL", redis),
                ("TIDINGS_S3_BUCKET", None),
                ("TIDINGS_JWKS_URL", None),
                ("TIDINGS_JWT_SECRET", Some(jwt_secret.clone())),
                ("TIDINGS_SERVER_KEY", Some(server_key.clone())),
                ("TIDINGS_ENCRYPTION_KEYS", Some(random_key())),
            ],
            rate_limits: if matches!(options.scenario, Scenario::Neighbours(_)) { "on" } else { "off" },
            calls_loopback: options.scenario.has_endpoints(),
        };

        let mut tenants = vec![Tenant::default_with(jwt_secret, Some(server_key))];
        for number in 1..options.tenants {
            tenants.push(launcher.create_tenant(number).await?);
        }

        let mut nodes = Vec::new();
        for _ in 0..options.nodes {
            let node = self.nodes.push_mut(launcher.spawn(&["serve"])?);
            // A node prints its URL on its first line, once it listens.
            let mut line = String::new();
            BufReader::new(node.stdout.as_mut().context("no output")?).read_line(&mut line).await?;
            let url = line.split_whitespace().find(|word| word.starts_with("http://"));
            nodes.push(url.context("the local hub did not start")?.to_owned());
        }
        let pids = self.nodes.iter().filter_map(Child::id).collect();
        let database = match database {
            Some(url) => Database::Postgres(url),
            None => Database::Sqlite(launcher.folder.join("tidings.db")),
        };
        Ok(Target { nodes, tenants, pids, database: Some(database), description })
    }

    async fn create_database(&mut self, server: &str) -> Result<String> {
        let mut url: Url = server.parse()?;
        let name = format!("tidings_loadtest_{:016x}", rand::random::<u64>());
        administer(&url, format!("CREATE DATABASE {name}")).await?;
        self.database = Some((url.clone(), name.clone()));
        url.set_path(&name);
        Ok(url.into())
    }

    pub async fn stop(self) {
        for mut node in self.nodes {
            _ = node.kill().await;
        }
        if let Some((server, name)) = self.database
            && let Err(error) = administer(&server, format!("DROP DATABASE {name} WITH (FORCE)")).await
        {
            eprintln!("the database {name} was left behind: {error:#}");
        }
    }
}

impl Launcher {
    fn spawn(&self, arguments: &[&str]) -> Result<Child> {
        let mut command = Command::new(&self.program);
        command.args(arguments).stdin(Stdio::null()).stdout(Stdio::piped()).kill_on_drop(true);
        command.env(AS_HUB, "1").env("TIDINGS_LISTEN", "127.0.0.1:0").env("TIDINGS_DATA_DIR", &self.folder);
        for (variable, value) in &self.settings {
            command.env_remove(variable).env_remove(format!("{variable}_FILE"));
            if let Some(value) = value {
                command.env(variable, value);
            }
        }
        if self.calls_loopback {
            command.env("TIDINGS_WEBHOOKS_ALLOW_PRIVATE", "true").env("TIDINGS_PUSH_ALLOW_PRIVATE", "true");
        }
        for (variable, default) in [("TIDINGS_RATE_LIMITS", self.rate_limits), ("TIDINGS_LOG", "warn")] {
            if std::env::var_os(variable).is_none() {
                command.env(variable, default);
            }
        }
        command.spawn().with_context(|| format!("cannot run {}", self.program.display()))
    }

    async fn create_tenant(&self, number: usize) -> Result<Tenant> {
        let output = self.spawn(&["tenant", "create", &format!("load-{number}")])?.wait_with_output().await?;
        ensure!(output.status.success(), "`tidings tenant create` failed");
        Ok(serde_json::from_slice(&output.stdout)?)
    }
}

/// Runs one statement on a Postgres server, over a connection of its own.
async fn administer(server: &Url, sql: String) -> Result<()> {
    let work = async {
        let mut connection = PgConnection::connect(server.as_str()).await?;
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await?;
        connection.close().await
    };
    Ok(timeout(Duration::from_secs(60), work).await.context("Postgres did not answer")??)
}

fn random_key() -> String {
    BASE64_STANDARD.encode(rand::random::<[u8; 32]>())
}
