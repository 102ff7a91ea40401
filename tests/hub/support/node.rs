//! Runs one node of a test's hub as a real process, which the test can kill, signal and restart. Its output goes to
//! files. A panic in its log fails the test, and a failing test prints the end of that log.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;

use parking_lot::Mutex;

use super::{eventually, outcome_of};

/// Where a node listens, or `None` while it is down. Clients share it, so that they follow a restart to its new port.
pub type Address = Arc<Mutex<Option<SocketAddr>>>;

/// One `tidings serve` process, killed when dropped.
pub struct Node {
    pub(super) address: Address,
    process: Option<Child>,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Node {
    pub(super) fn new(folder: &Path, index: usize) -> Self {
        let file = |stream| folder.join(format!("node-{index}.{stream}"));
        Self { address: Address::default(), process: None, stdout: file("out"), stderr: file("err") }
    }

    /// Starts the process, in place of any earlier one. If it exits instead, returns what it logged.
    pub(super) async fn start(&mut self, mut command: Command) -> Result<(), String> {
        self.kill();
        let earlier = self.log().len();
        let log = File::options().create(true).append(true).open(&self.stderr).unwrap();
        command.stdin(Stdio::null()).stdout(File::create(&self.stdout).unwrap()).stderr(log);
        self.process = Some(command.spawn().unwrap());

        let mut exit = None;
        eventually("the node listens or exits", async || {
            exit = self.process.as_mut().unwrap().try_wait().unwrap();
            exit.is_some() || self.banner().contains('\n')
        })
        .await;
        if let Some(status) = exit {
            assert!(!status.success(), "a node that did not start reported success");
            return Err(self.log().split_off(earlier));
        }
        let banner = self.banner();
        let address = banner.lines().next().and_then(|line| line.strip_prefix("Tidings is listening on http://"));
        *self.address.lock() = Some(address.expect("the first line gives the address").parse().unwrap());
        Ok(())
    }

    /// Ends the process with SIGKILL.
    pub fn kill(&mut self) {
        *self.address.lock() = None;
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    /// Sends a signal such as `TERM`, `STOP` or `CONT`.
    pub fn signal(&self, name: &str) {
        signal(self.pid(), name);
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().expect("the node is running").id()
    }

    /// Waits until the process ends by itself.
    pub async fn exit(&mut self) -> ExitStatus {
        let process = self.process.as_mut().expect("the node was started");
        eventually("the node exits", async || process.try_wait().unwrap().is_some()).await;
        *self.address.lock() = None;
        self.process.take().unwrap().wait().unwrap()
    }

    /// Returns the most resident memory that the process has had, in bytes.
    pub fn peak_memory(&self) -> usize {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        kibibytes.unwrap().trim().parse::<usize>().unwrap() * 1024
    }

    /// Returns how many bytes the process has read from files so far.
    pub fn bytes_read(&self) -> usize {
        let counts = fs::read_to_string(format!("/proc/{}/io", self.pid())).unwrap();
        counts.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap().parse().unwrap()
    }

    /// Returns the standard output of the latest start.
    pub fn banner(&self) -> String {
        read(&self.stdout)
    }

    /// Returns the standard error of all starts.
    pub fn log(&self) -> String {
        read(&self.stderr)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
        let log = self.log();
        if std::thread::panicking() {
            let lines: Vec<_> = log.lines().collect();
            eprintln!("--- {}\n{}", self.stderr.display(), lines[lines.len().saturating_sub(20)..].join("\n"));
        } else {
            // A panic in a background task can leave every answer looking right.
            assert!(!log.contains("panicked"), "the node panicked:\n{log}");
        }
    }
}

pub fn signal(pid: u32, name: &str) {
    // The shell's own `kill` exists even where procps is not installed.
    outcome_of(Command::new("sh").arg("-c").arg(format!("kill -s {name} {pid}"))).unwrap();
}

fn read(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}
