use crate::transfer::Progress;
use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use std::{
    io::{IsTerminal, Write},
    time::{Duration, Instant},
};

const LINE_EVERY: Duration = Duration::from_secs(5);

/// A bar on a terminal, and a line now and then anywhere else.
pub struct Meter {
    bar: ProgressBar,
    last_line: Mutex<Instant>,
}

impl Meter {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:20} {wide_bar} {percent:>3}% {eta}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self { bar: ProgressBar::new(0).with_style(style), last_line: Mutex::new(Instant::now()) }
    }

    fn line(&self) {
        if !std::io::stderr().is_terminal() {
            let percent = 100 * self.bar.position() / self.bar.length().unwrap_or(0).max(1);
            _ = writeln!(std::io::stderr(), "{}: {}%", self.bar.message(), percent.min(100));
        }
        *self.last_line.lock() = Instant::now();
    }
}

impl Progress for Meter {
    fn begin(&self, step: &'static str, total: u64) {
        self.bar.reset();
        self.bar.set_length(total);
        self.bar.set_message(step);
        self.line();
    }

    fn advance(&self, done: u64) {
        self.bar.inc(done);
        if self.last_line.lock().elapsed() > LINE_EVERY {
            self.line();
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
