//! Yardstick is a WebSocket chat load generator that treats every server alike, so that Tidings can be compared with
//! its peers. One run applies one workload to one server, and prints one line of JSON.

mod body;
mod client;
mod ledger;
mod protocol;
mod workload;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum, builder::RangedU64ValueParser};
use ledger::Shape;
use std::{net::Ipv4Addr, time::Duration};
use workload::{Load, Plan};

const BURST_BYTES: usize = 64 * 1024;

#[derive(Parser)]
struct Arguments {
    /// plain, socketio, nats, tidings or tidings-viewer
    protocol: String,
    /// The nodes' ports on 127.0.0.1, separated by commas
    #[arg(required = true, value_delimiter = ',', num_args = 1, action = clap::ArgAction::Set)]
    ports: Vec<u16>,
    workload: Workload,
    /// An even number
    #[arg(long)]
    sockets: u32,
    /// The server's processes, last the one that holds the sockets; their children count too
    #[arg(long, required = true, value_delimiter = ',')]
    pids: Vec<u32>,
    /// Messages a second, if paced [default: 500, in a room 20, live 5]
    #[arg(long)]
    rate: Option<u32>,
    /// The size of a message [default: 120, in a burst 65,536]
    #[arg(long, value_parser = RangedU64ValueParser::<usize>::new().range(body::LEN as u64..=BURST_BYTES as u64))]
    body_bytes: Option<usize>,
    #[arg(long)]
    warmup_seconds: u64,
    #[arg(long)]
    seconds: u64,
}

#[derive(Clone, Copy, ValueEnum)]
enum Workload {
    Idle,
    IdleBurst,
    RoomPaced,
    RoomSaturated,
    Live,
    DmPaced,
    DmSaturated,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let Arguments { protocol, ports, workload, sockets, pids, rate, body_bytes, warmup_seconds, seconds } =
        Arguments::parse();
    ensure!(sockets >= 2 && sockets.is_multiple_of(2), "--sockets must be even, and 2 or more");
    let (shape, load) = match workload {
        Workload::Idle => (Shape::Pairs, Load::Idle),
        Workload::IdleBurst => (Shape::Room, Load::Burst),
        Workload::RoomPaced => (Shape::Room, Load::Paced(rate.unwrap_or(20))),
        Workload::RoomSaturated => (Shape::Room, Load::InFlight(64)),
        Workload::Live => (Shape::Broadcast, Load::Paced(rate.unwrap_or(5))),
        Workload::DmPaced => (Shape::Pairs, Load::Paced(rate.unwrap_or(500))),
        Workload::DmSaturated => (Shape::Pairs, Load::InFlight(sockets / 2)),
    };
    let usual_body_len = if matches!(load, Load::Burst) { BURST_BYTES } else { body::LEN };
    let plan = Plan {
        protocol: protocol::by_name(&protocol)?,
        nodes: ports.into_iter().map(|port| (Ipv4Addr::LOCALHOST, port).into()).collect(),
        pids,
        shape,
        sockets,
        load,
        body_len: body_bytes.unwrap_or(usual_body_len),
        warmup: Duration::from_secs(warmup_seconds),
        window: Duration::from_secs(seconds),
    };
    println!("{}", tokio::task::LocalSet::new().run_until(workload::run(&plan)).await?);
    Ok(())
}
