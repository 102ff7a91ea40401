//! The command line. It parses the arguments, starts logging and the async runtime, and runs the chosen subcommand.
//!
//! Here and in the subcommands' files, the doc comments on clap's types are the text of `--help`.

mod data;
mod demo;
mod listen;
mod progress;
mod serve;
mod signals;
mod tenant;
mod token;

use crate::config::{Config, LogFormat};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use std::{
    fmt::Display,
    io::{IsTerminal, Write},
    process::ExitCode,
};
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

/// Secrets have no flags, so `--help` lists them in this text of their own.
const SECRETS_HELP: &str = "\
Secrets, from the environment or from the file that NAME_FILE names (generated for SQLite):
  TIDINGS_JWT_SECRET       Signs users' tokens (HS256), at least 32 bytes
  TIDINGS_SERVER_KEY       The credential of your app's backend
  TIDINGS_ENCRYPTION_KEYS  Base64 32-byte keys, separated by commas; the first seals";

#[derive(Parser)]
#[command(version, about, after_help = SECRETS_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    config: Config,
}

#[derive(Subcommand)]
enum Command {
    /// Run a node (the default)
    Serve,
    /// Run a throwaway node with sample conversations, and print the address of its chat page
    #[command(after_help = "Of these settings, the demo uses only --listen, --log and --log-format.")]
    Demo,
    /// Print a token for a user
    Token(token::TokenArguments),
    /// Open a socket to the local node as a user, and print its frames
    Listen(token::TokenArguments),
    /// Create and manage tenants
    #[command(subcommand)]
    Tenant(tenant::Command),
    #[command(flatten)]
    Data(data::Command),
}

/// Runs the `tidings` command with this process's arguments.
pub fn main() -> ExitCode {
    let matches = Cli::command().get_matches();
    let Cli { command, mut config } = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let command = command.unwrap_or(Command::Serve);

    if matches!(command, Command::Demo) {
        demo::warn_of_ignored_flags(&Cli::command(), &matches);
        if config.log == Level::INFO {
            // A line per request would scroll the demo's address away.
            config.log = Level::WARN;
        }
    }

    start_logging(&config);
    // Every TLS client in the process uses this implementation of the cryptography.
    _ = rustls::crypto::aws_lc_rs::default_provider().install_default();

    match run_in_runtime(command, config) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run_in_runtime(command: Command, config: Config) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(run(command, config));
    // Dropping the runtime would wait for any blocking task that still runs.
    runtime.shutdown_background();
    outcome
}

async fn run(command: Command, config: Config) -> anyhow::Result<()> {
    match command {
        Command::Serve => serve::run(config).await,
        Command::Demo => demo::run(config.listen).await,
        Command::Token(arguments) => token::run(&config, arguments).await,
        Command::Listen(arguments) => listen::run(&config, arguments).await,
        Command::Tenant(command) => tenant::run(&config, command).await,
        // On a signal, the command's future is dropped, and that removes its unfinished files.
        Command::Data(command) => tokio::select! {
            () = signals::stop()? => Err(anyhow::anyhow!("interrupted; run the command again to finish")),
            outcome = data::run(&config, command) => outcome,
        },
    }
}

fn start_logging(config: &Config) {
    // Libraries log nothing less severe than a warning, since their debug output can hold what users sent.
    let library_level = config.log.min(Level::WARN);
    let filter = Targets::new().with_target("tidings", config.log).with_default(library_level);

    let layer =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    let layer = match config.log_format {
        LogFormat::Text => layer.with_ansi(std::io::stderr().is_terminal()).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).with_span_list(false).boxed(),
    };
    _ = tracing_subscriber::registry().with(layer.with_filter(filter)).try_init();
}

/// Prints a line. Unlike `println!`, it does not panic when no one is reading.
fn print_line(line: impl Display) {
    _ = writeln!(std::io::stdout(), "{line}");
}
