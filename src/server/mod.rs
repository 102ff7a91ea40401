//! Accepts connections and stops in good order. `axum::serve` would do, but it sets no `TCP_NODELAY`
//! and no deadline for headers, and its shutdown forgets upgraded sockets.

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

/// For the headers of a connection's first request.
const FIRST_REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// For those of a later one. Longer than proxies keep an idle connection, so they never reuse one as it closes.
const IDLE_TIMEOUT: Duration = Duration::from_secs(75);
const HEADER_BYTES: usize = 64 * 1024;

pub struct Server {
    acceptor: Acceptor,
    address: SocketAddr,
    api: Api,
    node: Arc<Node>,
}

impl Server {
    pub async fn start(config: Config) -> anyhow::Result<Self> {
        let wanted = config.listen;
        let acceptor = Acceptor::open(wanted).with_context(|| {
            format!("cannot listen on {wanted}; stop any node or demo there, or set TIDINGS_LISTEN")
        })?;
        let node = Node::start(config).await?;
        timers::start(&node);
        Ok(Self { address: acceptor.address()?, acceptor, api: Api::new(node.clone())?, node })
    }

    pub fn url(&self) -> String {
        let ip = if self.address.ip().is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { self.address.ip() };
        format!("http://{}", SocketAddr::new(ip, self.address.port()))
    }

    /// Serves until `stop`, and on while the node drains, so that late callers get a clear refusal.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let Self { acceptor, api, node, .. } = self;
        let closing = CancellationToken::new();
        // On a worker thread, so that a new connection's task need not cross threads.
        let accepting = tokio::spawn(accept(acceptor, api, node.clone(), closing.clone()));
        stop.await;
        node.drain().await;
        accepting.abort();
        closing.cancel();
        node.finish().await;
    }
}

async fn accept(mut acceptor: Acceptor, api: Api, node: Arc<Node>, closing: CancellationToken) {
    loop {
        let Some((stream, peer)) = acceptor.accept().await else { continue };
        if node.connections.len() < node.capacity.connections {
            _ = stream.set_nodelay(true);
            // A blocked answer gets as long as a socket's blocked write does.
            let stream = ClientStream::new(stream, node.config.heartbeat * 2);
            node.connections.spawn(serve_connection(stream, peer, api.clone(), closing.clone()));
        } else {
            acceptor::turn_away_gently(stream);
        }
    }
}

async fn serve_connection(stream: ClientStream, peer: SocketAddr, api: Api, closing: CancellationToken) {
    let has_asked = AtomicBool::new(false);
    let service = service_fn(|request| {
        has_asked.store(true, Ordering::Relaxed);
        let answer = api.call(request, peer.ip());
        async { Ok::<_, Infallible>(answer.await) }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT);
    // The buffer's limit alone lets longer headers pass if they arrive in one read.
    builder.max_buf_size(HEADER_BYTES).max_header_size(HEADER_BYTES);
    let mut connection = builder.serve_connection(TokioIo::new(stream), service).with_upgrades();
    let never_asked = async {
        tokio::time::sleep(FIRST_REQUEST_TIMEOUT).await;
        !has_asked.load(Ordering::Relaxed)
    };
    tokio::select! {
        biased;
        // hyper has refused the request by itself, for headers that are too large, say.
        outcome = &mut connection => if outcome.is_err_and(|error| error.is_parse()) && let Some(parts) = connection.into_parts() {
            acceptor::linger(parts.io.into_inner().into_inner()).await;
        },
        true = never_asked => {}
        () = closing.cancelled() => if has_asked.load(Ordering::Relaxed) {
            std::pin::Pin::new(&mut connection).graceful_shutdown();
            _ = connection.await;
        },
    }
}
