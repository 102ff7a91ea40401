//! Runs a courier for each webhook, and for each tenant's devices, whose lease this node holds.

use crate::{
    model::{Result, WebhookId},
    outbound::{Follower, Leases, Work},
    push,
    service::node::{Node, Tenant},
    store::{Holder, Lease, Leased},
    webhooks::Courier,
};
use std::sync::Arc;

pub(super) async fn dispatch(node: Arc<Node>) {
    let [webhooks, devices] = [Leased::Webhooks, Leased::Push].map(|of| Leases::new(of, node.store.clone()));
    tokio::join!(
        webhooks.run(&node.stopping, &node.webhooks_changed, |lease, holder| serve_webhook(&node, lease, holder)),
        devices.run(&node.stopping, &node.devices_changed, |lease, _| serve_devices(&node, lease)),
    );
}

fn follow(node: &Node, tenant: &Tenant) -> Follower {
    Follower { store: node.store.clone(), hub: tenant.hub.clone(), stopping: node.stopping.clone() }
}

async fn serve_devices(node: &Node, lease: Lease) -> Result<Work> {
    let tenant = node.tenant(&lease.tenant_id).await?;
    let (key, log, providers) = (tenant.key, follow(node, &tenant), tenant.push.clone());
    let terms = Box::new(move || tenant.policy().terms.clone());
    Ok(Box::pin(push::Courier { tenant: key, log, providers, terms }.run()))
}

async fn serve_webhook(node: &Node, lease: Lease, holder: Holder) -> Result<Work> {
    let log = follow(node, &*node.tenant(&lease.tenant_id).await?);
    Ok(Box::pin(Courier { webhook: WebhookId(lease.id), holder, log, sender: node.sender.clone() }.run()))
}
