//! Keeps the node's two connections to Redis alive: one that subscribes, and one for commands.
//!
//! A link can stall without closing, so the node publishes probes to itself, and connects again when they stop coming
//! back. A server that has been demoted to a replica still echoes them, but passes nothing on to the other nodes. So
//! the node also keeps asking for the server's role.

use super::{Cluster, CountingMethod, Envelope, Topic, address::at_other_address, outgoing::Publication};
use crate::{metrics::METRICS, model::TenantKey};
use anyhow::{Context, Result, bail};
use futures_util::{StreamExt, stream::FuturesOrdered};
use redis::{
    AsyncConnectionConfig, Client, ConnectionInfo, RedisResult, Value,
    aio::{MultiplexedConnection, PubSub},
};
use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};
use tokio::{
    sync::mpsc::UnboundedReceiver,
    time::{Instant, MissedTickBehavior, interval, sleep, timeout, timeout_at},
};

const PROBE_EVERY: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_millis(250);
const CHECK_SERVER_EVERY: Duration = Duration::from_secs(1);
/// Messages are sent in groups (pipelines), of which this many may be waiting for Redis's answer. If each had to wait
/// for the one before, it would be delayed by a round trip.
const MOST_UNCONFIRMED: usize = 8;
const MESSAGES_PER_PIPELINE: usize = 64;
const DEMOTED: &str = "it is a replica; TIDINGS_REDIS_URL must lead to the primary, or name its sentinels";

/// Publishes what is queued, and calls `receive` with other nodes' messages. It connects again after any failure.
pub async fn maintain(
    cluster: Arc<Cluster>,
    mut publications: UnboundedReceiver<Publication>,
    receive: impl Fn(Envelope),
) {
    let mut last_error = String::new();
    loop {
        let Err(error) = run_link(&cluster, &mut publications, &receive).await;
        *cluster.commands.write() = None;
        cluster.links_lost.fetch_add(1, Ordering::Relaxed);

        // While Redis stays away for the same reason, that is logged only once.
        let error = format!("{error:#}");
        let was_healthy = cluster.set_healthy(false);
        if was_healthy || error != last_error {
            tracing::warn!(error, "Redis is away; events travel through the database meanwhile");
        }
        last_error = error;

        // Queued messages are dropped. The other nodes find stored events in the database.
        while publications.try_recv().is_ok() {
            METRICS.redis_dropped.inc();
        }
        sleep(RETRY_AFTER).await;
    }
}

/// Connects once, and returns only when that link has failed.
async fn run_link(
    cluster: &Cluster,
    publications: &mut UnboundedReceiver<Publication>,
    receive: &impl Fn(Envelope),
) -> Result<std::convert::Infallible> {
    let server = cluster.address.find().await?;
    let (subscriber, commands) =
        timeout(TIMEOUT, connect(cluster, server)).await.context("connecting took too long")??;
    check_server(cluster, &mut commands.clone()).await?;
    let checking = async {
        loop {
            sleep(CHECK_SERVER_EVERY).await;
            check_server(cluster, &mut commands.clone()).await?;
        }
    };
    tokio::select! {
        failure = listen(cluster, subscriber, receive) => failure,
        failure = publish(cluster, commands.clone(), publications) => failure,
        failure = checking => failure,
    }
}

/// Opens both connections. On a Redis Cluster, it follows the redirect to the server that holds this installation's keys.
async fn connect(cluster: &Cluster, server: ConnectionInfo) -> Result<(PubSub, MultiplexedConnection)> {
    let config = AsyncConnectionConfig::new().set_response_timeout(Some(TIMEOUT));
    let mut client = Client::open(server.clone())?;
    let mut commands = client.get_multiplexed_async_connection_with_config(&config).await?;
    if let Err(error) = cluster.find_counting_method(&mut commands).await
        && let Some((address, _)) = error.redirect_node()
    {
        let (host, port) = address.rsplit_once(':').context("a redirect names no port")?;
        client = Client::open(at_other_address(&server, host, port.parse()?))?;
        commands = client.get_multiplexed_async_connection_with_config(&config).await?;
    }
    let mut subscriber = client.get_async_pubsub().await?;
    let refused = "cannot subscribe; the user of TIDINGS_REDIS_URL needs SUBSCRIBE and PUBLISH on tidings:*";
    for channel in [cluster.channel(Some(&cluster.node)), cluster.channel(None)] {
        subscriber.subscribe(channel).await.context(refused)?;
    }
    Ok((subscriber, commands))
}

/// Fails if the server is a replica. Otherwise it makes the connection available to the node, and records how the
/// server lets it count calls for rate limits.
async fn check_server(cluster: &Cluster, commands: &mut MultiplexedConnection) -> Result<()> {
    // A replica says so when asked for its role, and also refuses writes. Both are checked, since the server's access
    // rules may forbid either command.
    let role: Vec<Value> = redis::cmd("ROLE").query_async(commands).await.unwrap_or_default();
    let is_replica = role.first() == Some(&Value::BulkString(b"slave".into()));
    let (method, cause) = match cluster.find_counting_method(commands).await {
        Err(error) if error.code() == Some("READONLY") => bail!(DEMOTED),
        _ if is_replica => bail!(DEMOTED),
        found => found?,
    };

    let previous = cluster.commands.write().replace((commands.clone(), method));
    if previous.is_some_and(|(_, previous_method)| previous_method == method) {
        return Ok(());
    }
    match method {
        // This is the best method, so there is nothing to warn of.
        CountingMethod::ByScript => {}
        CountingMethod::InWindows => tracing::warn!(
            cause,
            "Redis refuses EVAL, so the nodes share rate limits in fixed windows; allow the user of \
            TIDINGS_REDIS_URL to use EVAL, TIME, GET and SET"
        ),
        CountingMethod::Refused => tracing::warn!(
            cause,
            "Redis refuses to count, so rate limits count per node; it needs free memory, and the user of \
            TIDINGS_REDIS_URL needs EVAL, TIME, GET and SET, or INCR, PTTL and PEXPIRE, on tidings:*"
        ),
    }
    Ok(())
}

/// Calls `receive` with each message from another node. Fails when this node's own probes stop coming back.
async fn listen<T>(cluster: &Cluster, subscriber: PubSub, receive: &impl Fn(Envelope)) -> Result<T> {
    let mut messages = subscriber.into_on_message();
    let mut deadline = Instant::now() + TIMEOUT;
    loop {
        let message = timeout_at(deadline, messages.next()).await.context("probes do not come back")?;
        let message = message.context("the subscription was closed")?;
        let Some(envelope) = Envelope::parse(message.get_payload_bytes()) else { continue };
        if envelope.header.sender == cluster.node {
            deadline = Instant::now() + TIMEOUT;
            if cluster.set_healthy(true) {
                tracing::info!("connected to Redis");
            }
        } else {
            receive(envelope);
        }
    }
}

/// Sends the queued messages and regular probes, until Redis fails to take one.
async fn publish<T>(
    cluster: &Cluster,
    commands: MultiplexedConnection,
    publications: &mut UnboundedReceiver<Publication>,
) -> Result<T> {
    let mut probes = interval(PROBE_EVERY);
    probes.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut unconfirmed = FuturesOrdered::new();
    let mut due = Vec::new();
    loop {
        let mut pipeline = redis::pipe();
        let has_room = unconfirmed.len() < MOST_UNCONFIRMED;
        tokio::select! {
            biased;
            Some(answer) = unconfirmed.next() => {
                RedisResult::context(answer, "cannot PUBLISH")?;
                continue;
            }
            _ = probes.tick(), if has_room => {
                let probe = cluster.seal(Topic::Probe, TenantKey(0), None, b"").context("cannot seal a probe")?;
                pipeline.publish(cluster.channel(None), probe).ignore();
            }
            // This fills `due`, which is sent below.
            _ = publications.recv_many(&mut due, MESSAGES_PER_PIPELINE), if has_room => {}
        }
        for Publication { node, envelope, .. } in due.drain(..) {
            pipeline.publish(cluster.channel(node.as_deref()), envelope).ignore();
        }
        let mut commands = commands.clone();
        unconfirmed.push_back(async move { pipeline.exec_async(&mut commands).await });
    }
}
