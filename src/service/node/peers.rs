//! Handles the messages that other nodes send through Redis. Each belongs to one tenant (app on the hub), and its topic
//! says which part of that tenant gets it.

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
            // Delivering a batch of events to many clients can be slow, so other tenants get a turn in between.
            yield_now().await;
        }
    }
}

fn handle(tenant: Arc<Tenant>, envelope: &Envelope) {
    let sender = envelope.header.sender;
    // The payload is `None` if this node cannot decrypt it, or if it is addressed to another node.
    let payload = tenant.cluster.as_ref().and_then(|cluster| cluster.open(envelope));
    match (envelope.header.topic, payload) {
        // Another node has stored a batch of events, which this node's clients must get too.
        (Topic::Log, Some(payload)) => {
            tenant.writer.note_write_by(sender);
            tenant.feed.offer_encoded(&payload);
        }
        // The batch is also in the database, so the feed is told to look for it there.
        (Topic::Log, None) => tenant.feed.suspect_gap(),
        // This is a forwarded write, or its result.
        (Topic::Writer, Some(payload)) => tenant.writer.receive(sender, &payload),
        // A signal reports typing or presence.
        (Topic::Signal, Some(payload)) => tenant.receive_signal(sender, &payload),
        // The tenant's settings have changed.
        (Topic::Policy, _) => {
            tokio::spawn(async move {
                let mut db = tenant.store.reader().await?;
                tenant.reload(&mut db).await
            });
        }
        // A probe only tests the link to Redis, and any other message is of no use without its payload.
        (Topic::Probe, _) | (_, None) => {}
    }
}
