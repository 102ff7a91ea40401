//! A node's settings, each of which is both a flag and an environment variable.
//!
//! The doc comments on the fields of `Config` are the text of `--help`. A private field is read through a method, which
//! checks it and combines it with the secrets and defaults that it depends on.

mod attachments;
mod secrets;

pub use secrets::{Secret, read_file as read_secret};

use crate::{
    auth::{self, TokenTrust, Trust},
    crypto::Keyring,
    model::RateLimits,
    store::Database,
};
use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{ArgAction, Args, FromArgMatches, ValueEnum, builder::BoolishValueParser};
use ipnet::IpNet;
use std::{
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    path::PathBuf,
    time::Duration,
};

const SQLITE_FILE: &str = "tidings.db";
/// The longest duration that a setting may have: 100 years, each counted as a leap year.
const MAX_DURATION_SECONDS: u64 = 100 * 366 * 24 * 60 * 60;

#[derive(Args, Clone)]
#[command(next_help_heading = "Settings")]
pub struct Config {
    /// The address and port to serve on
    #[arg(long, global = true, env = "TIDINGS_LISTEN", default_value = "127.0.0.1:8080", value_parser = parse_socket_address)]
    pub listen: SocketAddr,

    /// The folder for the SQLite file and the generated secrets
    #[arg(long, global = true, env = "TIDINGS_DATA_DIR", default_value = "tidings-data")]
    pub data_dir: PathBuf,

    /// postgres://… [default: SQLite in the data folder]
    #[arg(long, global = true, env = "TIDINGS_DATABASE_URL", hide_env_values = true)]
    database_url: Option<String>,

    /// The Postgres schema for Tidings's tables, which is made if it is missing [default: the role's own]
    #[arg(long, global = true, env = "TIDINGS_DATABASE_SCHEMA")]
    database_schema: Option<String>,

    /// Connections for reading; Postgres gets up to as many again for writing
    #[arg(long, global = true, env = "TIDINGS_DATABASE_CONNECTIONS", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..))]
    pub database_connections: u16,

    /// redis://…, rediss://… or redis+sentinel://…, for fast delivery between nodes
    #[arg(long, global = true, env = "TIDINGS_REDIS_URL", hide_env_values = true)]
    redis_url: Option<String>,

    /// Where an identity provider lists its public keys; it needs the next two
    #[arg(long, global = true, env = "TIDINGS_JWKS_URL", hide_env_values = true)]
    jwks_url: Option<String>,

    /// The iss that tokens must have; several are separated by commas
    #[arg(long, global = true, env = "TIDINGS_JWT_ISSUER")]
    jwt_issuer: Option<String>,

    /// The aud that tokens must have, or else their azp or client_id; several are separated by commas
    #[arg(long, global = true, env = "TIDINGS_JWT_AUDIENCE")]
    jwt_audience: Option<String>,

    /// The origins whose pages may call the API, separated by commas
    #[arg(long, global = true, env = "TIDINGS_CORS_ORIGINS", default_value = "*", value_delimiter = ',')]
    pub cors_origins: Vec<String>,

    // These are existing APIs other than `/v1`, which Tidings also serves so that their clients work unchanged.
    /// Whether to serve the five compatible inbox APIs
    #[arg(long, global = true, env = "TIDINGS_COMPATIBLE_APIS", default_value = "on", value_name = "on|off",
        action = ArgAction::Set, value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    pub compatible_apis: bool,

    /// Whether to serve the chat page at / and the embeddable chat
    #[arg(long, global = true, env = "TIDINGS_WEB", default_value = "on", value_name = "on|off",
        action = ArgAction::Set, value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    pub web: bool,

    /// Whether to serve the console at /console [default: the same as --web]
    #[arg(long, global = true, env = "TIDINGS_CONSOLE", value_name = "on|off", action = ArgAction::Set, value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    console: Option<bool>,

    // A cursor is a client's place in the log of events, from which it catches up after being offline.
    /// How long a cursor stays good
    #[arg(long, global = true, env = "TIDINGS_EVENT_RETENTION", default_value = "7d", value_parser = parse_duration)]
    pub event_retention: Duration,

    // A streamed message is one whose text arrives piece by piece, such as an AI model's answer.
    /// How long a streamed message may go without a piece before it is finished
    #[arg(long, global = true, env = "TIDINGS_STREAM_TIMEOUT", default_value = "60s", value_parser = parse_duration)]
    pub stream_timeout: Duration,

    /// Let webhooks call private and loopback addresses
    #[arg(long, global = true, env = "TIDINGS_WEBHOOKS_ALLOW_PRIVATE", value_parser = BoolishValueParser::new())]
    pub webhooks_allow_private: bool,

    /// Let push call private, loopback and plain HTTP addresses, and providers name an endpoint
    #[arg(long, global = true, env = "TIDINGS_PUSH_ALLOW_PRIVATE", value_parser = BoolishValueParser::new())]
    pub push_allow_private: bool,

    /// How often sockets are pinged; one that is silent for twice as long is closed
    #[arg(long, global = true, env = "TIDINGS_HEARTBEAT", default_value = "25s", value_parser = parse_duration)]
    pub heartbeat: Duration,

    /// on, off, or rates in place of the defaults, such as sends=50/10s,searches=20/1m
    #[arg(long, global = true, env = "TIDINGS_RATE_LIMITS", default_value = "on")]
    pub rate_limits: RateLimits,

    /// The addresses or networks whose X-Forwarded-For is believed, separated by commas
    #[arg(long, global = true, env = "TIDINGS_TRUSTED_PROXIES", value_delimiter = ',', value_parser = parse_network)]
    pub trusted_proxies: Vec<IpNet>,

    /// The most sockets on this node [default: what its limit of open files allows]
    #[arg(long, global = true, env = "TIDINGS_MAX_SOCKETS")]
    pub max_sockets: Option<usize>,

    /// The most memory, in MiB, for answers that are being built or wait for their clients
    #[arg(long, global = true, env = "TIDINGS_ANSWER_MEMORY_MIB", default_value_t = 512, value_parser = clap::value_parser!(u32).range(384..=1 << 20))]
    pub answer_memory_mib: u32,

    /// How long to go on serving, unready, after the signal to stop, so that a load balancer can notice
    #[arg(long, global = true, env = "TIDINGS_SHUTDOWN_DELAY", default_value = "0s", value_parser = humantime::parse_duration)]
    pub shutdown_delay: Duration,

    /// How long the node may then take to stop
    #[arg(long, global = true, env = "TIDINGS_SHUTDOWN_TIMEOUT", default_value = "10s", value_parser = parse_duration)]
    pub shutdown_timeout: Duration,

    /// The least severe level to log: error, warn, info or debug
    #[arg(long, global = true, env = "TIDINGS_LOG", default_value = "info")]
    pub log: tracing::Level,

    #[arg(long, global = true, env = "TIDINGS_LOG_FORMAT", default_value = "text")]
    pub log_format: LogFormat,

    #[command(flatten)]
    pub attachments: attachments::AttachmentConfig,

    // The demo sets this, to keep every environment variable out of its settings.
    /// Secrets and `_FILE` variables are read after parsing, so they need this to be ignored too.
    #[arg(skip)]
    ignores_environment: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

impl Config {
    /// Returns the default settings, whatever the environment says. SQLite, the attachments and fresh secrets all go
    /// into `data_dir`.
    pub fn throwaway(listen: SocketAddr, data_dir: PathBuf) -> Result<Self> {
        let flags = Self::augment_args(clap::Command::new("tidings")).mut_args(|flag| flag.env(None));
        let no_arguments = flags.try_get_matches_from(["tidings"])?;
        let defaults = Self::from_arg_matches(&no_arguments)?;
        Ok(Self { listen, data_dir, ignores_environment: true, ..defaults })
    }

    /// Returns what `read` finds in the environment, or `None` if these settings ignore the environment.
    fn read_from_environment(&self, read: impl FnOnce() -> Result<Option<String>>) -> Result<Option<String>> {
        if self.ignores_environment { Ok(None) } else { read() }
    }

    pub fn has_console(&self) -> bool {
        self.console.unwrap_or(self.web)
    }

    fn postgres_url(&self) -> Result<Option<String>> {
        self.read_from_environment(|| secrets::value_or_file("TIDINGS_DATABASE_URL", self.database_url.clone()))
    }

    pub fn redis_url(&self) -> Result<Option<String>> {
        self.read_from_environment(|| secrets::value_or_file("TIDINGS_REDIS_URL", self.redis_url.clone()))
    }

    /// Returns the database to open: Postgres if its URL is set, and otherwise SQLite, whose folder it creates.
    pub fn database(&self) -> Result<Database> {
        let Some(url) = self.postgres_url()? else {
            secrets::make_private_folder(&self.data_dir)?;
            return Ok(Database::Sqlite(self.data_dir.join(SQLITE_FILE)));
        };

        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            bail!("TIDINGS_DATABASE_URL must start with postgres://; for SQLite, leave it unset");
        }
        let schema = non_empty(&self.database_schema);
        Database::postgres(&url, schema.as_deref())
    }

    /// Says whether the JWT secret is a generated one that no node has used yet. That suggests that a command is being
    /// run in the wrong folder, and that the real node would refuse a token signed with it.
    pub fn has_unused_jwt_secret(&self) -> Result<bool> {
        let is_generated = self.configured_secret(Secret::Jwt)?.is_none() && self.postgres_url()?.is_none();
        if !is_generated {
            return Ok(false);
        }
        let node_has_run = self.data_dir.join(SQLITE_FILE).exists() && Secret::Jwt.file_in(&self.data_dir).exists();
        Ok(!node_has_run)
    }

    /// Returns the secret if the operator has set it.
    fn configured_secret(&self, secret: Secret) -> Result<Option<String>> {
        self.read_from_environment(|| secret.read_environment())
    }

    /// Returns a secret's value. One that is not set is generated, but only for SQLite: on Postgres there can be
    /// several nodes, which must share their secrets.
    pub fn secret(&self, secret: Secret) -> Result<String> {
        let configured = self.configured_secret(secret)?;
        let uses_postgres = self.postgres_url()?.is_some();
        match configured {
            Some(value) => Ok(value),
            None if uses_postgres => Err(secret.missing_error()),
            None => secret.read_or_generate(&self.data_dir),
        }
    }

    fn secret_of_at_least(&self, secret: Secret, min_bytes: usize) -> Result<String> {
        let value = self.secret(secret)?;
        ensure!(
            value.len() >= min_bytes,
            "{} must be at least {min_bytes} bytes long; {}",
            secret.variable(),
            secret.advice()
        );
        Ok(value)
    }

    /// Returns the keys that encrypt stored messages.
    pub fn encryption_keys(&self) -> Result<Keyring> {
        let keys = self.secret(Secret::EncryptionKeys)?;
        Keyring::parse(&keys).map_err(|cause| anyhow!("TIDINGS_ENCRYPTION_KEYS: {cause}"))
    }

    pub fn server_key(&self) -> Result<String> {
        self.secret_of_at_least(Secret::ServerKey, auth::MIN_SERVER_KEY_BYTES)
    }

    /// Returns what the default tenant's tokens are checked against.
    pub fn token_trust(&self) -> Result<TokenTrust> {
        let jwks_url = non_empty(&self.jwks_url);
        let issuer = non_empty(&self.jwt_issuer);
        let audience = non_empty(&self.jwt_audience);

        // With an identity provider, a node on Postgres needs no JWT secret. On SQLite, one is generated anyway.
        let is_provider_only =
            jwks_url.is_some() && Secret::Jwt.read_environment()?.is_none() && self.postgres_url()?.is_some();
        let secret = if is_provider_only {
            None
        } else {
            Some(self.secret_of_at_least(Secret::Jwt, auth::MIN_JWT_SECRET_BYTES)?)
        };

        let trust = TokenTrust { secret, jwks_url, issuer, audience };
        if let Err(cause) = trust.check() {
            bail!("TIDINGS_JWKS_URL {cause} (see TIDINGS_JWT_ISSUER and TIDINGS_JWT_AUDIENCE)");
        }
        Ok(trust)
    }

    /// Returns what the default tenant's tokens and server key are checked against.
    pub fn trust(&self) -> Result<Trust> {
        let tokens = self.token_trust()?;
        let server_key_hash = auth::hash_server_key(&self.server_key()?);
        Ok(Trust { tokens, server_key_hash: Some(server_key_hash) })
    }
}

/// Returns an optional setting, with an empty one counted as unset.
fn non_empty(setting: &Option<String>) -> Option<String> {
    setting.clone().filter(|value| !value.is_empty())
}

pub fn parse_duration(text: &str) -> Result<Duration> {
    let duration = humantime::parse_duration(text).context("expected a duration such as 30s, 15m or 7d")?;
    let is_in_range = !duration.is_zero() && duration.as_secs() <= MAX_DURATION_SECONDS;
    ensure!(is_in_range, "must be above zero and at most 100 years");
    Ok(duration)
}

/// Parses an address with a port. A host name is resolved, and its first address is taken.
fn parse_socket_address(text: &str) -> Result<SocketAddr> {
    let address = text.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
    address.context("expected an address and a port, such as 127.0.0.1:8080")
}

/// Parses a network, or a single address as the network that holds only that.
fn parse_network(text: &str) -> Result<IpNet> {
    let text = text.trim();
    if let Ok(network) = text.parse() {
        return Ok(network);
    }
    let address: IpAddr = text.parse().ok().context("expected an address, or a network such as 10.0.0.0/8")?;
    Ok(address.into())
}
