use super::say;
use crate::{config::Config, server::Server};

pub async fn run(config: Config) -> anyhow::Result<()> {
    let stop = stop_signal()?;
    let server = Server::start(config).await?;
    let url = server.url();
    let program = std::env::args().next().unwrap_or_else(|| "tidings".into());
    say(format_args!(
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

/// Listens from this call on, so that a signal during start-up is not lost.
#[cfg(unix)]
pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { _ = tokio::signal::ctrl_c().await })
}
