//! `tidings demo` runs a node on a throwaway folder, so that a newcomer can try the chat page with no set-up.
//!
//! Sample users fill the node with conversations through the public API, and a scripted assistant goes on answering
//! until the demo is stopped.

mod assistant;
mod samples;
mod user;

use super::{print_line, signals};
use crate::{config::Config, server::Server};
use anyhow::{Context, Result};
use clap::{ArgMatches, parser::ValueSource};
use std::{convert::Infallible, net::SocketAddr};

/// The demo ignores every flag but these.
const USED_FLAGS: [&str; 3] = ["listen", "log", "log-format"];

pub async fn run(listen: SocketAddr) -> Result<()> {
    let stop = signals::stop()?;
    // Closing the terminal must remove the folder too.
    let hangup = signals::hangup()?;

    let folder =
        tempfile::Builder::new().prefix("tidings-demo-").tempdir().context("cannot create the demo's folder")?;
    let config = Config::throwaway(listen, folder.path().join("data"))?;
    let server = Server::start(config.clone()).await?;
    let url = server.url();

    let mut outcome = Ok(());
    let until_demo_ends = async {
        tokio::select! {
            () = stop => {}
            () = hangup => {}
            Err(error) = run_sample_users(&config, &url) => outcome = Err(error),
        }
    };
    server.serve(until_demo_ends).await;

    let removal = folder.close().context("cannot remove the demo's folder");
    outcome.and(removal)
}

/// Warns of each flag that was typed but has no effect on the demo. Environment variables get no warning, since they
/// are usually there for a real node.
pub fn warn_of_ignored_flags(command: &clap::Command, matches: &ArgMatches) {
    for flag in command.get_arguments() {
        let was_typed = matches.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine);
        let Some(name) = flag.get_long() else { continue };
        if was_typed && !USED_FLAGS.contains(&name) {
            eprintln!("warning: the demo ignores --{name}, and keeps no data; `tidings serve` uses it");
        }
    }
}

/// Creates the sample conversations, prints the page's address, and runs the assistant. It returns only on an error.
async fn run_sample_users(config: &Config, url: &str) -> Result<Infallible> {
    let users = samples::SampleUsers::new(&config.token_trust()?, url)?;
    samples::seed(&users).await.context("cannot create the samples")?;
    let cursor = assistant::current_cursor(&users.assistant).await?;

    let left_token = &users.ana.token;
    let right_token = &users.ben.token;
    let server_key = config.server_key()?;
    print_line(format_args!(
        "Tidings is listening on {url}\n\n\
         Open this address to chat as two sample users, side by side:\n\n  \
         {url}/#demo={left_token},{right_token}\n\n\
         A report waits in the console. Sign in at {url}/console with this server key:\n\n  \
         {server_key}\n\n\
         Ctrl-C stops the demo and removes its data."
    ));

    Ok(assistant::answer_forever(&users.assistant, cursor).await)
}
