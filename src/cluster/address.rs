//! Finds the Redis server to talk to. The URL names either that server, or some sentinels: Redis's monitors, which know
//! which server is the primary at the moment.

use anyhow::{Context, Result, bail};
use redis::{
    Client, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, RedisConnectionInfo, RedisResult, io::tcp::TcpSettings,
};
use std::time::Duration;
use tokio::time::timeout;

const SENTINEL_TIMEOUT: Duration = Duration::from_secs(1);
const DEFAULT_SENTINEL_PORT: u16 = 26379;

pub enum RedisAddress {
    Server(ConnectionInfo),
    Sentinels { sentinels: Vec<ConnectionInfo>, service: String },
}

impl RedisAddress {
    /// Reads a usual Redis URL, or one that names sentinels: `redis+sentinel://:password@one:26379,two:26379/service`.
    pub fn parse(url: &str) -> Result<Self> {
        let Some((scheme, rest)) = url.split_once("+sentinel://") else {
            return Ok(Self::Server(connection_info(url)?));
        };
        // The login is `user:password@`, or empty.
        let login_length = rest.rfind('@').map_or(0, |at| at + 1);
        let (login, rest) = rest.split_at(login_length);
        let hosts_and_path = rest.split_once('/').filter(|(_, path)| !path.is_empty());
        let (hosts, path) = hosts_and_path.context("it must end in the name of the service, such as /mymaster")?;
        // A database's number may follow the service. Pub/sub has no use for it.
        let service = path.split('/').next().unwrap_or(path);

        let mut sentinels = Vec::new();
        for host in hosts.split(',') {
            // An IPv6 address holds colons too, within its brackets.
            let has_port = host.contains(':') && !host.ends_with(']');
            let port = if has_port { String::new() } else { format!(":{DEFAULT_SENTINEL_PORT}") };
            sentinels.push(connection_info(&format!("{scheme}://{login}{host}{port}"))?);
        }
        Ok(Self::Sentinels { sentinels, service: service.into() })
    }

    /// Returns the server. Sentinels are asked in turn, until one names it.
    pub async fn find(&self) -> Result<ConnectionInfo> {
        let (sentinels, service) = match self {
            Self::Server(server) => return Ok(server.clone()),
            Self::Sentinels { sentinels, service } => (sentinels, service),
        };
        let mut cause = String::new();
        for sentinel in sentinels {
            match timeout(SENTINEL_TIMEOUT, ask_for_primary(sentinel, service)).await {
                Ok(Ok(Some((host, port)))) => return Ok(at_other_address(sentinel, &host, port)),
                Ok(Ok(None)) => cause = "it knows no such service".into(),
                Ok(Err(error)) => cause = error.to_string(),
                Err(_) => cause = "it did not answer".into(),
            }
        }
        bail!("no sentinel names the primary of {service}; the last one: {cause}")
    }
}

fn connection_info(url: &str) -> RedisResult<ConnectionInfo> {
    let without_delay = TcpSettings::default().set_nodelay(true);
    Ok(url.into_connection_info()?.set_tcp_settings(without_delay))
}

/// The URL's password is that of the servers. A sentinel may have the same one or none, so both are tried.
async fn ask_for_primary(sentinel: &ConnectionInfo, service: &str) -> RedisResult<Option<(String, u16)>> {
    let ask_as = async |login: ConnectionInfo| {
        let mut connection = Client::open(login)?.get_multiplexed_async_connection().await?;
        redis::cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(service).query_async(&mut connection).await
    };
    let without_password = sentinel.clone().set_redis_settings(RedisConnectionInfo::default());
    match ask_as(without_password).await {
        Err(error) if error.code() == Some("NOAUTH") => ask_as(sentinel.clone()).await,
        answer => answer,
    }
}

/// Returns the same login and TLS settings with another address. An empty host means the same host.
pub fn at_other_address(server: &ConnectionInfo, new_host: &str, new_port: u16) -> ConnectionInfo {
    let mut address = server.addr().clone();
    if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } = &mut address {
        *port = new_port;
        if !new_host.is_empty() {
            *host = new_host.into();
        }
    }
    server.clone().set_addr(address)
}
