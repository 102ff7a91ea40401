//! `tidings listen` connects to the local node's WebSocket as a user, and prints each frame that arrives. It lets a
//! developer watch events without writing a client.

use super::{print_line, token::TokenArguments};
use crate::config::Config;
use anyhow::{anyhow, bail};
use futures_util::{SinkExt, StreamExt};
use serde_json::json;
use tokio_tungstenite::{connect_async, tungstenite::Message};

pub async fn run(config: &Config, arguments: TokenArguments) -> anyhow::Result<()> {
    let url = format!("ws://{}/v1/ws", config.listen);
    let (mut socket, _) =
        connect_async(&url).await.map_err(|cause| anyhow!("cannot open {url}: {cause}. Is the node running?"))?;

    // The first frame authenticates the socket. It names the tenant as `publicKey`.
    let token = arguments.mint_token(config).await?;
    let connect = json!({ "type": "connect", "token": token, "publicKey": arguments.tenant });
    socket.send(Message::text(connect.to_string())).await?;

    while let Some(message) = socket.next().await {
        match message? {
            Message::Text(frame) => print_line(frame),
            Message::Close(Some(close)) => bail!("the node closed the socket: {} {}", close.code, close.reason),
            // The rest are control frames, such as pings, which the library answers by itself.
            _ => {}
        }
    }
    Ok(())
}
