//! A TCP relay that adds latency, so that a database on this machine behaves as if it were across a network. It uses
//! threads, since the runtime's timers round up to a millisecond.

use anyhow::{Context, Result};
use reqwest::Url;
use std::{
    io::{self, Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::mpsc::sync_channel,
    thread::{sleep, spawn},
    time::{Duration, Instant},
};

const CHUNK_BYTES: usize = 64 * 1024;
const CHUNKS_UNDER_WAY: usize = 256;

/// Returns a URL that leads to the same service, with `round_trip` added. The relay lasts as long as the process.
pub fn delayed(url: &str, default_port: u16, round_trip: Duration) -> Result<String> {
    let mut url: Url = url.parse()?;
    let service =
        url.socket_addrs(|| Some(default_port))?.into_iter().filter(|address| address.ip().is_loopback()).min();
    let service = service.context("--database-delay is for services on this machine")?;
    let listener = TcpListener::bind("127.0.0.1:0")?;
    url.set_host(Some("127.0.0.1"))?;
    url.set_port(Some(listener.local_addr()?.port())).ok().context("the URL takes no port")?;
    spawn(move || {
        for node in listener.incoming().flatten() {
            _ = relay_connection(node, service, round_trip);
        }
    });
    Ok(url.into())
}

/// Relays one connection. The whole delay is put on what the node sends, and none on what it receives. A message that
/// it publishes through Redis then takes as long as with half of the delay each way.
fn relay_connection(mut node: TcpStream, service: SocketAddr, delay: Duration) -> io::Result<()> {
    let mut service = TcpStream::connect(service)?;
    node.set_nodelay(true)?;
    service.set_nodelay(true)?;
    let mut from_node = node.try_clone()?;
    let mut to_service = service.try_clone()?;
    let (sender, under_way) = sync_channel(CHUNKS_UNDER_WAY);
    spawn(move || {
        let mut chunk = vec![0; CHUNK_BYTES];
        while let Ok(length @ 1..) = from_node.read(&mut chunk) {
            let due = Instant::now() + delay;
            if sender.send((due, chunk[..length].to_vec())).is_err() {
                break;
            }
        }
    });
    spawn(move || {
        for (due, chunk) in &under_way {
            sleep(due.saturating_duration_since(Instant::now()));
            if to_service.write_all(&chunk).is_err() {
                break;
            }
        }
        to_service.shutdown(Shutdown::Both)
    });
    spawn(move || {
        _ = io::copy(&mut service, &mut node);
        node.shutdown(Shutdown::Both)
    });
    Ok(())
}
