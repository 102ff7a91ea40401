//! Runs the real harness against the real hub.

mod checker;
mod command;
mod live;
mod proxy;
mod scenarios;

use serde_json::Value;
use std::process::Stdio;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

const SECRET: &str = "the-secret-of-the-hub-under-test-0123456789";
const SERVER_KEY: &str = "the-server-key-of-the-hub-under-test-0123456789";

/// The harness, with none of the caller's settings.
fn harness(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tidings-loadtest"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("TIDINGS_")) {
        command.env_remove(name);
    }
    command.args(arguments.split_whitespace()).kill_on_drop(true);
    command
}

/// The exit status and the JSON report.
async fn report(command: &mut Command) -> (i32, Value) {
    let output = command.args(["--json", "-"]).output().await.unwrap();
    let report = serde_json::from_slice(&output.stdout);
    (output.status.code().unwrap(), report.unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr))))
}

/// The report of a run that must have no fault and no error.
async fn clean_report(command: &mut Command) -> Value {
    let (status, report) = report(command).await;
    assert_eq!(status, 0, "faults: {}, errors: {}", report["faults"], report["errors"]);
    report
}

/// The harness, with a local hub on Postgres and Redis.
fn harness_on_postgres(arguments: &str) -> Command {
    let mut command = harness(arguments);
    for service in ["POSTGRES_URL", "REDIS_URL"] {
        let url = std::env::var(format!("TIDINGS_TEST_{service}")).expect("scripts/test names the services");
        command.env(format!("TIDINGS_LOADTEST_{service}"), url);
    }
    command
}

fn timed(report: &Value, name: &str) -> u64 {
    report["latencies"][name]["count"].as_u64().unwrap_or(0)
}

fn figure(report: &Value, key: &str) -> f64 {
    report["figures"][key].as_f64().unwrap_or_else(|| panic!("no {key} in {}", report["figures"]))
}

/// A hub that the harness did not start.
struct Hub {
    address: String,
    _process: Child,
    _folder: tempfile::TempDir,
}

impl Hub {
    async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut command = harness("serve --listen 127.0.0.1:0 --log warn");
        command.env(tidings_loadtest::AS_HUB, "1").env("TIDINGS_DATA_DIR", folder.path());
        command.env("TIDINGS_SERVER_KEY", SERVER_KEY);
        let mut process = command.env("TIDINGS_JWT_SECRET", SECRET).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).await.unwrap();
        let address = line.split_once("http://").expect("the hub starts").1.trim().to_owned();
        Self { address, _process: process, _folder: folder }
    }
}
