//! A Postgres that someone else runs: shared with the app, replicated, limited, or turned read-only.

use reqwest::Url;

use super::{Lock, assert_delivers};
use crate::data::wipe;
use crate::support::*;

run_on! {
    [postgres]:
        every_write_works_under_a_publication,
        a_copy_without_its_counters_takes_new_users_and_projects,
        a_read_only_database_makes_the_nodes_unready_and_is_named,
        the_apps_own_database_takes_a_schema,
        a_role_without_create_runs_on_a_migrated_database,
        calls_wait_for_a_connection_at_the_servers_limit,
        the_first_call_after_a_pause_outlasts_the_servers_idle_timeout;
}

const SESSIONS: &str = "pg_stat_activity WHERE datname = current_database() AND application_name = 'tidings'";

/// Changes a setting of the database, which holds for new sessions.
async fn set(app: &TestApp, setting: &str) {
    let alter = format!("EXECUTE format('ALTER DATABASE %I SET {setting}', current_database())");
    app.database.execute(&format!("BEGIN READ WRITE; DO $$ BEGIN {alter}; END $$; COMMIT")).await;
}

/// Makes the nodes log in as a role that owns nothing and may create nothing.
async fn use_plain_role(app: &mut TestApp, options: &str) {
    let grants = "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO plain;
        GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO plain; REVOKE CREATE ON SCHEMA public FROM PUBLIC";
    app.database.execute(&format!("CREATE ROLE plain LOGIN PASSWORD 'plain' {options}; {grants}")).await;
    let mut url: Url = app.env["TIDINGS_DATABASE_URL"].parse().unwrap();
    url.set_username("plain").and(url.set_password(Some("plain"))).unwrap();
    app.env.insert("TIDINGS_DATABASE_URL", url.into());
    app.restart().await;
}

async fn every_write_works_under_a_publication(app: TestApp) {
    app.database.execute("CREATE PUBLICATION everything FOR ALL TABLES").await;
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.send(&chat, "first").await;

    app.ana.edit(&message, json!({"body": "edited"})).await;
    app.ben.send_with(&chat, json!({"body": "a reply", "replyTo": message["id"]})).await;
    app.ben.react(&message, "x").await;
    app.ana.delete_message(&message).await;

    let without_identity = "pg_class c WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' AND NOT EXISTS (
        SELECT FROM pg_index WHERE indrelid = c.oid AND (indisprimary OR indisreplident))";
    assert_eq!(app.database.count(without_identity).await, 0);
}

async fn a_copy_without_its_counters_takes_new_users_and_projects(mut app: TestApp) {
    app.ana.direct(&app.ben).await;
    let first = crate::chat::projects::new_project(&app.ana).await;
    app.database.execute("ALTER TABLE users ALTER number RESTART; ALTER TABLE projects ALTER id RESTART").await;

    app.restart().await;

    app.ana.direct(&app.cyd).await;
    assert!(crate::chat::projects::new_project(&app.ana).await > first);
}

async fn a_read_only_database_makes_the_nodes_unready_and_is_named(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let await_readiness = async |status| {
        for user in [&app.ana, &app.ben] {
            user.await_readiness(status).await;
        }
    };

    set(&app, "default_transaction_read_only = on").await;
    app.database.execute(&format!("SELECT pg_terminate_backend(pid) FROM {SESSIONS}")).await;

    eventually("the node says why", async || app.ana.get("/readyz").await.text.contains("read-only")).await;
    await_readiness(503).await;
    app.ana.post(&chat.path("/messages"), json!({"body": "hi"})).await.problem(503, "UNAVAILABLE").naming("read-only");
    app.ana.conversation(&chat).await;

    set(&app, "default_transaction_read_only = off").await;
    await_readiness(200).await;
    assert_delivers(&app).await;
}

async fn the_apps_own_database_takes_a_schema(mut app: TestApp) {
    let migrations = "CREATE TABLE _sqlx_migrations (version BIGINT PRIMARY KEY, checksum BYTEA);
        INSERT INTO _sqlx_migrations VALUES (20240101000000, 'theirs')";
    let tables = "pg_tables WHERE schemaname = 'public'";
    wipe(&mut app).await;

    for (count, statement) in [(1, "CREATE TABLE users (id INT)"), (2, migrations)] {
        app.database.execute(statement).await;
        let refusal = app.try_restart().await.unwrap_err();
        assert!(refusal.contains("TIDINGS_DATABASE_SCHEMA"), "{refusal}");
        assert_eq!(app.database.count(tables).await, count);
    }

    app.env.insert("TIDINGS_DATABASE_SCHEMA", "Our \"chat\"".into());
    app.restart().await;
    assert_delivers(&app).await;
    assert_eq!(app.database.count(r#""Our ""chat""".messages"#).await, 1);
    assert_eq!(app.database.count(tables).await, 2);

    app.env.insert("TIDINGS_DATABASE_SCHEMA", "mistyped".into());
    app.restart().await;
    assert!(app.log().contains("another schema holds"), "{}", app.log());
}

async fn a_role_without_create_runs_on_a_migrated_database(setup: Setup) {
    let postgres = OwnPostgres::create().await;
    let mut app = setup.on_postgres(&postgres.url).start().await;

    use_plain_role(&mut app, "").await;

    assert_delivers(&app).await;
    app.cli(&["tenant", "create", "acme"]).await.unwrap();
    app.env.insert("TIDINGS_DATABASE_SCHEMA", "another".into());
    let refusal = app.try_restart().await.unwrap_err();
    assert!(refusal.contains("permission denied") && refusal.contains("a role that may create"), "{refusal}");
}

async fn calls_wait_for_a_connection_at_the_servers_limit(setup: Setup) {
    let postgres = OwnPostgres::create().await;
    let mut app = setup.on_postgres(&postgres.url).start().await;
    use_plain_role(&mut app, "CONNECTION LIMIT 6").await;
    let users = app.users(24);
    let chat = app.ana.group(&users).await;
    let lock = Lock::take(&app, "messages IN ACCESS EXCLUSIVE MODE").await;

    let calls = join_all(users.iter().map(async |user| {
        user.history(&chat).await;
        user.send(&chat, "hi").await
    }));
    let release = async {
        eventually("the limit is reached", async || app.database.count(SESSIONS).await == 6).await;
        drop(lock);
    };

    assert_eq!(tokio::join!(calls, release).0.len(), 24);
    app.ana.get("/readyz").await.ok();
}

async fn the_first_call_after_a_pause_outlasts_the_servers_idle_timeout(mut app: TestApp) {
    set(&app, "idle_session_timeout = 200").await;
    app.restart().await;
    let chat = app.ana.direct(&app.ben).await;

    for _ in 0..2 {
        tokio::time::sleep(std::time::Duration::from_millis(500)).await;
        app.ana.send(&chat, "after a pause").await;
        app.ben.history(&chat).await;
    }
}
