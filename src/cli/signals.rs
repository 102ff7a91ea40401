//! The operating system's signals that end a command, as futures.
//!
//! On Unix, each function listens from the moment that it is called, and not from when its future is first polled, so
//! a signal during start-up is not lost.

use std::io;
#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};

/// Returns a future that completes at SIGTERM or Ctrl-C.
#[cfg(unix)]
pub fn stop() -> io::Result<impl Future<Output = ()>> {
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
pub fn stop() -> io::Result<impl Future<Output = ()>> {
    Ok(async {
        _ = tokio::signal::ctrl_c().await;
    })
}

/// Returns a future that completes when the terminal is closed.
#[cfg(unix)]
pub fn hangup() -> io::Result<impl Future<Output = ()>> {
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move {
        hangup.recv().await;
    })
}

#[cfg(not(unix))]
pub fn hangup() -> io::Result<impl Future<Output = ()>> {
    Ok(std::future::pending())
}
