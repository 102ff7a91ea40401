//! Keeps the two connections to Redis alive. A link can stall without closing, so the node publishes
//! probes to itself, and rebuilds both connections when they stop coming back.

use super::{Cluster, Heard, Publication, Topic};
use crate::model::TenantKey;
use anyhow::{Context, Result};
use futures_util::StreamExt;
use redis::{
    AsyncConnectionConfig,
    aio::{MultiplexedConnection, PubSub},
};
use std::{sync::Arc, time::Duration};
use tokio::{
    sync::mpsc::Receiver,
    time::{Instant, MissedTickBehavior, interval, sleep, timeout, timeout_at},
};

const PROBE_EVERY: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_millis(250);

pub async fn maintain(cluster: Arc<Cluster>, mut publications: Receiver<Publication>, hear: impl Fn(Heard)) {
    let mut is_first = true;
    loop {
        let Err(error) = session(&cluster, &mut publications, &hear).await;
        *cluster.commands.write() = None;
        if cluster.set_healthy(false) | std::mem::take(&mut is_first) {
            tracing::warn!(error = format!("{error:#}"), "Redis is away; events travel through the database meanwhile");
        }
        while publications.try_recv().is_ok() {}
        sleep(RETRY_AFTER).await;
    }
}

async fn session(
    cluster: &Cluster,
    publications: &mut Receiver<Publication>,
    hear: &impl Fn(Heard),
) -> Result<std::convert::Infallible> {
    let (subscriber, commands) = timeout(PATIENCE, connect(cluster)).await.context("connecting took too long")??;
    *cluster.commands.write() = Some(commands.clone());
    tokio::select! {
        failure = listen(cluster, subscriber, hear) => failure,
        failure = publish(cluster, commands, publications) => failure,
    }
}

async fn connect(cluster: &Cluster) -> Result<(PubSub, MultiplexedConnection)> {
    let mut subscriber = cluster.client.get_async_pubsub().await?;
    subscriber.psubscribe(format!("{}*", cluster.prefix)).await?;
    let patient = AsyncConnectionConfig::new().set_response_timeout(Some(PATIENCE));
    Ok((subscriber, cluster.client.get_multiplexed_async_connection_with_config(&patient).await?))
}

async fn listen<T>(cluster: &Cluster, subscriber: PubSub, hear: &impl Fn(Heard)) -> Result<T> {
    let mut messages = subscriber.into_on_message();
    let mut deadline = Instant::now() + PATIENCE;
    loop {
        let message = timeout_at(deadline, messages.next()).await.context("probes do not come back")?;
        let message = message.context("the subscription was closed")?;
        let mut name = message.get_channel_name().strip_prefix(&cluster.prefix).unwrap_or_default().split(':');
        let (Some(topic), Some(Ok(tenant)), Some(node)) = (name.next(), name.next().map(str::parse), name.next())
        else {
            continue;
        };
        if node == cluster.node {
            deadline = Instant::now() + PATIENCE;
            if cluster.set_healthy(true) {
                tracing::info!("connected to Redis");
            }
        } else if let Ok(topic) = topic.parse() {
            hear(Heard { topic, tenant: TenantKey(tenant), node, payload: message.get_payload_bytes() });
        }
    }
}

async fn publish<T>(
    cluster: &Cluster,
    mut commands: MultiplexedConnection,
    publications: &mut Receiver<Publication>,
) -> Result<T> {
    let mut probes = interval(PROBE_EVERY);
    probes.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut due = Vec::new();
    loop {
        tokio::select! {
            _ = publications.recv_many(&mut due, 64) => {}
            _ = probes.tick() => due.push(Publication { channel: cluster.channel(Topic::Probe, TenantKey(0)), payload: Vec::new() }),
        }
        let mut pipeline = redis::pipe();
        for Publication { channel, payload } in due.drain(..) {
            pipeline.publish(channel, payload).ignore();
        }
        pipeline.exec_async(&mut commands).await?;
    }
}
