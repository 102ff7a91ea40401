//! Stopping a long command halfway, and running it again.

use std::process::Stdio;

use super::*;

run_on! {
    [sqlite, postgres]: an_interrupted_import_is_finished_by_the_next_run;
    [sqlite]: an_interrupted_export_leaves_the_earlier_file;
}

/// With their padding, these fill five of an import's transactions.
const MESSAGES: usize = 1280;

/// Sends the signal once the command is under way, and gives what it said.
async fn interrupt(app: &TestApp, arguments: &[&str], name: &str, is_under_way: impl AsyncFnMut() -> bool) -> String {
    let mut command = tokio::process::Command::from(app.command(arguments));
    let child = command.stdout(Stdio::null()).stderr(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    eventually("the command is under way", is_under_way).await;
    signal(child.id().unwrap(), name);
    let output = child.wait_with_output().await.unwrap();
    assert!(!output.status.success(), "the command ended before SIG{name}");
    String::from_utf8(output.stderr).unwrap()
}

fn files_in(folder: &std::path::Path, suffix: &str) -> usize {
    folder.read_dir().unwrap().filter(|it| it.as_ref().unwrap().file_name().to_string_lossy().ends_with(suffix)).count()
}

async fn an_interrupted_import_is_finished_by_the_next_run(mut app: TestApp) {
    let scratch = tempfile::tempdir().unwrap();
    app.env.insert("TMPDIR", scratch.path().display().to_string());
    fs::write(path(&app, "in.jsonl"), old_history(MESSAGES, 2000)).unwrap();
    let stop_further_on = async |name| {
        let before = app.database.count("messages").await;
        let has_written = async || {
            // Each look opens a connection, which would take the processor from the import.
            tokio::time::sleep(std::time::Duration::from_millis(40)).await;
            app.database.count("messages").await > before
        };
        interrupt(&app, &["import", "in.jsonl"], name, has_written).await
    };

    assert_says(&stop_further_on("INT").await, "run the command again");
    assert_eq!(files_in(scratch.path(), ""), 0);
    assert_says(&stop_further_on("KILL").await, "Writing");
    assert!(app.database.count("messages").await < MESSAGES as i64);
    assert_like!(app.ben.items("/v1/conversations").await, []);

    app.cli(&["import", "in.jsonl"]).await.unwrap();

    assert_eq!(app.database.count("messages").await, MESSAGES as i64);
    assert_like!(app.ben.items("/v1/conversations").await, [{"messageCount": MESSAGES, "me": {"unreadCount": MESSAGES},
        "lastMessage": {"seq": MESSAGES, "body": format!("old {MESSAGES}")}}]);
}

async fn an_interrupted_export_leaves_the_earlier_file(app: TestApp) {
    import(&app, old_history(MESSAGES, 2000)).await.unwrap();
    let (folder, file) = (path(&app, "exports"), path(&app, "exports/out.jsonl"));
    fs::create_dir(&folder).unwrap();
    fs::write(&file, "earlier").unwrap();

    for (name, drafts_left) in [("INT", 0), ("KILL", 1)] {
        interrupt(&app, &["export", "exports/out.jsonl"], name, async || files_in(&folder, ".part") > 0).await;
        assert_eq!(fs::read_to_string(&file).unwrap(), "earlier");
        assert_eq!(files_in(&folder, ".part"), drafts_left);
    }

    assert_says(&app.cli(&["export", "exports/out.jsonl"]).await.unwrap(), &format!("messages: {MESSAGES}"));
}
