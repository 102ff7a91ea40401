//! What all parts of a run share.

use crate::{api::Api, meter::Meter, options::Options, tally::Tally, target::Target, text::Text};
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
    open_files: u64,
}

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

    pub fn tally(&self) -> RefMut<'_, Tally> {
        self.tally.borrow_mut()
    }

    pub fn figure(&self, key: impl Into<String>, label: impl Into<String>, value: f64) {
        if value.is_finite() {
            self.figures.borrow_mut().push(Figure { key: key.into(), label: label.into(), value });
        }
    }

    pub fn ensure_room_for(&self, connections: usize) -> Result<()> {
        let needed = connections + self.options.scenario.calls_at_once() * self.target.nodes.len() + 64;
        ensure!(
            needed as u64 <= self.open_files,
            "{connections} users need {needed} open files, and the limit is {}: raise it, or run several harnesses",
            self.open_files
        );
        Ok(())
    }

    pub fn phase(&self, name: impl Into<String>, steps: usize) {
        let name = name.into();
        if self.progress.is_hidden() {
            eprintln!("{name}");
        }
        self.progress.reset();
        self.progress.set_length(steps as u64);
        self.progress.set_message(name);
    }

    /// A phase that only lasts.
    pub async fn pass(&self, name: impl Into<String>, span: Duration) {
        let start = Instant::now();
        let second = Duration::from_secs(1);
        self.phase(name, span.as_secs() as usize);
        while let Some(left) = span.checked_sub(start.elapsed()) {
            self.progress.set_position(start.elapsed().as_secs());
            tokio::time::sleep(left.min(second)).await;
        }
    }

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
