//! The state that all parts of one load test share: its options, the hub under test, the progress bar, and the results
//! so far. The harness has one thread, so the parts that change are in `RefCell`s.

use crate::{
    api::{Api, User},
    meter::Meter,
    options::Options,
    tally::Tally,
    target::Target,
    text::Text,
};
use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use std::{
    cell::{RefCell, RefMut},
    rc::Rc,
    time::{Duration, Instant},
};

pub struct Run {
    pub options: Rc<Options>,
    pub target: Target,
    pub api: Api,
    pub text: Text,
    /// Starts the id of every user, so that runs against one hub never meet.
    pub user_prefix: String,
    pub progress: ProgressBar,
    pub meter: Meter,
    pub figures: RefCell<Vec<Figure>>,
    tally: RefCell<Tally>,
    /// The number of files that this process may have open.
    open_files: u64,
}

/// One number in the report.
#[derive(Clone)]
pub struct Figure {
    /// Its name in JSON.
    pub key: String,
    pub label: String,
    pub value: f64,
}

impl Run {
    pub fn new(options: Rc<Options>, target: Target) -> Result<Rc<Self>> {
        let style = ProgressStyle::with_template("{msg:24} {wide_bar} {pos}/{len} {elapsed:>4}")?;
        Ok(Rc::new(Self {
            api: Api::new(target.nodes.clone(), options.scenario.calls_at_once())?,
            text: Text::new(options.seed, options.body_bytes),
            user_prefix: format!("load-{:08x}", rand::random::<u32>()),
            progress: ProgressBar::new(0).with_style(style),
            meter: Meter::new(target.pids.iter().chain(&options.pid).copied().collect()),
            figures: RefCell::default(),
            tally: RefCell::new(Tally::new()),
            open_files: rlimit::increase_nofile_limit(u64::MAX)?,
            options,
            target,
        }))
    }

    /// Makes up a user of the first tenant, who calls that node.
    pub fn new_user(&self, name: &str, node: usize) -> Result<User> {
        User::new(&self.target.tenants[0], format!("{}-{name}", self.user_prefix), self.options.time_limit(), node)
    }

    pub fn tally(&self) -> RefMut<'_, Tally> {
        self.tally.borrow_mut()
    }

    /// Adds a figure to the report, unless it is NaN or infinite, which means that it could not be measured.
    pub fn figure(&self, key: impl Into<String>, label: impl Into<String>, value: f64) {
        if value.is_finite() {
            self.figures.borrow_mut().push(Figure { key: key.into(), label: label.into(), value });
        }
    }

    /// Fails unless the process may open that many connections beside those for its REST calls.
    pub fn ensure_room_for(&self, connections: usize) -> Result<()> {
        const SPARE_FILES: usize = 64;
        let rest_connections = self.options.scenario.calls_at_once() * self.target.nodes.len();
        let needed = connections + rest_connections + SPARE_FILES;
        ensure!(
            needed as u64 <= self.open_files,
            "{connections} users need {needed} open files, and the limit is {}: raise it, or run several harnesses",
            self.open_files
        );
        Ok(())
    }

    /// Starts a new phase on the progress bar, or prints its name if the bar is hidden.
    pub fn phase(&self, name: impl Into<String>, steps: usize) {
        let name = name.into();
        if self.progress.is_hidden() {
            eprintln!("{name}");
        }
        self.progress.reset();
        self.progress.set_length(steps as u64);
        self.progress.set_message(name);
    }

    /// Shows a phase in which there is nothing to do but wait for `span`.
    pub async fn pass(&self, name: impl Into<String>, span: Duration) {
        let start = Instant::now();
        let second = Duration::from_secs(1);
        self.phase(name, span.as_secs() as usize);
        while let Some(left) = span.checked_sub(start.elapsed()) {
            self.progress.set_position(start.elapsed().as_secs());
            tokio::time::sleep(left.min(second)).await;
        }
    }

    /// Runs the shell command of `--before-measuring`, if there is one.
    pub async fn before_measuring(&self) -> Result<()> {
        let Some(command) = &self.options.before_measuring else { return Ok(()) };
        let mut shell = tokio::process::Command::new("sh");
        // Standard output may be carrying the JSON.
        let status = shell.args(["-c", command]).stdout(std::io::stderr()).kill_on_drop(true).status().await;
        let status = status.context("--before-measuring")?;
        ensure!(status.success(), "--before-measuring ended with {status}");
        Ok(())
    }
}
