//! `relay PORT ROUND_TRIP_MS` adds a network's latency to a loopback port, and prints the URL that leads there. It runs
//! until it is killed.

use anyhow::{Result, bail};
use std::time::Duration;

fn main() -> Result<()> {
    let [_, port, milliseconds] = &std::env::args().collect::<Vec<_>>()[..] else { bail!("usage: relay PORT MS") };
    let round_trip = Duration::from_millis(milliseconds.parse()?);
    println!("{}", tidings_loadtest::relay::delayed("tcp://127.0.0.1", port.parse()?, round_trip)?);
    loop {
        std::thread::park();
    }
}
