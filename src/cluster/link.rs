//! Keeps the two connections to Redis alive. A link can stall without closing, so the node publishes
//! probes to itself, and rebuilds both connections when they stop coming back. A demoted server still echoes
//! them, and passes nothing on to its primary, so the node also asks for the server's role.

use super::{Cluster, Counting, Heard, Topic, address::moved, outgoing::Publication};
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
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_millis(250);
const CHECK_EVERY: Duration = Duration::from_secs(1);
const UNCONFIRMED: usize = 8;
const DEMOTED: &str = "it is a replica; TIDINGS_REDIS_URL must lead to the primary, or name its sentinels";

pub async fn maintain(cluster: Arc<Cluster>, mut publications: UnboundedReceiver<Publication>, hear: impl Fn(Heard)) {
    let mut told = String::new();
    loop {
        let Err(error) = session(&cluster, &mut publications, &hear).await;
        *cluster.commands.write() = None;
        cluster.links_lost.fetch_add(1, Ordering::Relaxed);
        let error = format!("{error:#}");
        if cluster.set_healthy(false) | (std::mem::replace(&mut told, error.clone()) != error) {
            tracing::warn!(error, "Redis is away; events travel through the database meanwhile");
        }
        while publications.try_recv().is_ok() {
            METRICS.redis_dropped.inc();
        }
        sleep(RETRY_AFTER).await;
    }
}

async fn session(
    cluster: &Cluster,
    publications: &mut UnboundedReceiver<Publication>,
    hear: &impl Fn(Heard),
) -> Result<std::convert::Infallible> {
    let server = cluster.address.find().await?;
    let (subscriber, commands) =
        timeout(PATIENCE, connect(cluster, server)).await.context("connecting took too long")??;
    check(cluster, &mut commands.clone()).await?;
    let checking = async {
        loop {
            sleep(CHECK_EVERY).await;
            check(cluster, &mut commands.clone()).await?;
        }
    };
    tokio::select! {
        failure = listen(cluster, subscriber, hear) => failure,
        failure = publish(cluster, commands.clone(), publications) => failure,
        failure = checking => failure,
    }
}

/// On a Redis Cluster, it goes on to the server that holds this installation's keys.
async fn connect(cluster: &Cluster, server: ConnectionInfo) -> Result<(PubSub, MultiplexedConnection)> {
    let patient = AsyncConnectionConfig::new().set_response_timeout(Some(PATIENCE));
    let mut client = Client::open(server.clone())?;
    let mut commands = client.get_multiplexed_async_connection_with_config(&patient).await?;
    if let Some((address, _)) =
        cluster.find_counting(&mut commands).await.err().as_ref().and_then(|it| it.redirect_node())
    {
        let (host, port) = address.rsplit_once(':').context("a redirect names no port")?;
        client = Client::open(moved(&server, host, port.parse()?))?;
        commands = client.get_multiplexed_async_connection_with_config(&patient).await?;
    }
    let mut subscriber = client.get_async_pubsub().await?;
    let refused = "cannot subscribe; the user of TIDINGS_REDIS_URL needs SUBSCRIBE and PUBLISH on tidings:*";
    for channel in [cluster.channel(Some(&cluster.node)), cluster.channel(None)] {
        subscriber.subscribe(channel).await.context(refused)?;
    }
    Ok((subscriber, commands))
}

/// Fails on a server that is no primary, and notes how it lets the nodes count.
async fn check(cluster: &Cluster, commands: &mut MultiplexedConnection) -> Result<()> {
    // Either sign may be hidden by the server's rules.
    let role: Vec<Value> = redis::cmd("ROLE").query_async(commands).await.unwrap_or_default();
    let (counting, cause) = match cluster.find_counting(commands).await {
        Err(error) if error.code() == Some("READONLY") => bail!(DEMOTED),
        _ if role.first() == Some(&Value::BulkString(b"slave".into())) => bail!(DEMOTED),
        counting => counting?,
    };
    let before = cluster.commands.write().replace((commands.clone(), counting)).map(|(_, before)| before);
    match counting {
        _ if before == Some(counting) => {}
        Counting::ByScript => {}
        Counting::InWindows => tracing::warn!(
            cause,
            "Redis refuses EVAL, so the nodes share rate limits in fixed windows; allow the user of \
            TIDINGS_REDIS_URL to use EVAL, TIME, GET and SET"
        ),
        Counting::Refused => tracing::warn!(
            cause,
            "Redis refuses to count, so rate limits count per node; it needs free memory, and the user of \
            TIDINGS_REDIS_URL needs EVAL, TIME, GET and SET, or INCR, PTTL and PEXPIRE, on tidings:*"
        ),
    }
    Ok(())
}

async fn listen<T>(cluster: &Cluster, subscriber: PubSub, hear: &impl Fn(Heard)) -> Result<T> {
    let mut messages = subscriber.into_on_message();
    let mut deadline = Instant::now() + PATIENCE;
    loop {
        let message = timeout_at(deadline, messages.next()).await.context("probes do not come back")?;
        let message = message.context("the subscription was closed")?;
        let Some(heard) = Heard::open(message.get_payload_bytes()) else { continue };
        if heard.node == cluster.node {
            deadline = Instant::now() + PATIENCE;
            if cluster.set_healthy(true) {
                tracing::info!("connected to Redis");
            }
        } else {
            hear(heard);
        }
    }
}

async fn publish<T>(
    cluster: &Cluster,
    commands: MultiplexedConnection,
    publications: &mut UnboundedReceiver<Publication>,
) -> Result<T> {
    let mut probes = interval(PROBE_EVERY);
    probes.set_missed_tick_behavior(MissedTickBehavior::Delay);
    // Waiting for each answer would add a round trip to whatever comes next.
    let mut unconfirmed = FuturesOrdered::new();
    let mut due = Vec::new();
    loop {
        let mut pipeline = redis::pipe();
        let has_room = unconfirmed.len() < UNCONFIRMED;
        tokio::select! {
            biased;
            Some(answer) = unconfirmed.next() => {
                RedisResult::context(answer, "cannot PUBLISH")?;
                continue;
            }
            _ = probes.tick(), if has_room => {
                let probe = cluster.envelope(Topic::Probe, TenantKey(0), b"");
                pipeline.publish(cluster.channel(None), probe).ignore();
            }
            _ = publications.recv_many(&mut due, 64), if has_room => {}
        }
        for Publication { node, envelope, .. } in due.drain(..) {
            pipeline.publish(cluster.channel(node.as_deref()), envelope).ignore();
        }
        let mut commands = commands.clone();
        unconfirmed.push_back(async move { pipeline.exec_async(&mut commands).await });
    }
}
