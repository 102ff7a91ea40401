//! A release with a higher format level fences the running nodes of earlier ones out.
//!
//! A session stands in for such a node. It introduces itself as that release does, and runs that release's statements.

use std::time::Duration;

use reqwest::Url;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use super::fixtures::load_release;
use crate::support::*;

run_on! {
    [sqlite, postgres]: a_superseded_node_stays_so_whatever_the_database_says_later;
    [postgres]:
        a_node_of_the_first_release_is_fenced_out,
        a_node_of_the_first_release_is_fenced_out_behind_pgbouncer,
        a_node_of_the_second_release_is_fenced_out,
        a_failed_upgrade_fences_no_one_out,
        an_autovacuum_gives_way_to_the_upgrade,
        a_node_behind_pgbouncer_writes_nothing_once_the_level_has_risen;
}

const RENAMING: &str = "pool_mode = session\ndefault_pool_size = 40\napplication_name_add_host = 1";
const FENCED: &str = "55006";
const TAKE_HEAD: &str = "UPDATE heads SET position = position";

async fn first_release_session(url: &Url) -> PgConnection {
    let options = url.as_str().parse::<PgConnectOptions>().unwrap().application_name("tidings");
    PgConnection::connect_with(&options).await.unwrap()
}

async fn second_release_session(url: &Url) -> PgConnection {
    let mut session = first_release_session(url).await;
    sqlx::raw_sql("SET tidings.format = 2").execute(&mut session).await.unwrap();
    session
}

/// Gives the error's code, or `None` if the statement went through.
async fn refusal(session: &mut PgConnection, statement: &str) -> Option<String> {
    let error = sqlx::raw_sql(AssertSqlSafe(statement)).execute(session).await.err()?;
    Some(error.as_database_error().unwrap().code().unwrap().into_owned())
}

/// The tables come from the catalogue, so this fails for one that a later migration forgets to fence.
async fn assert_writes_no_table(session: &mut PgConnection) {
    let select = "SELECT DISTINCT ON (table_name) table_name::text, column_name::text FROM information_schema.columns
        WHERE table_schema = current_schema() AND table_name <> '_sqlx_migrations'";
    let tables: Vec<(String, String)> = sqlx::query_as(select).fetch_all(&mut *session).await.unwrap();
    assert!(tables.len() > 30);
    for (table, column) in tables {
        for write in [
            format!("INSERT INTO {table} OVERRIDING SYSTEM VALUE SELECT * FROM {table} WHERE FALSE"),
            format!("UPDATE {table} SET {column} = DEFAULT WHERE FALSE"),
            format!("DELETE FROM {table} WHERE FALSE"),
        ] {
            let code = refusal(session, &write).await;
            assert_eq!(code.as_deref(), Some(FENCED), "{write}: its migration needs SELECT fence_table('{table}');");
        }
    }
}

async fn a_node_of_the_first_release_is_fenced_out(mut app: TestApp) {
    let url = app.database.url().clone();
    upgrade_beside_the_first_release(&mut app, &url).await;
}

async fn a_node_of_the_first_release_is_fenced_out_behind_pgbouncer(mut app: TestApp) {
    let pooler = Pooler::start(app.database.url(), RENAMING).await;
    app.env.insert("TIDINGS_DATABASE_URL", pooler.url.to_string());
    upgrade_beside_the_first_release(&mut app, &pooler.url).await;
}

async fn upgrade_beside_the_first_release(app: &mut TestApp, url: &Url) {
    load_release(app, "0.1.0").await;
    let mut old = first_release_session(url).await;
    app.database.execute("UPDATE webhooks SET courier = 7").await;
    let watching = async {
        let mut was_told_to_close_its_sockets = false;
        let look = "SELECT revision, messaging_enabled FROM tenants WHERE id = 'default'";
        while let Ok((_, is_enabled)) = sqlx::query_as::<_, (i64, bool)>(look).fetch_one(&mut old).await {
            if !is_enabled {
                was_told_to_close_its_sockets = true;
                assert_eq!(refusal(&mut old, TAKE_HEAD).await.as_deref(), Some(FENCED));
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        was_told_to_close_its_sockets
    };

    assert!(tokio::join!(watching, app.restart()).0);

    assert_writes_no_table(&mut old).await;
    assert_eq!(app.database.count("webhooks WHERE courier = 7").await, 0);
    assert_like!(app.backend.get("/v1/settings").await.ok(), {"messagingEnabled": true});
}

async fn a_node_of_the_second_release_is_fenced_out(mut app: TestApp) {
    load_release(&mut app, "0.2.0").await;
    let pooler = Pooler::start(app.database.url(), RENAMING).await;
    let mut sessions = [second_release_session(app.database.url()).await, second_release_session(&pooler.url).await];
    for session in &mut sessions {
        assert_eq!(refusal(session, TAKE_HEAD).await, None);
    }

    app.restart().await;

    for session in &mut sessions {
        assert_writes_no_table(session).await;
    }
    let mut operator = PgConnection::connect(pooler.url.as_str()).await.unwrap();
    assert_eq!(refusal(&mut operator, "SET search_path = ''; UPDATE public.heads SET tag = tag").await, None);
}

async fn a_failed_upgrade_fences_no_one_out(mut app: TestApp) {
    let last = app.database.number("SELECT migration FROM storage_format").await;
    load_release(&mut app, "0.2.0").await;
    let mut old = second_release_session(app.database.url()).await;
    app.database.execute(&format!("ALTER TABLE _sqlx_migrations ADD CONSTRAINT fault CHECK (version < {last})")).await;

    assert!(app.try_restart().await.unwrap_err().contains("fault"));

    assert_eq!(app.database.count("storage_format WHERE level = 2 AND migration = 3").await, 1);
    assert_eq!(refusal(&mut old, TAKE_HEAD).await, None);
}

async fn an_autovacuum_gives_way_to_the_upgrade(setup: Setup) {
    let postgres = OwnPostgres::create().await;
    let mut app = setup.on_postgres(&postgres.url).start().await;
    load_release(&mut app, "0.2.0").await;
    // At ten pages a second, the autovacuum outlasts the test.
    let slow = "ALTER TABLE last_seen SET (autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1);
        INSERT INTO last_seen SELECT 1, repeat('x', 200) || n, 0 FROM generate_series(1, 50000) n";
    for statement in [slow, "ALTER SYSTEM SET autovacuum_naptime = 1", "SELECT pg_reload_conf()"] {
        app.database.execute(statement).await;
    }
    let vacuums = "pg_stat_progress_vacuum WHERE relid = 'last_seen'::regclass";
    eventually("an autovacuum runs", async || app.database.count(vacuums).await == 1).await;

    app.restart().await;

    app.ana.await_readiness(200).await;
}

async fn a_node_behind_pgbouncer_writes_nothing_once_the_level_has_risen(mut app: TestApp) {
    let pooler = Pooler::start(app.database.url(), RENAMING).await;
    app.env.insert("TIDINGS_DATABASE_URL", pooler.url.to_string());
    app.restart().await;
    let chat = app.ana.direct(&app.ben).await;

    app.database.execute("UPDATE storage_format SET level = level + 1").await;

    app.ana.post(&chat.path("/messages"), json!({"body": "at once"})).await.problem(503, "UNAVAILABLE");
    app.ana.post("/v1/projects", json!({"name": "at once"})).await.problem(503, "UNAVAILABLE");
    assert_eq!(app.database.count("messages").await + app.database.count("projects").await, 0);
}

async fn a_superseded_node_stays_so_whatever_the_database_says_later(app: TestApp) {
    app.database.execute("UPDATE storage_format SET level = level + 1").await;
    app.ana.await_readiness(503).await.naming("a later version");

    // The first change makes the node's query fail, and the second is what a restore would show it.
    for change in [
        "ALTER TABLE storage_format RENAME TO elsewhere",
        "ALTER TABLE elsewhere RENAME TO storage_format; UPDATE storage_format SET level = level - 1",
    ] {
        app.database.execute(change).await;
        // No event shows that nothing happens, so the node is watched for two of its timer's rounds.
        for _ in 0..100 {
            app.ana.get("/readyz").await.problem(503, "UNAVAILABLE").naming("a later version");
            tokio::time::sleep(Duration::from_millis(25)).await;
        }
    }
}
