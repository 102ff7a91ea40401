//! TCP proxies between a test's nodes and Postgres or Redis. A test uses them to stall or cut one node's connections,
//! even at an exact place in what it sends, and to read all that the nodes have sent.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reqwest::Url;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use super::eventually;

/// The delay in each direction. Plain loopback is too fast to show what can happen during a round trip.
const ONE_WAY: Duration = Duration::from_millis(1);

/// TCP proxies between the nodes and a service, one for each node. They end with the test's runtime.
#[derive(Default)]
pub struct Tap {
    pub links: Vec<Link>,
}

impl Tap {
    /// Starts the next node's link to the service at `url`, and returns the URL that leads through it.
    pub(super) async fn insert(&mut self, url: &Url, default_port: u16) -> Url {
        let service = format!("{}:{}", url.host_str().unwrap(), url.port().unwrap_or(default_port));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let link = Link::default();
        let mut url = url.clone();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        self.links.push(link.clone());
        tokio::spawn(async move {
            while let Ok((node, _)) = listener.accept().await {
                tokio::spawn(link.clone().forward(node, service.clone()));
            }
        });
        url
    }

    /// Returns all that the nodes have sent.
    pub fn recorded(&self) -> Vec<u8> {
        self.links.iter().flat_map(|link| link.sent.lock().concat()).collect()
    }
}

/// All of one node's connections to a service.
#[derive(Clone, Default)]
pub struct Link {
    state: watch::Sender<State>,
    trap: Arc<Mutex<Option<Trap>>>,
    /// Holds what the node has sent, in one buffer for each connection, so that interleaving never splits a word.
    sent: Arc<Mutex<Vec<Vec<u8>>>>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Open,
    Stalled,
    Cut,
}

/// The place in what a node sends at which its link is to stall.
#[derive(Clone, Copy)]
pub struct Trap {
    /// The trap applies only to a connection that has sent these bytes earlier.
    pub once_sent: &'static [u8],
    /// The bytes at which the link stalls.
    pub at: &'static [u8],
    /// Whether `at` itself still gets through.
    pub passes: bool,
}

impl Link {
    /// Holds back everything in both directions, even a close, as a network that drops packets does.
    pub fn stall(&self) {
        self.state.send_replace(State::Stalled);
    }

    /// Stalls when the node next sends what `trap` describes, and returns then.
    pub async fn stall_at(&self, trap: Trap) {
        *self.trap.lock() = Some(trap);
        eventually("the node runs into the trap", async || self.trap.lock().is_none()).await;
    }

    /// Closes every connection, and new ones as they come.
    pub fn cut(&self) {
        self.state.send_replace(State::Cut);
    }

    /// Opens the link again, and delivers what a stall held back.
    pub fn restore(&self) {
        self.state.send_replace(State::Open);
    }

    async fn until(&self, wanted: State) {
        self.state.subscribe().wait_for(|state| *state == wanted).await.unwrap();
    }

    async fn forward(self, mut node: TcpStream, service: String) -> io::Result<()> {
        let relay = async {
            self.until(State::Open).await;
            let mut service = TcpStream::connect(service).await?;
            node.set_nodelay(true)?;
            service.set_nodelay(true)?;
            let index = {
                let mut sent = self.sent.lock();
                sent.push(Vec::new());
                sent.len() - 1
            };
            let (from_node, to_node) = node.split();
            let (from_service, to_service) = service.split();
            let mut is_primed = false;
            let inspect = |chunk: &[u8]| {
                self.sent.lock()[index].extend(chunk);
                self.spring_trap(chunk, &mut is_primed)
            };
            tokio::select! {
                result = self.pump(from_node, to_service, inspect) => result,
                result = self.pump(from_service, to_node, |_| None) => result,
            }
        };
        tokio::select! {
            result = relay => result,
            () = self.until(State::Cut) => Ok(()),
        }
    }

    /// Copies one direction of a connection. `inspect` sees each chunk, and may return how many of its bytes get
    /// through in spite of a stall.
    async fn pump(
        &self,
        mut from: ReadHalf<'_>,
        mut to: WriteHalf<'_>,
        mut inspect: impl FnMut(&[u8]) -> Option<usize>,
    ) -> io::Result<()> {
        let mut chunk = Vec::with_capacity(16 * 1024);
        loop {
            let read = from.read_buf(&mut chunk).await;
            let (early, rest) = chunk.split_at(inspect(&chunk).unwrap_or(0));
            tokio::time::sleep(ONE_WAY).await;
            let written = to.write_all(early).await;
            self.until(State::Open).await;
            if written.and(read)? == 0 {
                return Ok(());
            }
            to.write_all(rest).await?;
            chunk.clear();
        }
    }

    /// If the chunk holds the trap's place, stalls the link and returns how many bytes come before that place.
    /// `is_primed` remembers whether this connection has sent the trap's `once_sent`.
    fn spring_trap(&self, chunk: &[u8], is_primed: &mut bool) -> Option<usize> {
        let find = |bytes: &[u8]| chunk.windows(bytes.len()).position(|window| window == bytes);
        let mut armed = self.trap.lock();
        let trap = (*armed)?;
        if !*is_primed {
            *is_primed = find(trap.once_sent).is_some();
            return None;
        }
        let start = find(trap.at)?;
        let place = if trap.passes { start + trap.at.len() } else { start };
        *armed = None;
        *is_primed = false;
        self.stall();
        Some(place)
    }
}
