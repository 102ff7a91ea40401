//! The listening socket, and how a node turns clients away when it has no room for them.
//!
//! A process that has run out of file descriptors cannot accept a connection, so its clients would hang. The acceptor
//! therefore keeps a few descriptors spare, and gives one up for just long enough to answer a client with 503.

use crate::metrics::METRICS;
use futures_util::FutureExt;
use std::{
    fs::File,
    io::{self, Read, Write},
    net::SocketAddr,
    time::Duration,
};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpSocket, TcpStream},
    sync::Semaphore,
};

/// How many connections the kernel may queue for accepting. It is large because clients reconnect all at once.
const BACKLOG: u32 = 8192;
/// One spare would not do, because another thread may take a descriptor in the moment that it is given up.
const SPARE_DESCRIPTORS: usize = 8;
/// The error numbers `ENFILE` and `EMFILE`: the system, or this process, has no descriptor left.
const OUT_OF_DESCRIPTORS: [i32; 2] = [23, 24];
/// The pause after a failed `accept`, which keeps a lasting error from spinning the loop.
const RETRY_DELAY: Duration = Duration::from_millis(50);
/// The kernel closes a connection whose client reads nothing for this long, which frees the unsent data in its buffer.
#[cfg(target_os = "linux")]
const TCP_USER_TIMEOUT: Duration = Duration::from_secs(120);

/// How long a refused client may go on sending before its connection is closed.
const LINGER_TIMEOUT: Duration = Duration::from_secs(1);
/// How much of a refused request is read before it is answered. It is enough for a usual request's headers.
const REFUSED_REQUEST_BYTES: usize = 8192;
const NO_ROOM_BODY: &str = r#"{"status":503,"title":"Service Unavailable","detail":"this node has no room for another connection","code":"UNAVAILABLE","requestId":""}"#;

/// A TCP listener that can still answer clients when the process is out of descriptors.
pub struct Acceptor {
    listener: TcpListener,
    /// These files are open only to hold their descriptors.
    spares: Vec<File>,
}

impl Acceptor {
    pub fn open(address: SocketAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(cfg!(unix))?;
        // Accepted sockets inherit this option.
        #[cfg(target_os = "linux")]
        socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(TCP_USER_TIMEOUT))?;

        socket.bind(address)?;
        Ok(Self { listener: socket.listen(BACKLOG)?, spares: Vec::new() })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Waits for the next client. Returns `None` if the client had to be turned away, or was gone already.
    pub async fn accept(&mut self) -> Option<(TcpStream, SocketAddr)> {
        self.refill_spares();
        let error = match self.listener.accept().await {
            Ok(accepted) => return Some(accepted),
            Err(error) => error,
        };

        let is_out_of_descriptors = error.raw_os_error().is_some_and(|code| OUT_OF_DESCRIPTORS.contains(&code));
        if is_out_of_descriptors && let Some(spare) = self.spares.pop() {
            drop(spare);
            // This must not wait, or the next database connection would take the freed descriptor.
            if let Some(Ok((stream, _))) = self.listener.accept().now_or_never() {
                send_refusal(stream);
            }
            return None;
        }

        tracing::warn!(%error, "cannot accept a connection");
        tokio::time::sleep(RETRY_DELAY).await;
        None
    }

    fn refill_spares(&mut self) {
        while self.spares.len() < SPARE_DESCRIPTORS {
            let Ok(spare) = File::open("/dev/null") else { return };
            self.spares.push(spare);
        }
    }
}

/// Answers 503 without waiting for anything. If that worked, it returns the stream, which the caller can drop to free
/// the descriptor at once, or keep open for a moment.
fn send_refusal(stream: TcpStream) -> Option<std::net::TcpStream> {
    METRICS.connections_turned_away.inc();
    let mut stream = stream.into_std().ok()?;

    // Closing a connection with unread data resets it, and the client might then never see the answer.
    _ = stream.read(&mut [0; REFUSED_REQUEST_BYTES]);

    let answer = format!(
        "HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\n\
         content-type: application/problem+json\r\ncontent-length: {}\r\n\r\n{NO_ROOM_BODY}",
        NO_ROOM_BODY.len()
    );
    stream.write_all(answer.as_bytes()).ok()?;
    Some(stream)
}

/// Answers 503, and keeps the connection open for a moment so that the client can read that. Only a few are kept open
/// at a time. This is for a node that is at its limit of connections but still has some descriptors.
pub fn refuse_and_linger(stream: TcpStream) {
    static LINGERING: Semaphore = Semaphore::const_new(SPARE_DESCRIPTORS);

    let Some(stream) = send_refusal(stream) else { return };
    let Ok(stream) = TcpStream::from_std(stream) else { return };
    let Ok(permit) = LINGERING.try_acquire() else { return };
    tokio::spawn(async move {
        linger(stream).await;
        drop(permit);
    });
}

/// Discards for a moment what a refused client still sends, so that closing does not reset the connection before the
/// client has read the refusal.
pub async fn linger(mut stream: TcpStream) {
    _ = stream.shutdown().await;
    _ = tokio::time::timeout(LINGER_TIMEOUT, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}
