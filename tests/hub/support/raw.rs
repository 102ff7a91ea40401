//! Sends HTTP requests byte by byte, for tests of what an ordinary client would never send.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{Client, PATIENCE};

/// Opens a connection to the client's node, and sends these bytes and no more.
pub async fn send_raw(client: &Client, bytes: &str) -> TcpStream {
    let mut stream = TcpStream::connect(client.address()).await.unwrap();
    stream.write_all(bytes.as_bytes()).await.unwrap();
    stream
}

/// Returns what comes next on the connection, in lower case. The text is empty if the connection was closed.
pub async fn read_raw(stream: &mut TcpStream) -> String {
    let mut bytes = Vec::with_capacity(4096);
    timeout(PATIENCE, stream.read_buf(&mut bytes)).await.expect("an answer or a close").unwrap();
    String::from_utf8_lossy(&bytes).to_lowercase()
}

impl Client {
    /// Returns the header lines with which this caller's requests name the host and the caller.
    pub fn raw_headers(&self) -> String {
        let own = self.headers.iter().map(|(name, value)| format!("{name}: {}\r\n", value.to_str().unwrap()));
        let bearer = self.token.iter().map(|token| format!("authorization: Bearer {token}\r\n"));
        own.chain(bearer).chain(["host: chat\r\n".to_owned()]).collect()
    }
}
