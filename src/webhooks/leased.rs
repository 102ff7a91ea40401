//! A webhook that this node serves, because it holds the webhook's lease (the exclusive right to do so).

use crate::{
    model::{Result, Webhook, WebhookId},
    outbound::{GuardedClient, LogTail},
    store::Holder,
};
use std::sync::Arc;
use tokio::sync::watch;

/// What the node needs to serve one webhook.
pub struct LeasedWebhook {
    pub id: WebhookId,
    /// This identifies the node as the lease's holder.
    pub holder: Holder,
    /// This follows the `saves` counter of the webhook's row, as of the lease's last renewal.
    pub saves: watch::Receiver<i64>,
    pub log: LogTail,
    pub client: Arc<GuardedClient>,
}

impl LeasedWebhook {
    /// Returns `None` if the webhook has been deleted, or another node holds its lease.
    pub(super) async fn load(&self) -> Result<Option<Webhook>> {
        self.log.store.reader().await?.leased_webhook(self.id, self.holder).await
    }
}
