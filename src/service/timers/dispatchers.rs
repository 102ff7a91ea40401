//! Runs the dispatchers, which follow a tenant's log and send its events out: one for each webhook, and one for the
//! pushes of each tenant with devices. A dispatcher must run on only one node, so a node starts it only while it holds
//! that dispatcher's lease in the database.

use crate::{
    model::{Result, WebhookId},
    outbound::{HeldLease, LeasedJob, Leases, LogTail},
    push,
    service::node::{Node, Tenant},
    store::LeasedTable,
    webhooks::{LeasedWebhook, WebhookDispatcher},
};
use std::sync::Arc;

/// Competes for leases until the node stops, and runs a dispatcher under each that it gets.
pub(super) async fn run(node: Arc<Node>) {
    let webhook_leases = Leases::new(LeasedTable::Webhooks, node.store.clone());
    let push_leases = Leases::new(LeasedTable::Push, node.store.clone());
    tokio::join!(
        webhook_leases.run(&node.stopping, &node.webhooks_changed, |lease| webhook_job(&node, lease)),
        push_leases.run(&node.stopping, &node.devices_changed, |lease| push_job(&node, lease)),
    );
}

fn log_tail(node: &Node, tenant: &Tenant) -> LogTail {
    LogTail { store: node.store.clone(), fanout: tenant.fanout.clone(), stopping: node.stopping.clone() }
}

async fn push_job(node: &Node, lease: HeldLease) -> Result<LeasedJob> {
    let tenant = node.tenant(&lease.tenant_id).await?;
    let dispatcher = push::PushDispatcher {
        tenant: tenant.key,
        log: log_tail(node, &tenant),
        providers: tenant.push.clone(),
        chat_policy: Box::new(move || tenant.policy().chat_policy.clone()),
    };
    Ok(Box::pin(dispatcher.run(lease.revision)))
}

async fn webhook_job(node: &Node, lease: HeldLease) -> Result<LeasedJob> {
    let tenant = node.tenant(&lease.tenant_id).await?;
    let leased = LeasedWebhook {
        id: WebhookId(lease.id),
        holder: lease.holder,
        saves: lease.revision,
        log: log_tail(node, &tenant),
        client: node.sender.clone(),
    };
    Ok(Box::pin(WebhookDispatcher::new(leased).run()))
}
