//! Runs a courier for each webhook, and for each tenant's devices, whose lease this node holds.

use crate::{
    model::{Result, WebhookId},
    outbound::{LeasedJob, Leases, LogTail},
    push,
    service::node::{Node, Tenant},
    store::{Holder, Lease, Leased},
    webhooks::WebhookDispatcher,
};
use std::sync::Arc;

pub(super) async fn dispatch(node: Arc<Node>) {
    let [webhooks, devices] = [Leased::Webhooks, Leased::Push].map(|of| Leases::new(of, node.store.clone()));
    tokio::join!(
        webhooks.run(&node.stopping, &node.webhooks_changed, |lease, holder| serve_webhook(&node, lease, holder)),
        devices.run(&node.stopping, &node.devices_changed, |lease, _| serve_devices(&node, lease)),
    );
}

fn follow(node: &Node, tenant: &Tenant) -> LogTail {
    LogTail { store: node.store.clone(), fanout: tenant.fanout.clone(), stopping: node.stopping.clone() }
}

async fn serve_devices(node: &Node, lease: Lease) -> Result<LeasedJob> {
    let tenant = node.tenant(&lease.tenant_id).await?;
    let key = tenant.key;
    let log = follow(node, &tenant);
    let providers = tenant.push.clone();
    let terms = Box::new(move || tenant.policy().terms.clone());
    Ok(Box::pin(push::PushDispatcher { tenant: key, log, providers, terms }.run()))
}

async fn serve_webhook(node: &Node, lease: Lease, holder: Holder) -> Result<LeasedJob> {
    let log = follow(node, &*node.tenant(&lease.tenant_id).await?);
    Ok(Box::pin(WebhookDispatcher { webhook: WebhookId(lease.id), holder, log, sender: node.sender.clone() }.run()))
}
