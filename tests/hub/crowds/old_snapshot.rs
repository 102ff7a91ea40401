//! Tests that each step of a long deletion costs the same while an old snapshot is held, as during a dump. Postgres
//! then keeps the deleted rows, so a step that started at the beginning would read them all again.

use std::any::Any;

use crate::data::{import, jsonl, only_chat};
use crate::plans::index_entries_read;
use crate::support::*;

run_on! {
    [postgres]: pruning_reads_each_row_a_few_times, pruned_receipts_are_not_read_again;
    [sqlite, postgres]: deleting_a_conversation_reads_each_row_a_few_times;
}

/// This many rows take 30 steps.
const ROWS: usize = 30_000;

async fn hold_snapshot(app: &TestApp) -> Box<dyn Any> {
    // Statistics that change midway would change the plans, and make the counts depend on the machine's speed.
    for table in ["log", "audit", "upload_days", "members", "messages", "reactions", "past_members"] {
        app.database.execute(&format!("ALTER TABLE {table} SET (autovacuum_enabled = off)")).await;
    }
    app.database.hold("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1").await
}

/// Waits until `rows` are gone. They must be named by a column without an index, so that looking reads no index.
async fn await_gone(app: &TestApp, rows: &str) {
    eventually(&format!("no row is left in {rows}"), async || app.database.count(rows).await == 0).await;
}

/// Asserts that no index of `table`, which had `rows` rows, was read more than a few times over. A step that starts at
/// the beginning makes that 15 times or more.
async fn assert_read_a_few_times(app: &TestApp, table: &str, rows: usize) {
    let select = format!("SELECT max(idx_tup_read) FROM pg_stat_user_indexes WHERE relname = '{table}'");
    let read = app.database.number(&select).await as usize;
    println!("{table}: {read} index entries for {rows} rows");
    assert!((rows..9 * rows).contains(&read), "{table}: {read}");
}

async fn pruning_reads_each_row_a_few_times(setup: Setup) {
    let mut app = setup.with("TIDINGS_EVENT_RETENTION", "400ms").start().await;
    // A node that ran now would read the new rows each time that it looks, until they are committed.
    for node in &mut app.nodes {
        node.kill();
    }
    let _snapshot = hold_snapshot(&app).await;
    let old_rows = format!(
        "CREATE TEMPORARY VIEW numbered AS SELECT tenant, number FROM tenants, generate_series(1, {ROWS}) number;
         INSERT INTO log (tenant, position, tag, at, event, is_send)
             SELECT tenant, -number, 0, 0, '', FALSE FROM numbered;
         INSERT INTO audit (tenant, id, at, action, subject)
             SELECT tenant, gen_random_uuid(), number / 3, 'old', 'old' FROM numbered;
         INSERT INTO upload_days SELECT tenant, 'user-' || number, 1, 1 FROM numbered"
    );
    app.database.execute(&old_rows).await;
    app.restart_node(0).await;

    for rows in ["log WHERE event = ''", "audit WHERE subject = 'old'", "upload_days WHERE bytes = 1"] {
        await_gone(&app, rows).await;
    }

    index_entries_read(&mut app).await;
    for table in ["log", "audit", "upload_days"] {
        assert_read_a_few_times(&app, table, ROWS).await;
    }
}

async fn pruned_receipts_are_not_read_again(mut app: TestApp) {
    let _snapshot = hold_snapshot(&app).await;
    let old_rows =
        "INSERT INTO receipts SELECT tenant, number, 'node', 1, '' FROM tenants, generate_series(1, 1000) number";
    app.database.execute(old_rows).await;
    eventually("the receipts are pruned", async || app.database.count("prune_marks").await == 1).await;
    assert_eq!(app.database.count("receipts WHERE outcomes = ''").await, 0);

    index_entries_read(&mut app).await;
    app.database.execute("SELECT pg_stat_reset()").await;
    app.restart().await;

    let searched = "pg_stat_user_indexes WHERE relname = 'receipts' AND idx_scan > 0";
    eventually("a node has looked for old receipts", async || app.database.count(searched).await == 1).await;
    assert_eq!(app.database.count(&format!("{searched} AND idx_tup_read = 0")).await, 1);
}

async fn deleting_a_conversation_reads_each_row_a_few_times(mut app: TestApp) {
    // Members and messages go 128 at a time.
    const MEMBERS: usize = 30 * 128;
    const MESSAGES: usize = 30 * 128;
    let members: Vec<_> = (0..MEMBERS).map(|number| format!("user-{number}")).collect();
    let group = json!({"record": "conversation", "id": 1, "type": "group", "memberIds": members});
    let message = json!({"record": "message", "conversationId": 1, "createdAt": "2020-01-01T00:00:00Z", "body": "hi"});
    import(&app, jsonl([group].into_iter().chain(vec![message; MESSAGES]))).await.unwrap();
    let numbers = format!("WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < {ROWS})");
    let small_rows = format!(
        "{numbers} INSERT INTO past_members (user_id, tenant, conversation_id)
             SELECT 'former-' || i, tenant, id FROM conversations, n;
         {numbers} INSERT INTO reactions (message_id, user_id, emoji, tenant, created_at)
             SELECT m.id, 'fan-' || (i / 2), 'x' || i, c.tenant, 1 FROM conversations c, messages m, n
             WHERE m.seq = 200"
    );
    app.database.execute(&small_rows).await;

    // Each further node would read the rows again, as often as their steps happen to overlap.
    for node in &mut app.nodes[1..] {
        node.kill();
    }
    let is_on_postgres = matches!(app.database, Database::Postgres(_));
    let _snapshot = if is_on_postgres { Some(hold_snapshot(&app).await) } else { None };
    let backend = app.backend.via(0);
    backend.delete(&only_chat(&backend).await.path("")).await.expect(204);
    await_gone(&app, "conversations WHERE version >= 0").await;

    let tables = [("members", MEMBERS), ("messages", MESSAGES), ("reactions", ROWS), ("past_members", ROWS)];
    if is_on_postgres {
        index_entries_read(&mut app).await;
        for (table, rows) in tables {
            assert_read_a_few_times(&app, table, rows).await;
        }
    }
    for (table, _) in tables {
        assert_eq!(app.database.count(table).await, 0, "{table}");
    }
}
