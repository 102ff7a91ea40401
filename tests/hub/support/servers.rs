//! Runs a Redis or a Postgres of one test's own, which the test may kill. Each keeps its port across restarts.

use std::fs;
use std::net::SocketAddr;

use reqwest::Url;

use super::{Home, Server, await_outcome_of, free_address};

pub struct OwnRedis {
    pub url: Url,
    address: SocketAddr,
    server: Option<Server>,
    home: Home,
}

impl OwnRedis {
    /// Picks the address of a Redis that is not running yet.
    pub fn absent() -> Self {
        let address = free_address();
        Self { url: format!("redis://{address}").parse().unwrap(), address, server: None, home: Home::new() }
    }

    /// Starts the server, with no data.
    pub async fn start(&mut self) {
        self.start_with("").await;
    }

    /// Returns a Redis that has started. `settings` are lines of its configuration file.
    pub async fn running(settings: &str) -> Self {
        let mut redis = Self::absent();
        redis.start_with(settings).await;
        redis
    }

    async fn start_with(&mut self, settings: &str) {
        let file = self.home.write("redis.conf", &format!("bind 127.0.0.1\nport {}\n{settings}", self.port()));
        let mode = if settings.contains("sentinel") { &["--sentinel"][..] } else { &["--save", ""] };
        let command = self.home.command([&["redis-server", &file], mode].concat());
        self.server = Some(self.home.serve(command, self.address).await);
    }

    pub fn port(&self) -> u16 {
        self.address.port()
    }

    /// Runs a command whose words hold no spaces, and returns the answer as text.
    pub async fn command(&self, line: &str) -> String {
        let client = redis::Client::open(self.url.as_str()).unwrap();
        let words: Vec<_> = line.split(' ').collect();
        let ask = async || {
            let mut connection = client.get_multiplexed_async_connection().await?;
            redis::cmd(words[0]).arg(&words[1..]).query_async::<redis::Value>(&mut connection).await
        };
        let mut answer = ask().await;
        // A sentinel drops the clients of a server that it promotes.
        if answer.as_ref().is_err_and(redis::RedisError::is_connection_dropped) {
            answer = ask().await;
        }
        format!("{:?}", answer.unwrap_or_else(|error| panic!("{line}: {error}")))
    }

    pub fn kill(&mut self) {
        for server in self.server.take().into_iter() {
            server.end_with("KILL");
        }
    }
}

pub struct OwnPostgres {
    pub url: Url,
    address: SocketAddr,
    server: Option<Server>,
    home: Home,
}

impl OwnPostgres {
    pub async fn create() -> Self {
        let home = Home::new();
        let address = free_address();
        let password = format!("{:032x}", rand::random::<u128>());
        let server = Some(home.postgres(address, "tidings", &password, "").await);
        Self { url: format!("postgres://tidings:{password}@{address}/tidings").parse().unwrap(), address, server, home }
    }

    pub async fn start(&mut self) {
        self.server = Some(self.home.start_postgres(self.address, "").await);
    }

    /// Ends it without a checkpoint, so that the next start goes through recovery.
    pub fn crash(&mut self) {
        for server in self.server.take().into_iter() {
            server.end_with("QUIT");
        }
    }

    pub async fn back_up(&self) {
        let line = format!("pg_basebackup -D backup --checkpoint=fast --no-sync -d {}", self.url);
        await_outcome_of(self.home.command(line.split(' '))).await.unwrap();
    }

    /// Starts from the backup, as a failover to a replica that lags does.
    pub async fn restore(&mut self) {
        self.crash();
        fs::rename(self.home.path("data"), self.home.path("abandoned")).unwrap();
        fs::rename(self.home.path("backup"), self.home.path("data")).unwrap();
        self.start().await;
    }
}
