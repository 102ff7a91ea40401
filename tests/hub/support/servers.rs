//! A Redis or a Postgres of one test's own, which it may kill. Each keeps its port across restarts.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use reqwest::Url;
use sqlx::{Connection, PgConnection};
use tempfile::TempDir;

use super::eventually;
use super::node::signal;

/// A free port below those of `scripts/services` and of outgoing connections, so it stays free while unused.
pub fn quiet_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = || 10_000 + ((std::process::id() % 500 * 20 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 10_000) as u16;
    std::iter::repeat_with(next).take(1000).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// A server's process, ended at once when dropped.
struct Process {
    child: Child,
    ended_by: &'static str,
}

impl Process {
    fn spawn(command: &mut Command, ended_by: &'static str) -> Self {
        let child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Self { child: child.unwrap_or_else(|error| panic!("{command:?}: {error}; run scripts/test")), ended_by }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        signal(self.child.id(), self.ended_by);
        self.child.wait().unwrap();
    }
}

pub struct OwnRedis {
    pub url: Url,
    process: Option<Process>,
    folder: TempDir,
}

impl OwnRedis {
    /// Not running yet.
    pub fn absent() -> Self {
        let url = format!("redis://127.0.0.1:{}", quiet_port()).parse().unwrap();
        Self { url, process: None, folder: TempDir::new().unwrap() }
    }

    /// Starts it empty.
    pub async fn start(&mut self) {
        let mut command = Command::new("redis-server");
        command.args(["--bind", "127.0.0.1", "--save", "", "--port", &self.url.port().unwrap().to_string()]);
        self.process = Some(Process::spawn(command.current_dir(&self.folder), "KILL"));
        let client = redis::Client::open(self.url.as_str()).unwrap();
        eventually("Redis answers", async || client.get_multiplexed_async_connection().await.is_ok()).await;
    }

    pub fn kill(&mut self) {
        self.process = None;
    }
}

pub struct OwnPostgres {
    pub url: Url,
    process: Option<Process>,
    /// The user and group to run as, since Postgres refuses to run as root.
    owner: Option<(u32, u32)>,
    folder: TempDir,
}

impl OwnPostgres {
    pub async fn create() -> Self {
        let (folder, password) = (TempDir::new().unwrap(), format!("{:032x}", rand::random::<u128>()));
        let owner = (folder.path().metadata().unwrap().uid() == 0).then(|| (postgres_id("-u"), postgres_id("-g")));
        fs::write(folder.path().join("password"), &password).unwrap();
        for path in [folder.path(), &folder.path().join("password")] {
            chown(path, owner.map(|(user, _)| user), owner.map(|(_, group)| group)).unwrap();
        }
        let url = format!("postgres://tidings:{password}@127.0.0.1:{}/postgres", quiet_port()).parse().unwrap();
        let mut server = Self { url, process: None, owner, folder };
        let options = "-D data --username=tidings --pwfile=password --auth=password --encoding=UTF8 --no-locale";
        server.run("initdb", &format!("{options} --no-sync")).await;
        server.start().await;
        server
    }

    pub async fn start(&mut self) {
        let mut command = self.command("postgres");
        command.args(["-D", "data", "-F", "-h", "127.0.0.1", "-k", "", "-p", &self.url.port().unwrap().to_string()]);
        self.process = Some(Process::spawn(&mut command, "QUIT"));
        eventually("Postgres answers", async || PgConnection::connect(self.url.as_str()).await.is_ok()).await;
    }

    /// Ends it without a checkpoint, so that the next start goes through recovery.
    pub fn crash(&mut self) {
        self.process = None;
    }

    pub async fn back_up(&self) {
        self.run("pg_basebackup", &format!("-D backup --checkpoint=fast --no-sync -d {}", self.url)).await;
    }

    /// Starts from the backup, as a failover to a replica that lags does.
    pub async fn restore(&mut self) {
        self.crash();
        let path = |name| self.folder.path().join(name);
        fs::rename(path("data"), path("abandoned")).unwrap();
        fs::rename(path("backup"), path("data")).unwrap();
        self.start().await;
    }

    async fn run(&self, program: &str, arguments: &str) {
        let output = tokio::process::Command::from(self.command(program)).args(arguments.split(' ')).output().await;
        let output = output.unwrap();
        assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(postgres_programs().join(program));
        if let Some((user, group)) = self.owner {
            command.uid(user).gid(group);
        }
        command.current_dir(&self.folder);
        command
    }
}

fn postgres_id(flag: &str) -> u32 {
    let id = Command::new("id").args([flag, "postgres"]).output().unwrap().stdout;
    String::from_utf8(id).unwrap().trim().parse().expect("a user named postgres exists")
}

/// Debian keeps the server's programs off the PATH.
fn postgres_programs() -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let debian = Path::new("/usr/lib/postgresql").read_dir().into_iter().flatten().flatten();
    let mut folders = std::env::split_paths(&path).chain(debian.map(|version| version.path().join("bin")));
    let initdb = folders.find_map(|folder| folder.join("initdb").canonicalize().ok());
    initdb.expect("Postgres's server programs are installed").parent().unwrap().to_owned()
}
