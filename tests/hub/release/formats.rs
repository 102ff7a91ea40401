//! Releases beside each other on one database.

use std::fs::File;

use super::fixtures::load_release;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_node_runs_beside_a_later_release_of_its_level_and_leaves_for_a_higher_one,
        a_log_entry_that_cannot_be_read_makes_the_node_unready_until_it_can,
        messages_of_the_first_release_are_found_before_and_after_they_are_signed_anew;
    [sqlite]: a_database_that_is_in_use_is_not_migrated;
}

async fn a_node_runs_beside_a_later_release_of_its_level_and_leaves_for_a_higher_one(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let migrated = match app.database {
        Database::Sqlite(_) => "PRAGMA user_version = 9999",
        Database::Postgres(_) => "INSERT INTO _sqlx_migrations VALUES (9999, 'later', now(), TRUE, '', 0)",
    };
    app.database.execute(&format!("{migrated}; UPDATE storage_format SET migration = 9999")).await;
    app.restart().await;
    app.ana.send(&chat, "side by side").await;
    let mut socket = app.ana.connect().await;

    app.database.execute("UPDATE storage_format SET level = level + 1").await;

    if matches!(app.database, Database::Postgres(_)) {
        app.ana.post(&chat.path("/messages"), json!({"body": "at once"})).await.problem(503, "UNAVAILABLE");
    }
    assert_eq!(socket.close_code().await, 1012);
    app.ana.await_readiness(503).await.naming("a later version");
    assert!(app.try_restart().await.unwrap_err().contains("a later version of Tidings has written it"));
}

async fn a_log_entry_that_cannot_be_read_makes_the_node_unready_until_it_can(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ana.connect().await;

    let append = r#"BEGIN; UPDATE heads SET position = position + 1; INSERT INTO log (tenant, position, tag, at, event, is_send)
        SELECT tenant, position, tag, clock, '{"unheard_of":{}}', FALSE FROM heads; COMMIT"#;
    app.database.execute(append).await;

    app.ana.await_readiness(503).await.naming("cannot read log entry 2");
    assert_eq!(socket.close_code().await, 4503);
    assert!(app.log().contains("cannot read log entry 2"));
    app.database.execute(r#"UPDATE log SET event = '"begun"' WHERE position = 2"#).await;
    app.ana.await_readiness(200).await;
    let mut socket = app.ana.resume(&socket.cursor).await;
    let message = app.ben.send(&chat, "again").await;
    assert_eq!(socket.next_of("message.new").await["message"], message);
}

async fn a_database_that_is_in_use_is_not_migrated(mut app: TestApp) {
    load_release(&mut app, "0.1.0").await;
    let in_use = File::create(app.data_dir().join("tidings.use")).unwrap();
    in_use.lock_shared().unwrap();

    assert!(app.try_restart().await.unwrap_err().contains("an earlier version of Tidings is using it"));

    drop(in_use);
    app.restart().await;
}

async fn messages_of_the_first_release_are_found_before_and_after_they_are_signed_anew(mut app: TestApp) {
    load_release(&mut app, "0.1.0").await;
    let outdated = "messages WHERE scheme > 0 AND scheme % 128 = 1";
    assert!(app.database.count(outdated).await > 0);
    app.restart().await;
    let chat = Chat::of(&app.ana.items("/v1/conversations?q=Crew").await[0]);
    let message =
        app.ana.history(&chat).await.into_iter().find(|it| it["body"].as_str().is_some_and(|body| body.len() > 3));
    let message = message.unwrap();

    eventually("all are signed anew", async || {
        let is_done = app.database.count("storage_format WHERE signed_until IS NULL").await == 1;
        assert!(pluck(&app.ana.search(message["body"].text()).await, "/id").contains(&message["id"]));
        is_done
    })
    .await;

    assert_eq!(app.database.count(outdated).await, 0);
    assert!(["migrating the database", "search is slower"].iter().all(|line| app.log().contains(line)));
}
