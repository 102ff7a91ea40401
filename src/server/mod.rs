//! The HTTP server: it starts a node, accepts connections for its API, and stops in good order.
//!
//! `axum::serve` would do, but it sets no `TCP_NODELAY` and no deadline for headers, and its shutdown forgets upgraded
//! sockets.

mod acceptor;

use crate::{
    api::{Api, ClientStream},
    config::Config,
    service::{node::Node, timers},
};
use acceptor::Acceptor;
use anyhow::Context;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use std::{
    convert::Infallible,
    net::{Ipv4Addr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};
use tokio_util::sync::CancellationToken;

/// How long a new connection may take to send the headers of its first request.
const FIRST_REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a connection may take to send the headers of a later request. This is longer than proxies keep an idle
/// connection, so they never reuse one as it closes.
const IDLE_TIMEOUT: Duration = Duration::from_secs(75);
const MAX_HEADER_BYTES: usize = 64 * 1024;

/// A started node with its port bound. It accepts no connection until `serve` is called.
pub struct Server {
    acceptor: Acceptor,
    address: SocketAddr,
    api: Api,
    node: Arc<Node>,
}

impl Server {
    pub async fn start(config: Config) -> anyhow::Result<Self> {
        let listen = config.listen;
        let acceptor = Acceptor::open(listen).with_context(|| {
            format!("cannot listen on {listen}; stop any node or demo there, or set TIDINGS_LISTEN")
        })?;

        let node = Node::start(config).await?;
        timers::start(&node);

        let address = acceptor.address()?;
        let api = Api::new(node.clone())?;
        Ok(Self { acceptor, address, api, node })
    }

    /// Returns a URL at which this machine reaches the server, even if that listens on all addresses.
    pub fn url(&self) -> String {
        let ip = if self.address.ip().is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { self.address.ip() };
        format!("http://{}", SocketAddr::new(ip, self.address.port()))
    }

    /// Serves until `stop` completes, and then shuts the node down. It goes on accepting connections while the node
    /// finishes its work, so that late callers get a clear refusal.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let Self { acceptor, api, node, .. } = self;
        let closing = CancellationToken::new();
        // The loop is spawned onto a worker thread, so that a new connection's task need not cross threads.
        let accepting = tokio::spawn(accept_loop(acceptor, api, node.clone(), closing.clone()));
        stop.await;

        node.drain().await;
        accepting.abort();
        closing.cancel();
        node.finish().await;
    }
}

async fn accept_loop(mut acceptor: Acceptor, api: Api, node: Arc<Node>, closing: CancellationToken) {
    loop {
        let Some((stream, peer)) = acceptor.accept().await else { continue };
        if node.connections.len() >= node.capacity.connections {
            acceptor::refuse_and_linger(stream);
            continue;
        }

        _ = stream.set_nodelay(true);
        // A client that reads nothing of its answer is cut off after two heartbeats, just as a WebSocket client is.
        let write_timeout = node.config.heartbeat * 2;
        let stream = ClientStream::new(stream, write_timeout);
        node.connections.spawn(serve_connection(stream, peer, api.clone(), closing.clone()));
    }
}

/// Answers one connection's requests until it ends, becomes a WebSocket, or `closing` is cancelled.
async fn serve_connection(stream: ClientStream, peer: SocketAddr, api: Api, closing: CancellationToken) {
    let got_request = AtomicBool::new(false);
    let service = service_fn(|request| {
        got_request.store(true, Ordering::Relaxed);
        let answer = api.call(request, peer.ip());
        async { Ok::<_, Infallible>(answer.await) }
    });
    let mut connection = http_builder().serve_connection(TokioIo::new(stream), service).with_upgrades();

    let first_request_is_late = async {
        tokio::time::sleep(FIRST_REQUEST_TIMEOUT).await;
        !got_request.load(Ordering::Relaxed)
    };
    tokio::select! {
        biased;
        outcome = &mut connection => {
            // After a parse error, such as headers that are too large, hyper has sent a refusal by itself.
            let was_refused = outcome.is_err_and(|error| error.is_parse());
            if was_refused && let Some(parts) = connection.into_parts() {
                let client_stream = parts.io.into_inner();
                acceptor::linger(client_stream.into_inner()).await;
            }
        }
        // Returning drops the connection. If a request has come in time, the pattern `true` does not match, and
        // `select!` goes on waiting for the other two branches.
        true = first_request_is_late => {}
        () = closing.cancelled() => {
            // A request that is under way gets its answer. A connection that has sent none is just dropped.
            if got_request.load(Ordering::Relaxed) {
                std::pin::Pin::new(&mut connection).graceful_shutdown();
                _ = connection.await;
            }
        }
    }
}

fn http_builder() -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT);
    // Both limits are needed: the buffer's alone lets longer headers pass if they arrive in one read.
    builder.max_buf_size(MAX_HEADER_BYTES).max_header_size(MAX_HEADER_BYTES);
    builder
}
