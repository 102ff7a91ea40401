//! `tidings demo`: a node on a throwaway folder, with sample users who talk to it through the public API.

mod assistant;
mod samples;
mod user;

use super::{say, serve::stop_signal};
use crate::{config::Config, server::Server};
use anyhow::{Context, Result};
use clap::{ArgMatches, parser::ValueSource};
use std::{convert::Infallible, net::SocketAddr};
use user::SampleUser;

pub async fn run(listen: SocketAddr) -> Result<()> {
    let stop = stop_signal()?;
    let hangup = hangup_signal()?;
    let folder =
        tempfile::Builder::new().prefix("tidings-demo-").tempdir().context("cannot create the demo's folder")?;
    let config = Config::throwaway(listen, folder.path().join("data"))?;
    let server = Server::start(config.clone()).await?;
    let url = server.url();
    let mut outcome = Ok(());
    server
        .serve(async {
            tokio::select! {
                () = stop => {}
                () = hangup => {}
                Err(error) = perform(&config, &url) => outcome = Err(error),
            }
        })
        .await;
    outcome.and(folder.close().context("cannot remove the demo's folder"))
}

/// Variables get no warning, since they are usually there for a real node.
pub fn warn_of_ignored_flags(command: &clap::Command, given: &ArgMatches) {
    let is_typed = |flag: &&clap::Arg| given.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine);
    for name in command.get_arguments().filter(is_typed).filter_map(clap::Arg::get_long) {
        if !["listen", "log", "log-format"].contains(&name) {
            eprintln!("warning: the demo ignores --{name}, and keeps no data; `tidings serve` uses it");
        }
    }
}

async fn perform(config: &Config, url: &str) -> Result<Infallible> {
    let cast = samples::Cast::new(&config.token_trust()?, url)?;
    samples::seed(&cast).await.context("cannot create the samples")?;
    let cursor = assistant::start(&cast.assistant).await?;
    let [SampleUser { token: left, .. }, SampleUser { token: right, .. }] = [&cast.ana, &cast.ben];
    let key = config.server_key()?;
    say(format_args!(
        "Tidings is listening on {url}\n\n\
         Open this address to chat as two sample users, side by side:\n\n  \
         {url}/#demo={left},{right}\n\n\
         A report waits in the console. Sign in at {url}/console with this server key:\n\n  \
         {key}\n\n\
         Ctrl-C stops the demo and removes its data."
    ));
    Ok(assistant::answer_forever(&cast.assistant, cursor).await)
}

/// Closing the terminal must remove the folder too.
#[cfg(unix)]
fn hangup_signal() -> std::io::Result<impl Future<Output = ()>> {
    let mut hangup = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
    Ok(async move { _ = hangup.recv().await })
}

#[cfg(not(unix))]
fn hangup_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(std::future::pending())
}
