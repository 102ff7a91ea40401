//! Puts a service on loopback a network away. It uses threads, since the runtime's timers round up to a millisecond.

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

/// Gives a URL that leads to the same service, with `round_trip` added. The relay lasts as long as the process.
pub fn delayed(url: &str, default_port: u16, round_trip: Duration) -> Result<String> {
    let mut url: Url = url.parse()?;
    let service = url.socket_addrs(|| Some(default_port))?.into_iter().filter(|it| it.ip().is_loopback()).min();
    let service = service.context("--database-delay is for services on this machine")?;
    let listener = TcpListener::bind("127.0.0.1:0")?;
    url.set_host(Some("127.0.0.1"))?;
    url.set_port(Some(listener.local_addr()?.port())).ok().context("the URL takes no port")?;
    spawn(move || listener.incoming().flatten().for_each(|node| _ = link(node, service, round_trip)));
    Ok(url.into())
}

/// Requests bear the whole delay. A published message then takes as long as with half of it each way.
fn link(mut node: TcpStream, service: SocketAddr, delay: Duration) -> io::Result<()> {
    let mut service = TcpStream::connect(service)?;
    node.set_nodelay(true)?;
    service.set_nodelay(true)?;
    let mut from_node = node.try_clone()?;
    let mut to_service = service.try_clone()?;
    let (sender, under_way) = sync_channel(CHUNKS_UNDER_WAY);
    spawn(move || {
        let mut chunk = vec![0; CHUNK_BYTES];
        while let Ok(length @ 1..) = from_node.read(&mut chunk)
            && sender.send((Instant::now() + delay, chunk[..length].to_vec())).is_ok()
        {}
    });
    spawn(move || {
        _ = under_way.iter().try_for_each(|(due, chunk)| {
            sleep(due.saturating_duration_since(Instant::now()));
            to_service.write_all(&chunk)
        });
        to_service.shutdown(Shutdown::Both)
    });
    spawn(move || {
        _ = io::copy(&mut service, &mut node);
        node.shutdown(Shutdown::Both)
    });
    Ok(())
}
