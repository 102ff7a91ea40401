//! The tests date the log's entries themselves, and so choose what expires when.

use super::Lock;
use crate::support::*;

run_on! {
    [sqlite, postgres]: only_expired_entries_go_and_never_the_head, a_replay_that_pruning_overtakes_is_told;
    [postgres]: two_nodes_prune_at_once_in_small_steps;
}

/// Restarts the nodes so that they prune often, with all entries so far dated in the far future.
async fn start_pruning(app: &mut TestApp) {
    app.database.execute("UPDATE log SET at = at * 2").await;
    app.env.insert("TIDINGS_EVENT_RETENTION", "400ms".into());
    app.restart().await;
}

async fn await_entries(app: &TestApp, count: i64) {
    eventually(&format!("the log has {count} entries"), async || app.database.count("log").await == count).await;
}

async fn expire_all(app: &TestApp) {
    app.database.execute("UPDATE log SET at = 0 WHERE at > 0").await;
    await_entries(app, 1).await;
}

async fn only_expired_entries_go_and_never_the_head(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let expired = app.ben.cursor().await;
    app.ana.send(&chat, "old").await;
    let oldest_kept = app.ben.cursor().await;
    let recent = app.ana.send_many(&chat, 2).await;
    let head = app.ben.cursor().await;
    start_pruning(&mut app).await;

    app.database.execute("UPDATE log SET at = 0 WHERE position <= (SELECT position - 2 FROM heads)").await;
    await_entries(&app, 3).await;
    assert_eq!(app.ben.poll(&expired, 0).await["resumed"], false);
    assert_eq!(pluck(&app.ben.resume(&oldest_kept).await.replayed, "/message"), recent);

    expire_all(&app).await;
    let mut socket = app.ben.resume(&head).await;
    let message = app.ana.send(&chat, "after the head").await;
    assert_like!(socket.next().await, {"message": message});
    assert_eq!(app.ben.history(&chat).await.len(), 4);
}

async fn a_replay_that_pruning_overtakes_is_told(mut app: TestApp) {
    // More than the kernel buffers for a client that does not read.
    const BACKLOG: usize = 128;
    let chat = app.ana.direct(&app.ben).await;
    let cursor = app.ben.cursor().await;
    let body = "x".repeat(64 * 1024);
    for _ in 0..BACKLOG / 8 {
        join_all((0..8).map(|_| app.ana.send(&chat, &body))).await;
    }
    start_pruning(&mut app).await;
    let mut socket = app.ben.begin_connect(Some(&cursor)).await;
    assert_like!(socket.next().await, {"message": {"seq": 1}});
    let first_page = app.ben.poll(&cursor, 0).await;
    assert_like!(first_page, {"resumed": true, "hasMore": true});

    expire_all(&app).await;

    let socket = socket.until_ready().await;
    assert_like!(socket.ready, {"resumed": false, "unread": {"total": BACKLOG}});
    assert_eq!(pluck(&socket.replayed, "/message/seq"), Vec::from_iter(2..2 + socket.replayed.len()));
    assert_like!(app.ben.poll(first_page["cursor"].text(), 0).await, {"resumed": false, "events": []});
}

async fn two_nodes_prune_at_once_in_small_steps(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let kept = app.database.count("log").await;
    let record_steps = "CREATE TABLE pruned (step BIGINT);
        CREATE FUNCTION record() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN INSERT INTO pruned VALUES (txid_current()); RETURN NULL; END';
        CREATE TRIGGER record AFTER DELETE ON log FOR EACH ROW EXECUTE FUNCTION record()";
    app.database.execute(record_steps).await;
    start_pruning(&mut app).await;
    for node in app.nodes.iter_mut() {
        node.kill();
    }
    let old_entries = "INSERT INTO log (tenant, position, tag, at, event, is_send)
        SELECT tenant, -number, tag, 0, event, is_send FROM log, generate_series(1, 4500) number WHERE position = 0";
    app.database.execute(old_entries).await;

    let lock = Lock::take(&app, "log IN SHARE MODE").await;
    app.restart().await;
    let waiting = "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    eventually("both nodes are about to prune", async || app.database.count(waiting).await == 2).await;
    drop(lock);

    // The last old one is the cursor of those who have missed only young ones.
    await_entries(&app, kept + 1).await;
    assert_eq!(app.database.count("pruned").await, 4499);
    assert_eq!(app.database.count("(SELECT FROM pruned GROUP BY step HAVING count(*) > 1000) large").await, 0);
    assert!(!app.log().contains("cannot prune"), "{}", app.log());
    app.ben.send(&chat, "writing goes on").await;
}
