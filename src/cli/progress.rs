//! Shows on standard error how far a long command, such as an import or a backup, has come.

use crate::transfer::ProgressReporter;
use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use std::{
    io::{IsTerminal, Write},
    time::{Duration, Instant},
};

/// How often a line of progress is printed when there is no terminal to draw a bar on.
const LINE_INTERVAL: Duration = Duration::from_secs(5);

/// Draws a bar on a terminal, and prints a line now and then anywhere else, such as into a log.
pub struct ConsoleProgress {
    /// The bar hides itself without a terminal, but still keeps the count.
    bar: ProgressBar,
    last_line_at: Mutex<Instant>,
}

impl ConsoleProgress {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:20} {wide_bar} {percent:>3}% {eta}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self { bar: ProgressBar::new(0).with_style(style), last_line_at: Mutex::new(Instant::now()) }
    }

    fn print_line_unless_terminal(&self) {
        if !std::io::stderr().is_terminal() {
            let total = self.bar.length().unwrap_or(0).max(1);
            let percent = (100 * self.bar.position() / total).min(100);
            _ = writeln!(std::io::stderr(), "{}: {percent}%", self.bar.message());
        }
        *self.last_line_at.lock() = Instant::now();
    }
}

impl ProgressReporter for ConsoleProgress {
    fn begin(&self, step: &'static str, total: u64) {
        self.bar.reset();
        self.bar.set_length(total);
        self.bar.set_message(step);
        self.print_line_unless_terminal();
    }

    fn advance(&self, amount: u64) {
        self.bar.inc(amount);
        if self.last_line_at.lock().elapsed() > LINE_INTERVAL {
            self.print_line_unless_terminal();
        }
    }
}

impl Drop for ConsoleProgress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
