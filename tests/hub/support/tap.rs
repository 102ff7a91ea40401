use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use reqwest::Url;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

/// A TCP proxy that records what the nodes send to a service. It ends with the test's runtime.
#[derive(Clone, Default)]
pub struct Tap {
    /// One buffer per connection, so that interleaving never splits a word.
    connections: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Tap {
    /// Starts to forward to the service at `url`, and points `url` at the proxy.
    pub(super) async fn insert(&self, url: &mut Url, default_port: u16) {
        let service = format!("{}:{}", url.host_str().unwrap(), url.port().unwrap_or(default_port));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let tap = self.clone();
        tokio::spawn(async move {
            while let Ok((node, _)) = listener.accept().await {
                tokio::spawn(tap.clone().forward(node, service.clone()));
            }
        });
    }

    pub fn recorded(&self) -> Vec<u8> {
        self.connections.lock().concat()
    }

    async fn forward(self, mut node: TcpStream, service: String) -> io::Result<()> {
        let mut service = TcpStream::connect(service).await?;
        node.set_nodelay(true)?;
        service.set_nodelay(true)?;
        let index = {
            let mut connections = self.connections.lock();
            connections.push(Vec::new());
            connections.len() - 1
        };
        let (mut from_node, mut to_node) = node.split();
        let (mut from_service, mut to_service) = service.split();
        let record = async {
            let mut chunk = Vec::new();
            while from_node.read_buf(&mut chunk).await? > 0 {
                self.connections.lock()[index].extend(&chunk);
                to_service.write_all(&chunk).await?;
                chunk.clear();
            }
            Ok(())
        };
        tokio::select! {
            result = record => result,
            result = tokio::io::copy(&mut from_service, &mut to_node) => result.map(drop),
        }
    }
}
