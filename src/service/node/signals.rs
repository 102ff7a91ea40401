//! Spreads signals, which are typing, presence and the counts of viewers, to this node's sockets and to the other nodes.
//!
//! Unlike events, signals are never written to the log, and may be lost.

use super::{Node, Tenant};
use crate::{
    cluster::Topic,
    fanout::{Frame, Gossip, OutdatedWatch},
    model::{ConversationId, Error, LiveFrame, Result, UserId},
    store::Db,
};
use serde::{Deserialize, Serialize};
use std::time::Duration;
use tokio::time::{sleep, timeout};

/// One query checks for this many pairs of users whether one may see the other.
const PAIRS_PER_QUERY: usize = 1024;
/// A node that is stopping waits this long for a stalled Redis. After that, its users expire on the other nodes.
const LAST_GOSSIP_TIMEOUT: Duration = Duration::from_secs(1);
/// A message that is queued for Redis needs about this long to leave the node.
const PUBLISHING_TIME: Duration = Duration::from_millis(50);

/// The payload of a message with [`Topic::Signal`], as JSON.
#[derive(Serialize, Deserialize)]
pub(in crate::service) enum Signal {
    Typing(ConversationId, UserId),
    Presence(Gossip),
    /// Lists every open group that has subscribed users on the sending node, with their number.
    Viewers(Vec<(ConversationId, usize)>),
}

/// Tells the other nodes who came and left. It waits for room in the queue to Redis, so that no tenant is left out.
pub(in crate::service) async fn gossip(node: &Node) -> Result<()> {
    for tenant in node.active_tenants() {
        tenant.update_presence();
        let link = node.cluster.as_ref().and_then(|cluster| cluster.link());
        let gossip = tenant.presence.lock().take_gossip(link);
        if let (Some(gossip), Some(cluster)) = (gossip, &node.cluster) {
            let payload = serde_json::to_vec(&Signal::Presence(gossip)).map_err(Error::internal)?;
            cluster.publish_when_room(Topic::Signal, tenant.key, &payload).await;
        }
    }
    Ok(())
}

/// Tells this node's sockets when a user whom they watch has come or gone. Each tenant's queries run in a task of their
/// own, so that no tenant waits for another's.
pub(in crate::service) async fn update_watchers(node: &Node) -> Result<()> {
    for tenant in node.active_tenants() {
        // The gossip may be waiting for Redis, and this node's own users must show meanwhile.
        tenant.update_presence();
        // While the tenant's last task runs, its changes gather for the next one.
        let Ok(updating) = tenant.updating_watchers.clone().try_lock_owned() else { continue };
        let outdated = tenant.presence.lock().take_outdated_watches();
        if outdated.is_empty() {
            continue;
        }

        tokio::spawn(node.stopping.clone().run_until_cancelled_owned(async move {
            if let Err(error) = update_watches(&tenant, &outdated).await {
                tenant.presence.lock().retry_later(outdated);
                // An outage of the database is logged once, elsewhere.
                if !tenant.store.is_down() {
                    tracing::warn!(%error, "cannot tell watchers");
                }
            }
            drop(updating);
        }));
    }
    Ok(())
}

async fn update_watches(tenant: &Tenant, outdated: &[OutdatedWatch]) -> Result<()> {
    for chunk in outdated.chunks(PAIRS_PER_QUERY) {
        let db = tenant.store.reader().await?;
        tenant.send_presence(db, chunk).await?;
    }
    Ok(())
}

/// Tells viewers, and the other nodes, how many are looking at each open group.
pub(in crate::service) async fn update_viewers(node: &Node) -> Result<()> {
    for tenant in node.active_tenants() {
        if let Some(counts) = tenant.fanout.update_viewers() {
            tenant.publish_signal(&Signal::Viewers(counts));
        }
    }
    Ok(())
}

pub(in crate::service) async fn store_last_seen(node: &Node) -> Result<()> {
    for tenant in node.active_tenants() {
        let last_seen = tenant.presence.lock().take_unsaved_last_seen();
        if !last_seen.is_empty() {
            node.store.writer().await?.record_last_seen(tenant.key, last_seen).await?;
        }
    }
    Ok(())
}

/// Lets the other nodes know at once that the users of this node, which is stopping, are gone.
pub(super) async fn announce_shutdown(node: &Node) {
    _ = timeout(LAST_GOSSIP_TIMEOUT, gossip(node)).await;
    _ = update_viewers(node).await;
    _ = store_last_seen(node).await;
    if node.redis_is_healthy() == Some(true) {
        sleep(PUBLISHING_TIME).await;
    }
}

impl Tenant {
    pub(super) fn receive_signal(&self, node: &str, payload: &[u8]) {
        match serde_json::from_slice(payload) {
            Ok(Signal::Typing(conversation, user)) => self.show_typing(conversation, &user),
            Ok(Signal::Presence(gossip)) => self.presence.lock().receive_gossip(node, gossip),
            Ok(Signal::Viewers(counts)) => self.fanout.receive_viewer_counts(node, counts),
            // A newer node may know more kinds of signal.
            Err(_) => {}
        }
    }

    /// Sends a signal to the other nodes, if there are any.
    pub(in crate::service) fn publish_signal(&self, signal: &Signal) {
        if let Some(cluster) = &self.cluster
            && let Ok(payload) = serde_json::to_vec(signal)
        {
            cluster.publish(Topic::Signal, self.key, &payload);
        }
    }

    /// Tells the conversation's other members on this node that the user is typing.
    pub(in crate::service) fn show_typing(&self, conversation_id: ConversationId, user_id: &UserId) {
        let frame = Frame::json(&LiveFrame::Typing { conversation_id, user_id });
        self.fanout.send_to_other_members(conversation_id, user_id, &frame);
    }

    /// Brings presence up to date with this node's connections.
    pub(in crate::service) fn update_presence(&self) {
        // The lock is taken first, so that two callers cannot apply their changes in the wrong order.
        let mut presence = self.presence.lock();
        presence.note_local_changes(self.fanout.take_presence_changes());
    }

    /// Sends each watch the state of its user, if the watcher may see that user. This is checked each time, since it can
    /// change while a watch lasts. Returns the indexes in `outdated` of those who may.
    pub(in crate::service) async fn send_presence(&self, mut db: Db, outdated: &[OutdatedWatch]) -> Result<Vec<usize>> {
        let pairs: Vec<_> = outdated.iter().map(|(watch, user)| (&watch.watcher, user)).collect();
        let mut visible = db.visible_presence(self.key, &pairs).await?;
        visible.sort_unstable();

        let presence = self.presence.lock();
        for &(index, last_seen) in &visible {
            let (watch, user) = &outdated[index];
            presence.send(watch, user, last_seen);
        }
        Ok(visible.into_iter().map(|(index, _)| index).collect())
    }
}
