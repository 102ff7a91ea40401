//! The load-testing harness of Tidings. It plays one scenario against a hub, times the operations, checks every
//! delivery and unread count, and prints a report. It runs on one thread, and speaks only the public API.

mod api;
mod crowd;
mod frame;
mod ledger;
mod local;
mod measure;
mod meter;
mod options;
mod pace;
pub mod procfs;
pub mod relay;
mod report;
mod run;
mod scenario;
mod stages;
mod tally;
mod target;
mod text;
mod write_counter;

pub use local::AS_HUB;

use anyhow::{Result, anyhow};
use clap::Parser;
use local::LocalHub;
use options::Options;
use report::Report;
use run::Run;
use std::{process::ExitCode, rc::Rc};
use target::Target;
use tokio::{sync::Notify, task::LocalSet};

/// The exit code of a run that ended without a report.
const EXIT_RUN_FAILED: u8 = 2;

/// Runs the `tidings-loadtest` command with this process's arguments.
pub fn main() -> ExitCode {
    let options = Rc::new(Options::parse());
    run_and_report(&options).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::from(EXIT_RUN_FAILED)
    })
}

fn run_and_report(options: &Rc<Options>) -> Result<ExitCode> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let report = runtime.block_on(run_bounded(options.clone()))?;
    report.publish(options)?;
    Ok(report.exit_code())
}

/// Runs until the scenario ends, or a signal, a panic or the time limit cuts it short.
/// However the run ends, the local hub and its data go with it.
async fn run_bounded(options: Rc<Options>) -> Result<Report> {
    options.validate()?;
    let mut hub = LocalHub::default();
    let clients = LocalSet::new();
    let limit = options.time_limit();
    let outcome = tokio::select! {
        biased;
        signal = stop_signal() => Err(signal.map_or_else(Into::into, |()| anyhow!("interrupted"))),
        () = any_panic() => Err(anyhow!("the harness itself failed")),
        () = tokio::time::sleep(limit) => {
            Err(anyhow!("the run did not end within {}; see --timeout", humantime::format_duration(limit)))
        }
        report = clients.run_until(run(options, &mut hub)) => report,
    };
    drop(clients);
    hub.stop().await;
    outcome
}

async fn run(options: Rc<Options>, hub: &mut LocalHub) -> Result<Report> {
    let target = if options.url.is_empty() { hub.start(&options).await? } else { Target::remote(&options)? };
    let run = Run::new(options, target)?;
    let sampler = tokio::task::spawn_local(measure::sample(run.clone()));
    let outcome = scenario::play(&run).await;
    sampler.abort();
    run.progress.finish_and_clear();
    outcome.map(|()| Report::new(&run))
}

/// Returns once any task has panicked. Such a task would otherwise end unnoticed, and leave its part of the load out of
/// the figures.
async fn any_panic() {
    static PANICKED: Notify = Notify::const_new();
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        print(panic);
        PANICKED.notify_one();
    }));
    PANICKED.notified().await;
}

async fn stop_signal() -> std::io::Result<()> {
    #[cfg(unix)]
    {
        let mut terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
        tokio::select! {
            _ = terminate.recv() => Ok(()),
            interrupt = tokio::signal::ctrl_c() => interrupt,
        }
    }
    #[cfg(not(unix))]
    tokio::signal::ctrl_c().await
}
