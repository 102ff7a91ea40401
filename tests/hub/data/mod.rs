//! Export and import, backups, key rotation, erasure, bans and retention.

mod backup;
mod bad_files;
mod damage;
mod erasure;
mod foreign;
mod interrupts;
mod moving;
mod rotation;
pub mod scene;
mod tables;
mod users;

use std::cell::Cell;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use crate::support::*;

/// A file in the folder that commands run in.
fn path(app: &TestApp, name: &str) -> PathBuf {
    app.data_dir().with_file_name(name)
}

fn mode(app: &TestApp, name: &str) -> u32 {
    path(app, name).metadata().unwrap().permissions().mode() & 0o777
}

pub async fn export(app: &TestApp) -> String {
    app.cli(&["export", "out.jsonl"]).await.unwrap();
    fs::read_to_string(path(app, "out.jsonl")).unwrap()
}

pub async fn import(app: &TestApp, file: impl AsRef<[u8]>) -> Result<String, String> {
    fs::write(path(app, "in.jsonl"), file).unwrap();
    app.cli(&["import", "in.jsonl"]).await
}

pub fn records(file: &str, kind: &str) -> Vec<Value> {
    file.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).filter(|it| it["record"] == kind).collect()
}

pub fn jsonl(records: impl IntoIterator<Item = Value>) -> String {
    records.into_iter().map(|record| format!("{record}\n")).collect()
}

/// A group of `ana` and `ben`, as another system might give it. Each message carries `padding` bytes more.
pub fn old_history(count: usize, padding: usize) -> String {
    let group = json!({"record": "conversation", "id": "old", "memberIds": ["ana"]});
    let ben = json!({"record": "member", "conversationId": "old", "userId": "ben", "readSeq": 0});
    let messages = (1..=count).map(|number| {
        json!({"record": "message", "conversationId": "old", "senderId": "ana", "body": format!("old {number}"),
            "metadata": {"padding": "x".repeat(padding)}, "createdAt": "2024-03-01T10:00:00Z"})
    });
    jsonl([group, ben].into_iter().chain(messages))
}

pub async fn only_chat(user: &Client) -> Chat {
    let [conversation] = &*user.items("/v1/conversations").await else { panic!("expected one conversation") };
    Chat::of(conversation)
}

/// The first code block under a heading of the manual.
pub fn documented(page: &str, heading: &str) -> String {
    let text = project_file(&format!("docs/{page}"));
    let block = text.split_once(heading).unwrap().1.split("```").nth(1).unwrap();
    block.split_once('\n').unwrap().1.to_owned()
}

fn stop(app: &mut TestApp) {
    for node in app.nodes.iter_mut() {
        node.kill();
    }
}

/// Stops the nodes, and leaves a database that was never migrated.
pub async fn wipe(app: &mut TestApp) {
    stop(app);
    match app.database {
        Database::Sqlite(_) => fs::remove_dir_all(app.data_dir()).unwrap(),
        Database::Postgres(_) => _ = app.database.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public").await,
    }
}

/// Repeats `traffic` for as long as `work` takes, and at least once.
async fn during<T>(work: impl Future<Output = T>, mut traffic: impl AsyncFnMut()) -> T {
    let is_done = Cell::new(false);
    let working = async {
        let result = work.await;
        is_done.set(true);
        result
    };
    let repeating = async {
        traffic().await;
        while !is_done.get() {
            traffic().await;
        }
    };
    tokio::join!(working, repeating).0
}

#[track_caller]
fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in: {text}");
}
