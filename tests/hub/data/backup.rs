//! `backup` and `restore`, and the manual's recipe for Postgres.

use super::scene::*;
use super::*;

run_on! {
    [sqlite]:
        a_backup_restores_on_a_new_machine,
        a_backup_under_traffic_holds_what_was_acknowledged,
        a_restore_that_cannot_work_changes_nothing,
        a_restore_replaces_a_damaged_database;
    [postgres]: the_documented_dump_restores;
}

async fn a_backup_restores_on_a_new_machine(setup: Setup) {
    let (source, mut app) = tokio::join!(setup.clone().after_shell("umask 0").start(), setup.start());
    furnish(&source).await;
    let said = source.cli(&["backup", "chat.db"]).await.unwrap();
    assert_says(&said, "keys and the attachments");
    assert_eq!(mode(&source, "chat.db"), 0o600);
    wipe(&mut app).await;

    app.cli(&["restore", path(&source, "chat.db").to_str().unwrap()]).await.unwrap();

    app.restart().await;
    assert_answers(&app, &answers(&source).await).await;
}

async fn a_backup_under_traffic_holds_what_was_acknowledged(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send_many(&chat, 20).await;
    during(app.cli(&["backup", "chat.db"]), async || _ = app.ana.send(&chat, "meanwhile").await).await.unwrap();
    app.ana.send(&chat, "too late").await;
    let all = app.ana.history(&chat).await;
    let cursor = app.ben.cursor().await;
    stop(&mut app);

    let said = app.cli(&["restore", "chat.db"]).await.unwrap();

    app.restart().await;
    let kept = app.ana.history(&chat).await;
    assert!((20..all.len()).contains(&kept.len()) && all.starts_with(&kept), "{} of {}", kept.len(), all.len());
    app.ana.send_many(&chat, all.len() - kept.len() + 1).await;
    assert_like!(app.ben.poll(&cursor, 0).await, {"resumed": false});
    assert_counts_are_right(&app).await;

    // A restore made by mistake can be undone.
    stop(&mut app);
    app.cli(&["restore", said.rsplit_once(" is now ").unwrap().1.trim_end_matches('.')]).await.unwrap();
    app.restart().await;
    assert_eq!(app.ana.history(&chat).await, all);
}

async fn a_restore_that_cannot_work_changes_nothing(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.cli(&["backup", "chat.db"]).await.unwrap();
    app.ana.send(&chat, "after the backup").await;
    assert_says(&app.cli(&["restore", "chat.db"]).await.unwrap_err(), "stop it first");
    stop(&mut app);

    let whole = fs::read(path(&app, "chat.db")).unwrap();
    let mut overwritten = whole.clone();
    overwritten[whole.len() / 2..].fill(7);
    for damaged in [&whole[..whole.len() / 2], &overwritten, b"", old_history(1, 0).as_bytes()] {
        fs::write(path(&app, "damaged.db"), damaged).unwrap();
        assert_says(&app.cli(&["restore", "damaged.db"]).await.unwrap_err(), "is damaged");
    }
    app.env.insert("TIDINGS_ENCRYPTION_KEYS", app.cli(&["keys", "generate"]).await.unwrap());
    assert_says(&app.cli(&["restore", "chat.db"]).await.unwrap_err(), "lacks a key");

    app.env.insert("TIDINGS_ENCRYPTION_KEYS", ENCRYPTION_KEY.into());
    app.restart().await;
    assert_like!(app.ben.history(&chat).await, [{"body": "after the backup"}]);
}

async fn a_restore_replaces_a_damaged_database(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send(&chat, "kept").await;
    app.cli(&["backup", "chat.db"]).await.unwrap();
    app.ana.send(&chat, "lost").await;
    stop(&mut app);
    fs::write(app.data_dir().join("tidings.db"), "ruined").unwrap();

    app.cli(&["restore", "chat.db"]).await.unwrap();

    app.restart().await;
    assert_like!(app.ben.history(&chat).await, [{"body": "kept"}]);
}

async fn the_documented_dump_restores(mut app: TestApp) {
    assert_says(&app.cli(&["backup", "chat.db"]).await.unwrap_err(), "pg_dump");
    let recipe = documented("data.md", "## Back up Postgres");
    let (dump, restore) = recipe.split_once('\n').unwrap();
    let run = async |app: &TestApp, line: &str| {
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", line]).envs(&app.env).current_dir(path(app, ""));
        await_outcome_of(shell).await.expect(line);
    };
    let scene = furnish(&app).await;
    let before = answers(&app).await;

    run(&app, dump).await;
    wipe(&mut app).await;
    run(&app, restore).await;

    app.restart().await;
    assert_answers(&app, &before).await;
    app.ana.add(&scene.group, &app.user("newcomer")).await;
    assert_like!(app.ben.send(&scene.group, "and on").await, {"seq": 9});
}
