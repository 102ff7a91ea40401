//! One simulated user of yardstick. It owns the WebSocket, leaves the meaning of frames to a protocol adapter, and
//! reports each ack and delivery to the ledger.

use crate::{
    body,
    ledger::Ledger,
    protocol::{Event, Protocol},
};
use anyhow::{Context, Result, bail};
use futures_util::{SinkExt, StreamExt};
use std::{cell::RefCell, net::SocketAddr};
use tokio::{net::TcpStream, sync::mpsc::UnboundedReceiver};
use tokio_tungstenite::{
    WebSocketStream, client_async_with_config,
    tungstenite::{self, Message, client::IntoClientRequest, protocol::WebSocketConfig},
};

/// The bytes that a socket reads at a time. The default of 128 KiB is too costly for thousands of sockets.
const READ_BUFFER: usize = 4096;

pub struct Client {
    socket: WebSocketStream<TcpStream>,
    protocol: Box<dyn Protocol>,
    /// What the adapter has reported or asked for, and the client has not handled yet.
    events: Vec<Event>,
    /// The size of the frame that was read last.
    frame_bytes: usize,
}

impl Client {
    /// Returns once the server says that this user will receive messages.
    pub async fn connect(addr: SocketAddr, protocol: Box<dyn Protocol>) -> Result<Self> {
        let tcp = TcpStream::connect(addr).await?;
        tcp.set_nodelay(true)?;
        tcp.set_zero_linger()?; // Leaves no TIME_WAIT sockets for the next run.
        let request = format!("ws://{addr}{}", protocol.path()).into_client_request()?;
        let config = WebSocketConfig::default().read_buffer_size(READ_BUFFER);
        let (socket, _) = client_async_with_config(request, tcp, Some(config)).await?;
        let mut client = Self { socket, protocol, events: Vec::new(), frame_bytes: 0 };

        if let Some(greeting) = client.protocol.greeting() {
            client.socket.send(greeting).await?;
        }
        let mut ready = false;
        while !ready {
            let frame = client.socket.next().await;
            client.decode(frame)?;
            for event in client.events.drain(..) {
                match event {
                    Event::Write(frame) => client.socket.send(frame).await?,
                    Event::Ready => ready = true,
                    _ => {}
                }
            }
        }
        Ok(client)
    }

    /// Sends what `outbox` asks for and records what arrives, until the socket fails.
    pub async fn serve(
        mut self,
        index: usize,
        body_len: usize,
        mut outbox: UnboundedReceiver<u32>,
        ledger: &RefCell<Ledger>,
    ) -> Result<()> {
        loop {
            tokio::select! {
                biased;
                frame = self.socket.next() => self.decode(frame)?,
                Some(id) = outbox.recv() => {
                    self.protocol.send(id, body::encode(id, body_len), &mut self.events);
                }
            }
            let mut wrote = false;
            for event in self.events.drain(..) {
                match event {
                    Event::Delivery(id) => ledger.borrow_mut().on_delivery(id, index, self.frame_bytes),
                    Event::Ack(id) => ledger.borrow_mut().on_ack(id),
                    Event::Notice => ledger.borrow_mut().counts.notices += 1,
                    Event::Ready => {}
                    Event::Write(frame) => {
                        self.socket.feed(frame).await?;
                        wrote = true;
                    }
                }
            }
            if wrote {
                self.socket.flush().await?;
            }
        }
    }

    fn decode(&mut self, frame: Option<tungstenite::Result<Message>>) -> Result<()> {
        let frame = frame.context("connection closed")??;
        self.frame_bytes = frame.len();
        match frame {
            Message::Text(text) => self.protocol.receive(text.as_bytes(), &mut self.events),
            Message::Binary(bytes) => self.protocol.receive(&bytes, &mut self.events),
            Message::Close(reason) => bail!("closed by the server: {reason:?}"),
            _ => Ok(()),
        }
    }
}
