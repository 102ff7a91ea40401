//! Stopping a long command halfway, and running it again.

use std::process::Stdio;

use super::*;

run_on! {
    [sqlite, postgres]: an_interrupted_import_is_finished_by_the_next_run, interrupted_resealing_is_finished_by_the_next_run;
    [sqlite]: an_interrupted_export_or_backup_leaves_the_earlier_file, an_interrupted_restore_leaves_the_database;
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

/// Makes the database slow to copy, without the time that so many messages would take.
async fn add_ballast(app: &TestApp) {
    let rows = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 500000)";
    app.database.execute(&format!("CREATE TABLE ballast AS {rows} SELECT i, zeroblob(200) AS bytes FROM n")).await;
}

async fn an_interrupted_export_or_backup_leaves_the_earlier_file(app: TestApp) {
    import(&app, old_history(MESSAGES, 2000)).await.unwrap();
    add_ballast(&app).await;
    for (command, report) in [("export", format!("messages: {MESSAGES}")), ("backup", "Backed up".into())] {
        let folder = path(&app, command);
        let file = format!("{command}/out");
        fs::create_dir(&folder).unwrap();
        fs::write(path(&app, &file), "earlier").unwrap();
        for (name, drafts_left) in [("INT", 0), ("KILL", 1)] {
            interrupt(&app, &[command, &file], name, async || files_in(&folder, ".part") > 0).await;
            assert_eq!(fs::read_to_string(path(&app, &file)).unwrap(), "earlier");
            assert_eq!(files_in(&folder, ".part"), drafts_left);
            assert!(name == "KILL" || files_in(&folder, "") == 1, "{command} left a file behind");
        }
        assert_says(&app.cli(&[command, &file]).await.unwrap(), &report);
    }
}

async fn an_interrupted_restore_leaves_the_database(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let folder = app.data_dir();
    add_ballast(&app).await;
    app.cli(&["backup", "chat.db"]).await.unwrap();
    app.ana.send(&chat, "after the backup").await;

    for (name, drafts_left) in [("INT", 0), ("KILL", 1)] {
        stop(&mut app);
        interrupt(&app, &["restore", "chat.db"], name, async || files_in(&folder, ".part") > 0).await;
        assert_eq!(files_in(&folder, ".part"), drafts_left);
        app.restart().await;
        assert_like!(app.ben.history(&chat).await, [{"body": "after the backup"}]);
    }

    stop(&mut app);
    app.cli(&["restore", "chat.db"]).await.unwrap();
    app.restart().await;
    assert_like!(app.ben.history(&chat).await, []);
}

async fn interrupted_resealing_is_finished_by_the_next_run(mut app: TestApp) {
    const KEYS: &str = "TIDINGS_ENCRYPTION_KEYS";
    import(&app, old_history(MESSAGES, 2000)).await.unwrap();
    let new = app.cli(&["keys", "generate"]).await.unwrap();
    app.env.insert(KEYS, format!("{new},{ENCRYPTION_KEY}"));
    app.restart().await;

    let is_mixed = async || app.database.count("(SELECT DISTINCT scheme FROM messages) schemes").await == 2;
    interrupt(&app, &["keys", "reseal"], "KILL", is_mixed).await;
    assert!(is_mixed().await);
    assert_eq!(
        app.ben.search("old 1").await.len(),
        (1..=MESSAGES).filter(|it| it.to_string().starts_with('1')).count()
    );

    let both = app.env.insert(KEYS, new.clone()).unwrap();
    assert_says(&app.try_restart().await.unwrap_err(), "lacks a key");
    app.env.insert(KEYS, both);
    app.cli(&["keys", "reseal"]).await.unwrap();
    app.env.insert(KEYS, new);
    app.restart().await;
    assert_eq!(app.ben.history(&only_chat(&app.ben).await).await.len(), MESSAGES);
}
