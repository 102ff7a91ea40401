//! Accepts connections and stops in good order. `axum::serve` would do, but it sets no `TCP_NODELAY`
//! and no deadline for headers, and its shutdown forgets upgraded sockets.

use crate::{api::Api, config::Config, service::Node};
use anyhow::Context;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use std::{
    convert::Infallible,
    net::{Ipv4Addr, SocketAddr},
    pin::pin,
    sync::Arc,
    time::Duration,
};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio_util::sync::CancellationToken;

const BACKLOG: u32 = 8192;
/// Also how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const HEADER_BYTES: usize = 64 * 1024;

pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    api: Api,
    pub node: Arc<Node>,
}

impl Server {
    pub async fn start(config: Config) -> anyhow::Result<Self> {
        _ = rlimit::increase_nofile_limit(u64::MAX);
        let wanted = config.listen;
        let listener = listen(wanted)
            .with_context(|| format!("cannot listen on {wanted}; set TIDINGS_LISTEN to another address"))?;
        let node = Node::start(config).await?;
        Ok(Self { address: listener.local_addr()?, listener, api: Api::new(node.clone())?, node })
    }

    pub fn url(&self) -> String {
        let ip = if self.address.ip().is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { self.address.ip() };
        format!("http://{}", SocketAddr::new(ip, self.address.port()))
    }

    /// Serves until `stop`, and on while the node drains, so that late callers get a clear refusal.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let closing = CancellationToken::new();
        tokio::select! {
            () = self.accept(&closing) => {}
            () = async { stop.await; self.node.drain().await } => {}
        }
        drop(self.listener);
        closing.cancel();
        self.node.finish().await;
    }

    async fn accept(&self, closing: &CancellationToken) {
        loop {
            match self.listener.accept().await {
                Ok((stream, peer)) => {
                    _ = self.node.connections.spawn(serve_connection(stream, peer, self.api.clone(), closing.clone()))
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

async fn serve_connection(stream: TcpStream, peer: SocketAddr, api: Api, closing: CancellationToken) {
    _ = stream.set_nodelay(true);
    let service = service_fn(move |request| {
        let answer = api.call(request, peer.ip());
        async { Ok::<_, Infallible>(answer.await) }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(HEADER_BYTES);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service).with_upgrades());
    tokio::select! {
        _ = &mut connection => {}
        () = closing.cancelled() => {
            connection.as_mut().graceful_shutdown();
            _ = connection.await;
        }
    }
}
