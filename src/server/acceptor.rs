//! The listening socket, and turning clients away when there is no room for them.

use futures_util::FutureExt;
use std::{
    fs::File,
    io::{self, Read, Write},
    net::SocketAddr,
    time::Duration,
};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use tokio::sync::Semaphore;

const BACKLOG: u32 = 8192;
/// More than one, because another thread may take a descriptor in the moment that it is given up.
const SPARES: usize = 8;
const LINGER: Duration = Duration::from_secs(1);
const NO_ROOM: &str = r#"{"status":503,"title":"Service Unavailable","detail":"this node has no room for another connection","code":"UNAVAILABLE","requestId":""}"#;

pub struct Acceptor {
    listener: TcpListener,
    /// One is given up for a moment when no descriptor is left, so that a client can be told instead of left waiting.
    spares: Vec<File>,
}

impl Acceptor {
    pub fn open(address: SocketAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(cfg!(unix))?;
        // Accepted sockets inherit this. It frees what the kernel holds of an answer that a client never reads.
        #[cfg(target_os = "linux")]
        socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(Duration::from_secs(120)))?;
        socket.bind(address)?;
        Ok(Self { listener: socket.listen(BACKLOG)?, spares: Vec::new() })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// `None` if the client had to be turned away, or was gone already.
    pub async fn accept(&mut self) -> Option<(TcpStream, SocketAddr)> {
        const NO_DESCRIPTOR: [i32; 2] = [23, 24];
        let missing = SPARES - self.spares.len();
        self.spares.extend((0..missing).map_while(|_| File::open("/dev/null").ok()));
        let error = match self.listener.accept().await {
            Ok(accepted) => return Some(accepted),
            Err(error) => error,
        };
        if error.raw_os_error().is_some_and(|code| NO_DESCRIPTOR.contains(&code)) && self.spares.pop().is_some() {
            // Waiting here would leave the descriptor to the next database connection.
            if let Some(Ok((stream, _))) = self.listener.accept().now_or_never() {
                turn_away(stream);
            }
        } else {
            tracing::warn!(%error, "cannot accept a connection");
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        None
    }
}

/// Answers 503 without waiting for anything, so that the descriptor is free again at once. Gives it all the same.
fn turn_away(stream: TcpStream) -> Option<std::net::TcpStream> {
    crate::metrics::METRICS.turned_away.inc();
    let mut stream = stream.into_std().ok()?;
    // Closing with the request unread would reset the connection, and could take the answer with it.
    _ = stream.read(&mut [0; 8192]);
    let answer = format!(
        "HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\n\
         content-type: application/problem+json\r\ncontent-length: {}\r\n\r\n{NO_ROOM}",
        NO_ROOM.len()
    );
    stream.write_all(answer.as_bytes()).ok().map(|()| stream)
}

/// For a node that has a few descriptors to spare, and so can wait for a client that is still sending.
pub fn turn_away_gently(stream: TcpStream) {
    static LINGERING: Semaphore = Semaphore::const_new(SPARES);
    if let Some(Ok(stream)) = turn_away(stream).map(TcpStream::from_std)
        && let Ok(place) = LINGERING.try_acquire()
    {
        tokio::spawn(linger(stream).map(|()| drop(place)));
    }
}

/// Drops what the client still sends after a refusal, for a moment.
pub async fn linger(mut stream: TcpStream) {
    _ = tokio::io::AsyncWriteExt::shutdown(&mut stream).await;
    _ = tokio::time::timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}
