//! Runs the programs that a test needs for itself, such as a Postgres with TLS, each in a temporary folder.
//! `scripts/services` puts them on the PATH.

use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use tempfile::TempDir;

use super::{eventually, signal};

const NOBODY: u32 = 65534;

/// Returns a free port below those of `scripts/services` and of outgoing connections, so it stays free while unused.
fn quiet_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    // Each process starts at a place of its own in the range, so that test runs side by side rarely meet.
    let next = || 10_000 + ((std::process::id() % 500 * 20 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 10_000) as u16;
    std::iter::repeat_with(next).take(1000).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

pub fn project_file(path: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

pub fn free_address() -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 1], quiet_port()))
}

/// Runs a program to its end. Returns its output, or its error message.
pub fn outcome_of(command: &mut Command) -> Result<String, String> {
    let output =
        command.output().unwrap_or_else(|error| panic!("{:?}: {error}; run scripts/test", command.get_program()));
    let text = |bytes| String::from_utf8_lossy(bytes).trim_end().to_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

/// Like [`outcome_of`], but lets the test's own servers and taps go on meanwhile.
pub async fn await_outcome_of(mut command: Command) -> Result<String, String> {
    tokio::task::spawn_blocking(move || outcome_of(&mut command)).await.unwrap()
}

/// A folder, and the user that owns it and runs programs in it. That is never root, which Postgres refuses.
pub struct Home {
    folder: TempDir,
    user: Option<u32>,
}

impl Home {
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let user = (folder.path().metadata().unwrap().uid() == 0).then_some(NOBODY);
        chown(folder.path(), user, user).unwrap();
        Self { folder, user }
    }

    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn write(&self, name: &str, text: &str) -> String {
        let path = self.path(name);
        fs::write(&path, text).unwrap();
        chown(&path, self.user, self.user).unwrap();
        path
    }

    pub fn command<'a>(&self, words: impl IntoIterator<Item = &'a str>) -> Command {
        let mut words = words.into_iter();
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(&self.folder).env("HOME", self.folder.path()).stdin(Stdio::null());
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    /// Runs a command, whose words hold no spaces, to its successful end.
    pub fn run(&self, line: &str) {
        outcome_of(&mut self.command(line.split_whitespace())).expect(line);
    }

    /// Starts a server, and waits until it listens.
    pub async fn serve(&self, mut command: Command, address: SocketAddr) -> Server {
        let program = Path::new(command.get_program()).file_name().unwrap().to_str().unwrap().to_owned();
        let log = PathBuf::from(self.write(&format!("{program}-{}.log", address.port()), ""));
        let output = File::options().append(true).open(&log).unwrap();
        let process = command.stdout(output.try_clone().unwrap()).stderr(output).spawn();
        let process = process.unwrap_or_else(|error| panic!("{program}: {error}; run scripts/test"));
        // Postgres would take SIGTERM as a request to wait for its clients.
        let stop_signal = if program == "postgres" { "INT" } else { "TERM" };
        let mut server = Server { address, process, log, stop_signal };
        eventually(&format!("{program} listens"), async || {
            assert!(server.process.try_wait().unwrap().is_none(), "{program} did not start");
            TcpStream::connect(address).is_ok()
        })
        .await;
        server
    }

    /// Starts a Postgres with a database named like its user, and these further settings.
    pub async fn postgres(&self, address: SocketAddr, user: &str, password: &str, settings: &str) -> Server {
        self.write("password", password);
        self.run(&format!("initdb -D data -U {user} --pwfile=password -A scram-sha-256 -E UTF8 --no-locale --no-sync"));
        let server = self.start_postgres(address, settings).await;
        self.run(&format!("createdb --maintenance-db=postgres://{user}:{password}@{address}/postgres {user}"));
        server
    }

    /// Starts Postgres on the folder `data`, which exists.
    pub async fn start_postgres(&self, address: SocketAddr, settings: &str) -> Server {
        let port = address.port();
        let line = format!("postgres -D data -h 127.0.0.1 -p {port} -F --unix_socket_directories= {settings}");
        let server = self.serve(self.command(line.split_whitespace()), address).await;
        eventually("Postgres is ready", async || server.log().contains("ready to accept connections")).await;
        server
    }
}

/// A process that is asked to stop, and waited for, when dropped.
pub struct Server {
    pub address: SocketAddr,
    process: Child,
    log: PathBuf,
    stop_signal: &'static str,
}

impl Server {
    /// Ends it with this signal instead of the one for a clean stop.
    pub fn end_with(mut self, signal: &'static str) {
        self.stop_signal = signal;
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap_or_default()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // SIGKILL would leave the children of nginx and Postgres behind.
        if let Ok(None) = self.process.try_wait() {
            signal(self.process.id(), self.stop_signal);
            _ = self.process.wait();
        }
        if std::thread::panicking() {
            eprintln!("--- {}\n{:.3000}", self.log.display(), self.log());
        }
    }
}
