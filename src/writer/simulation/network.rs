//! The simulation's fake Redis, which delays, drops and repeats what the writers send each other.

use parking_lot::Mutex;
use std::{collections::BTreeMap, time::Duration};
use tokio::{
    sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
    time::{Instant, sleep, sleep_until},
};

#[derive(Clone)]
pub enum Packet {
    Batch,
    Message(Vec<u8>),
}

/// A packet with its sender's name.
type Envelope = (String, Packet);

#[derive(Default)]
pub struct Network(Mutex<BTreeMap<String, Subscriber>>);

struct Subscriber {
    inbox: UnboundedSender<Envelope>,
    /// The packets on their way to the inbox, each with its time of arrival.
    wire: UnboundedSender<(Instant, Envelope)>,
}

impl Network {
    pub fn join(&self, name: &str) -> UnboundedReceiver<Envelope> {
        let (inbox, received) = unbounded_channel();
        let (wire, mut on_the_wire) = unbounded_channel();
        self.0.lock().insert(name.into(), Subscriber { inbox: inbox.clone(), wire });
        tokio::spawn(async move {
            while let Some((arrival, envelope)) = on_the_wire.recv().await {
                sleep_until(arrival).await;
                _ = inbox.send(envelope);
            }
        });
        received
    }

    pub fn names(&self) -> Vec<String> {
        self.0.lock().keys().cloned().collect()
    }

    pub fn send_in_order(&self, sender: &str, reader: &str, packet: Packet, delay: Duration) {
        _ = self.0.lock()[reader].wire.send((Instant::now() + delay, (sender.into(), packet)));
    }

    pub fn send_out_of_order(&self, sender: &str, reader: &str, packet: Packet, delay: Duration) {
        let inbox = self.0.lock()[reader].inbox.clone();
        let envelope = (sender.into(), packet);
        tokio::spawn(async move {
            sleep(delay).await;
            _ = inbox.send(envelope);
        });
    }
}
