//! What a tenant does with the messages of other nodes.

use super::tenant::Tenant;
use crate::{
    cluster::{Received, Topic},
    writer::NodeHost,
};
use std::sync::{Arc, Weak};
use tokio::{sync::mpsc::UnboundedReceiver, task::yield_now};

/// Handles the tenant's inbox in order, for as long as the tenant lives.
pub(super) async fn listen(tenant: Weak<Tenant>, mut inbox: UnboundedReceiver<Received>) {
    while let Some(received) = inbox.recv().await {
        let Some(tenant) = tenant.upgrade() else { return };
        handle(tenant, &received);
        if received.topic == Topic::Log && !inbox.is_empty() {
            // A batch can take long to fan out, and other tenants need their turn.
            yield_now().await;
        }
    }
}

fn handle(tenant: Arc<Tenant>, Received { topic, node, payload, .. }: &Received) {
    match topic {
        Topic::Log => {
            tenant.writer.note_write_by(node);
            tenant.feed.offer_sealed(payload);
        }
        Topic::Writer => {
            let own_name = tenant.cluster.as_ref().map_or("", |cluster| cluster.node());
            if let Some(message) = NodeHost::open_message(&tenant.store, tenant.key, own_name, payload) {
                tenant.writer.receive(node, &message);
            }
        }
        Topic::Signal => tenant.hear_signal(node, payload),
        Topic::Policy => _ = tokio::spawn(async move { tenant.reload(&mut tenant.store.reader().await?).await }),
        Topic::Probe => {}
    }
}
