//! A proxy that passes REST calls through, and lets a test tamper with the frames that one socket receives.

use futures_util::{SinkExt, StreamExt};
use serde_json::Value;
use std::sync::{Arc, Mutex};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::{accept_async, connect_async, tungstenite::Message};

/// Gives the frames to pass on in place of one, or `None` to cut the connection.
pub type Tamper = Box<dyn FnMut(Value) -> Option<Vec<Value>> + Send>;

/// Gives the proxy's URL. Only the first socket is tampered with.
pub async fn start(hub: String, tamper: Tamper) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let tamper = Arc::new(Mutex::new(Some(tamper)));
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(relay(client, hub.clone(), tamper.clone()));
        }
    });
    url
}

async fn relay(mut client: TcpStream, hub: String, tamper: Arc<Mutex<Option<Tamper>>>) -> anyhow::Result<()> {
    let mut start = [0; 10];
    client.peek(&mut start).await?;
    let tamper = if &start == b"GET /v1/ws" { tamper.lock().unwrap().take() } else { None };
    let Some(mut tamper) = tamper else {
        tokio::io::copy_bidirectional(&mut client, &mut TcpStream::connect(hub).await?).await?;
        return Ok(());
    };
    let mut client = accept_async(client).await?;
    let (mut hub, _) = connect_async(format!("ws://{hub}/v1/ws")).await?;
    loop {
        tokio::select! {
            Some(frame) = client.next() => hub.send(frame?).await?,
            Some(frame) = hub.next() => {
                let Message::Text(text) = frame? else { continue };
                let Some(frames) = tamper(serde_json::from_str(&text)?) else { return Ok(()) };
                for frame in frames {
                    client.send(Message::text(frame.to_string())).await?;
                }
            }
            else => return Ok(()),
        }
    }
}
