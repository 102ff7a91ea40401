//! The settings, each a flag and an environment variable.

mod attachments;
mod secrets;

pub use secrets::{Secret, read as read_secret};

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
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

const SQLITE_FILE: &str = "tidings.db";

#[derive(Args, Clone)]
#[command(next_help_heading = "Settings")]
pub struct Config {
    /// The address and port to serve on
    #[arg(long, global = true, env = "TIDINGS_LISTEN", default_value = "127.0.0.1:8080", value_parser = socket_address)]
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

    /// How long a cursor stays good
    #[arg(long, global = true, env = "TIDINGS_EVENT_RETENTION", default_value = "7d", value_parser = duration)]
    pub event_retention: Duration,

    /// How long a streamed message may go without a piece before it is finished
    #[arg(long, global = true, env = "TIDINGS_STREAM_TIMEOUT", default_value = "60s", value_parser = duration)]
    pub stream_timeout: Duration,

    /// Let webhooks call private and loopback addresses
    #[arg(long, global = true, env = "TIDINGS_WEBHOOKS_ALLOW_PRIVATE", value_parser = BoolishValueParser::new())]
    pub webhooks_allow_private: bool,

    /// Let push call private, loopback and plain HTTP addresses, and providers name an endpoint
    #[arg(long, global = true, env = "TIDINGS_PUSH_ALLOW_PRIVATE", value_parser = BoolishValueParser::new())]
    pub push_allow_private: bool,

    /// How often sockets are pinged; one that is silent for twice as long is closed
    #[arg(long, global = true, env = "TIDINGS_HEARTBEAT", default_value = "25s", value_parser = duration)]
    pub heartbeat: Duration,

    /// on, off, or rates in place of the defaults, such as sends=50/10s,searches=20/1m
    #[arg(long, global = true, env = "TIDINGS_RATE_LIMITS", default_value = "on")]
    pub rate_limits: RateLimits,

    /// The addresses or networks whose X-Forwarded-For is believed, separated by commas
    #[arg(long, global = true, env = "TIDINGS_TRUSTED_PROXIES", value_delimiter = ',', value_parser = network)]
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
    #[arg(long, global = true, env = "TIDINGS_SHUTDOWN_TIMEOUT", default_value = "10s", value_parser = duration)]
    pub shutdown_timeout: Duration,

    /// The least severe level to log: error, warn, info or debug
    #[arg(long, global = true, env = "TIDINGS_LOG", default_value = "info")]
    pub log: tracing::Level,

    #[arg(long, global = true, env = "TIDINGS_LOG_FORMAT", default_value = "text")]
    pub log_format: LogFormat,

    #[command(flatten)]
    pub attachments: attachments::AttachmentConfig,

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
    /// The defaults, whatever the environment says: SQLite, files and fresh secrets, all in `data_dir`.
    pub fn throwaway(listen: SocketAddr, data_dir: PathBuf) -> Result<Self> {
        let flags = Self::augment_args(clap::Command::new("tidings")).mut_args(|flag| flag.env(None));
        let defaults = Self::from_arg_matches(&flags.try_get_matches_from(["tidings"])?)?;
        Ok(Self { listen, data_dir, ignores_environment: true, ..defaults })
    }

    fn given(&self, read: impl FnOnce() -> Result<Option<String>>) -> Result<Option<String>> {
        if self.ignores_environment { Ok(None) } else { read() }
    }

    pub fn has_console(&self) -> bool {
        self.console.unwrap_or(self.web)
    }

    fn postgres_url(&self) -> Result<Option<String>> {
        self.given(|| secrets::given("TIDINGS_DATABASE_URL", self.database_url.clone()))
    }

    pub fn database(&self) -> Result<Database> {
        let Some(url) = self.postgres_url()? else {
            secrets::make_private_folder(&self.data_dir)?;
            return Ok(Database::Sqlite(self.data_dir.join(SQLITE_FILE)));
        };
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            bail!("TIDINGS_DATABASE_URL must start with postgres://; for SQLite, leave it unset");
        }
        Database::postgres(&url, self.database_schema.as_deref().filter(|name| !name.is_empty()))
    }

    /// Whether the JWT secret comes from the data folder, where no node has used it.
    pub fn has_unused_jwt_secret(&self) -> Result<bool> {
        let is_generated = self.given(|| Secret::Jwt.given())?.is_none() && self.postgres_url()?.is_none();
        Ok(is_generated && !(self.data_dir.join(SQLITE_FILE).exists() && Secret::Jwt.file_in(&self.data_dir).exists()))
    }

    pub fn redis_url(&self) -> Result<Option<String>> {
        self.given(|| secrets::given("TIDINGS_REDIS_URL", self.redis_url.clone()))
    }

    /// Several nodes must share their secrets, so they are generated only for SQLite.
    pub fn secret(&self, secret: Secret) -> Result<String> {
        match (self.given(|| secret.given())?, self.postgres_url()?) {
            (Some(value), _) => Ok(value),
            (None, None) => secret.stored_in(&self.data_dir),
            (None, Some(_)) => Err(secret.missing()),
        }
    }

    pub fn keys(&self) -> Result<Keyring> {
        Keyring::parse(&self.secret(Secret::EncryptionKeys)?)
            .map_err(|cause| anyhow!("TIDINGS_ENCRYPTION_KEYS: {cause}"))
    }

    /// How the default tenant's tokens are checked.
    pub fn token_trust(&self) -> Result<TokenTrust> {
        let given = |setting: &Option<String>| setting.clone().filter(|value| !value.is_empty());
        let jwks_url = given(&self.jwks_url);
        let issuer = given(&self.jwt_issuer);
        let audience = given(&self.jwt_audience);
        let provider_only = jwks_url.is_some() && Secret::Jwt.given()?.is_none() && self.postgres_url()?.is_some();
        let secret = (!provider_only).then(|| self.long_secret(Secret::Jwt, auth::MIN_JWT_SECRET_BYTES)).transpose()?;
        let trust = TokenTrust { secret, jwks_url, issuer, audience };
        trust
            .check()
            .map_err(|cause| anyhow!("TIDINGS_JWKS_URL {cause} (see TIDINGS_JWT_ISSUER and TIDINGS_JWT_AUDIENCE)"))?;
        Ok(trust)
    }

    /// How the default tenant's tokens and server key are checked.
    pub fn trust(&self) -> Result<Trust> {
        let tokens = self.token_trust()?;
        Ok(Trust { tokens, server_key_hash: Some(auth::hash_server_key(&self.server_key()?)) })
    }

    pub fn server_key(&self) -> Result<String> {
        self.long_secret(Secret::ServerKey, auth::MIN_SERVER_KEY_BYTES)
    }

    fn long_secret(&self, secret: Secret, bytes: usize) -> Result<String> {
        let value = self.secret(secret)?;
        ensure!(value.len() >= bytes, "{} must be at least {bytes} bytes long; {}", secret.variable(), secret.advice());
        Ok(value)
    }
}

pub fn duration(text: &str) -> Result<Duration> {
    let duration = humantime::parse_duration(text).context("expected a duration such as 30s, 15m or 7d")?;
    ensure!(
        !duration.is_zero() && duration.as_secs() <= 100 * 366 * 86_400,
        "must be above zero and at most 100 years"
    );
    Ok(duration)
}

fn socket_address(text: &str) -> Result<SocketAddr> {
    let mut addresses = std::net::ToSocketAddrs::to_socket_addrs(text).into_iter().flatten();
    addresses.next().context("expected an address and a port, such as 127.0.0.1:8080")
}

fn network(text: &str) -> Result<IpNet> {
    let text = text.trim();
    text.parse()
        .or_else(|_| text.parse::<IpAddr>().map(Into::into))
        .ok()
        .context("expected an address, or a network such as 10.0.0.0/8")
}
