//! PgBouncer, with the settings that `docs/deployment.md` gives and with those that it rules out.

use std::time::Duration;

use sqlx::{AssertSqlSafe, Connection, PgConnection, Row};
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};

use super::assert_delivers;
use crate::data::wipe;
use crate::support::*;

run_on! {
    [postgres]:
        nodes_migrate_and_work_through_session_pooling,
        a_session_pool_with_one_free_session_is_not_taken_for_a_transaction_pooler,
        a_transaction_pooler_is_refused_and_its_sessions_stay_untouched,
        a_transaction_pooler_is_refused_while_the_app_keeps_it_busy,
        a_transaction_pooler_is_refused_although_logins_are_slow;
}

/// All that a node could leave behind in a session.
const SESSION_STATE: &str = "SELECT concat_ws(' ', pg_backend_pid(), current_setting('tidings.format', TRUE),
    (SELECT string_agg(name || '=' || setting, ' ' ORDER BY name) FROM pg_settings
        WHERE source = 'session' AND name NOT IN ('application_name', 'TimeZone', 'DateStyle', 'client_encoding')),
    (SELECT string_agg(name, ' ') FROM pg_prepared_statements),
    (SELECT string_agg(mode, ' ') FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()))";

/// Prepares no statement, which an app behind PgBouncer 1.18 must not do.
async fn text_of(connection: &mut PgConnection, query: &str) -> String {
    sqlx::raw_sql(AssertSqlSafe(query)).fetch_all(connection).await.unwrap()[0].get(0)
}

/// Reads each of the pool's sessions, by holding all of them at once.
async fn states_of_sessions(pooler: &Pooler, count: usize) -> Vec<String> {
    let mut holders = Vec::new();
    let mut states = Vec::new();
    for _ in 0..count {
        let mut holder = PgConnection::connect(pooler.url.as_str()).await.unwrap();
        states.push(text_of(&mut holder, &format!("BEGIN; {SESSION_STATE}")).await);
        holders.push(holder);
    }
    for holder in &mut holders {
        sqlx::raw_sql("COMMIT").execute(holder).await.unwrap();
    }
    states.sort();
    states
}

fn assert_names_the_pooler(refusal: &str) {
    assert!(["transaction pooler", "direct URL", "session URL"].iter().all(|it| refusal.contains(it)), "{refusal}");
}

async fn nodes_migrate_and_work_through_session_pooling(mut app: TestApp) {
    wipe(&mut app).await;
    let pooler = Pooler::start(app.database.url(), "pool_mode = session\ndefault_pool_size = 40").await;
    app.env.insert("TIDINGS_DATABASE_URL", pooler.url.to_string());

    // The second start gets server connections on which the first had prepared its statements.
    for _ in 0..2 {
        app.restart().await;
        assert_delivers(&app).await;
        let users = app.users(20);
        let chat = app.ana.group(&users).await;
        join_all(users.iter().map(async |user| (user.send(&chat, "hi").await, user.unread().await))).await;
        assert_eq!(app.ana.history(&chat).await.len(), 20);
    }
}

async fn a_session_pool_with_one_free_session_is_not_taken_for_a_transaction_pooler(mut app: TestApp) {
    wipe(&mut app).await;
    let pooler = Pooler::start(app.database.url(), "pool_mode = session\ndefault_pool_size = 4").await;
    app.env.insert("TIDINGS_DATABASE_URL", pooler.url.to_string());
    let mut holders = Vec::new();
    for _ in 0..3 {
        let mut holder = PgConnection::connect(pooler.url.as_str()).await.unwrap();
        text_of(&mut holder, SESSION_STATE).await;
        holders.push(holder);
    }
    let make_room = async {
        let migrated = "pg_tables WHERE tablename = 'storage_format'";
        eventually("the check is over", async || app.database.count(migrated).await == 1).await;
        drop(holders);
    };

    let (outcome, ()) = tokio::join!(app.cli(&["tenant", "list"]), make_room);

    assert!(outcome.unwrap().contains("default"));
}

async fn a_transaction_pooler_is_refused_and_its_sessions_stay_untouched(mut app: TestApp) {
    app.env.insert("TIDINGS_DATABASE_SCHEMA", "chat".into());
    for round_robin in [0, 1] {
        for size in [1, 2, 5] {
            let settings =
                format!("pool_mode = transaction\ndefault_pool_size = {size}\nserver_round_robin = {round_robin}");
            let pooler = Pooler::start(app.database.url(), &settings).await;
            app.env.insert("TIDINGS_DATABASE_URL", pooler.url.to_string());
            let before = states_of_sessions(&pooler, size).await;

            assert_names_the_pooler(&app.cli(&["tenant", "list"]).await.unwrap_err());
            assert_names_the_pooler(&app.try_restart().await.unwrap_err());

            assert_eq!(states_of_sessions(&pooler, size).await, before, "{settings}");
        }
    }
    assert_eq!(app.database.count("pg_namespace WHERE nspname = 'chat'").await, 0);
}

async fn a_transaction_pooler_is_refused_while_the_app_keeps_it_busy(mut app: TestApp) {
    // With one session and slow queries, each of the check's queries waits for longer than its patience.
    for (mode, size, pause) in [("transaction", 3, 0.01), ("statement", 3, 0.01), ("transaction", 1, 0.3)] {
        let settings = format!("pool_mode = {mode}\ndefault_pool_size = {size}");
        let pooler = Pooler::start(app.database.url(), &settings).await;
        app.env.insert("TIDINGS_DATABASE_URL", pooler.url.to_string());
        let query = format!("SELECT current_setting('enable_seqscan') FROM pg_sleep({pause})");
        let host_app = join_all((0..4).map(async |_| {
            let mut connection = PgConnection::connect(pooler.url.as_str()).await.unwrap();
            loop {
                assert_eq!(text_of(&mut connection, &query).await, "on");
            }
        }));

        tokio::select! {
            outcome = app.cli(&["tenant", "list"]) => assert_names_the_pooler(&outcome.unwrap_err()),
            _ = host_app => unreachable!(),
        }
    }
}

async fn a_transaction_pooler_is_refused_although_logins_are_slow(mut app: TestApp) {
    let pooler = Pooler::start(app.database.url(), "pool_mode = transaction").await;
    let pooler_address = ("127.0.0.1", pooler.url.port().unwrap());
    let relay = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut url = pooler.url.clone();
    url.set_port(Some(relay.local_addr().unwrap().port())).unwrap();
    app.env.insert("TIDINGS_DATABASE_URL", url.into());
    tokio::spawn(async move {
        while let Ok((mut client, _)) = relay.accept().await {
            // This is longer than the check waits for a connection that is queued in a full pool.
            tokio::time::sleep(Duration::from_millis(2500)).await;
            let mut server = TcpStream::connect(pooler_address).await.unwrap();
            tokio::spawn(async move { copy_bidirectional(&mut client, &mut server).await });
        }
    });

    assert_names_the_pooler(&app.cli(&["tenant", "list"]).await.unwrap_err());
}
