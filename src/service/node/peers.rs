//! Hands each message from another node to the part of the tenant that it is for.

use super::tenant::Tenant;
use crate::cluster::{Envelope, QueuedEnvelope, Topic};
use std::sync::{Arc, Weak};
use tokio::{sync::mpsc::UnboundedReceiver, task::yield_now};

/// Handles the tenant's inbox in order, for as long as the tenant lives.
pub(super) async fn listen(tenant: Weak<Tenant>, mut inbox: UnboundedReceiver<QueuedEnvelope>) {
    while let Some(received) = inbox.recv().await {
        let Some(tenant) = tenant.upgrade() else { return };
        let Some(envelope) = Envelope::parse(&received.bytes) else { continue };
        handle(tenant, &envelope);
        if envelope.header.topic == Topic::Log && !inbox.is_empty() {
            // A batch can take long to fan out, and other tenants need their turn.
            yield_now().await;
        }
    }
}

fn handle(tenant: Arc<Tenant>, envelope: &Envelope) {
    let sender = envelope.header.sender;
    let payload = tenant.cluster.as_ref().and_then(|cluster| cluster.open(envelope));
    match (envelope.header.topic, payload) {
        (Topic::Log, Some(payload)) => {
            tenant.writer.note_write_by(sender);
            tenant.feed.offer_encoded(&payload);
        }
        // The batch is in the database, even if this node cannot read it from Redis.
        (Topic::Log, None) => tenant.feed.suspect_gap(),
        (Topic::Writer, Some(payload)) => tenant.writer.receive(sender, &payload),
        (Topic::Signal, Some(payload)) => tenant.receive_signal(sender, &payload),
        (Topic::Policy, _) => {
            tokio::spawn(async move {
                let mut db = tenant.store.reader().await?;
                tenant.reload(&mut db).await
            });
        }
        (Topic::Probe, _) | (_, None) => {}
    }
}
