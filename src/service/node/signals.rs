//! How typing and presence spread. They travel over Redis, never touch the log, and may be lost.

use super::{Node, Tenant};
use crate::{
    cluster::Topic,
    fanout::{Frame, Gossip, Watch},
    model::{ConversationId, LiveFrame, Result, UserId},
    store::Db,
};
use serde::{Deserialize, Serialize};
use std::{sync::Arc, time::Duration};

const PAIRS_AT_ONCE: usize = 1024;
/// A node that is stopping waits this long for a stalled Redis. After that its users run out on the other nodes.
const FAREWELL_PATIENCE: Duration = Duration::from_secs(1);

/// What travels between nodes, sealed.
#[derive(Serialize, Deserialize)]
pub(in crate::service) enum Signal {
    Typing(ConversationId, UserId),
    Presence(Gossip),
}

/// Tells the other nodes who came and left. It waits for room in the queue to Redis, so that no tenant is left out.
pub(in crate::service) async fn gossip(node: &Node) -> Result<()> {
    for tenant in node.active_tenants() {
        tenant.note_movers();
        let link = node.cluster.as_ref().and_then(|cluster| cluster.link());
        let gossip = tenant.presence.lock().gossip(link);
        if let (Some(gossip), Some(cluster)) = (gossip, &node.cluster) {
            let sealed = tenant.seal_signal(&Signal::Presence(gossip))?;
            cluster.publish_when_room(Topic::Signal, tenant.key, sealed).await;
        }
    }
    Ok(())
}

/// Tells the watchers on this node what changed.
pub(in crate::service) async fn spread_news(node: &Node) -> Result<()> {
    for tenant in node.active_tenants() {
        // Gossip may be waiting for Redis, and this node's own users must show meanwhile.
        tenant.note_movers();
        let news = tenant.presence.lock().take_news();
        for chunk in news.chunks(PAIRS_AT_ONCE) {
            if let Err(error) = async { tenant.tell(node.store.reader().await?, chunk).await }.await {
                tenant.presence.lock().take_back(news);
                return Err(error);
            }
        }
    }
    Ok(())
}

pub(in crate::service) async fn store_last_seen(node: &Node) -> Result<()> {
    for tenant in node.active_tenants() {
        let seen = tenant.presence.lock().take_seen();
        if !seen.is_empty() {
            node.store.writer().await?.record_last_seen(tenant.key, seen).await?;
        }
    }
    Ok(())
}

/// Lets the other nodes know at once that this one's users are gone.
pub(super) async fn take_leave(node: &Node) {
    _ = tokio::time::timeout(FAREWELL_PATIENCE, gossip(node)).await;
    _ = store_last_seen(node).await;
    if node.redis_is_healthy() == Some(true) {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

impl Tenant {
    pub(super) fn hear_signal(&self, node: &str, sealed: &[u8]) {
        let json = self.store.keys().open(&self.signal_owner(), sealed).unwrap_or_default();
        match serde_json::from_slice(&json) {
            Ok(Signal::Typing(conversation, user)) => self.show_typing(conversation, &user),
            Ok(Signal::Presence(gossip)) => self.presence.lock().hear(node, gossip),
            Err(_) => {}
        }
    }

    pub(in crate::service) fn signal(&self, signal: &Signal) {
        if let Some(cluster) = &self.cluster
            && let Ok(sealed) = self.seal_signal(signal)
        {
            cluster.publish(Topic::Signal, self.key, sealed);
        }
    }

    fn seal_signal(&self, signal: &Signal) -> Result<Vec<u8>> {
        self.store.keys().seal_json(&self.signal_owner(), signal)
    }

    fn signal_owner(&self) -> Vec<u8> {
        format!("signal {}", self.key.0).into_bytes()
    }

    pub(in crate::service) fn show_typing(&self, conversation_id: ConversationId, user_id: &UserId) {
        self.fanout.show_to_others(
            conversation_id,
            user_id,
            &Frame::json(&LiveFrame::Typing { conversation_id, user_id }),
        );
    }

    pub(in crate::service) fn note_movers(&self) {
        let mut presence = self.presence.lock();
        presence.note_here(self.fanout.take_movers());
    }

    /// Who may see whom is checked each time, since it can change while a watch lasts. Gives the indexes of those who may.
    pub(in crate::service) async fn tell(&self, mut db: Db, news: &[(Arc<Watch>, UserId)]) -> Result<Vec<usize>> {
        let pairs: Vec<_> = news.iter().map(|(watch, user)| (&watch.watcher, user)).collect();
        let mut visible = db.visible_presence(self.key, &pairs).await?;
        visible.sort_unstable();
        let presence = self.presence.lock();
        visible.iter().for_each(|&(index, last_seen)| presence.tell(&news[index].0, &news[index].1, last_seen));
        Ok(visible.into_iter().map(|(index, _)| index).collect())
    }
}
