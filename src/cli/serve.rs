//! `tidings serve` runs a node until it is told to stop. Once the node is up, it prints what a new user can try first.

use super::{print_line, signals};
use crate::{config::Config, server::Server};

pub async fn run(config: Config) -> anyhow::Result<()> {
    // Listening for the signal comes first, so that one during start-up is not lost.
    let stop = signals::stop()?;
    let server = Server::start(config).await?;

    let url = server.url();
    let program = std::env::args().next().unwrap_or_else(|| "tidings".into());
    print_line(format_args!(
        "Tidings is listening on {url}\n\n\
         Next, get a token and make a call, or watch a user's socket. Use another terminal\n\
         in this folder, with the same TIDINGS_ variables if you set any:\n  \
         curl {url}/v1/me -H \"Authorization: Bearer $({program} token ana)\"\n  \
         {program} listen ben\n\
         The API is described at {url}/docs"
    ));

    server.serve(stop).await;
    Ok(())
}
