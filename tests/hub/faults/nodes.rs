//! A node that dies, freezes or is cut off takes nothing with it.

use super::traffic::Traffic;
use super::{COMMIT, LOCK, await_redis, within};
use crate::forwarding::led_by_the_first;
use crate::support::*;

run_on! {
    [postgres]:
        the_clients_of_a_killed_node_resume_on_another,
        a_batch_that_was_committed_but_never_published_is_delivered,
        a_node_frozen_before_its_commit_loses_the_head,
        a_node_frozen_in_mid_statement_loses_the_head,
        a_node_cut_off_before_its_commit_loses_the_head,
        a_node_cut_off_in_mid_statement_loses_the_head;
}

/// A place where a node holds the head, and the state in which Postgres then sees its session.
type Place = (Trap, &'static str);

const BEFORE_COMMIT: Place = (Trap { once_sent: LOCK, at: COMMIT, passes: false }, "idle in transaction");
/// Before the `Sync` message that ends a statement. Postgres's idle timeout does not run there.
const MID_STATEMENT: Place = (Trap { once_sent: LOCK, at: b"S\0\0\0\x04", passes: false }, "active");

async fn the_clients_of_a_killed_node_resume_on_another(mut app: TestApp) {
    let traffic = Traffic::start(&app).await;

    for node in [0, 1] {
        app.nodes[node].kill();
        traffic.flows().await;
        app.restart_node(node).await;
    }

    // One socket on the first node, and then both on the second.
    assert_eq!(traffic.finish().await.closes, [1006; 3]);
}

async fn a_batch_that_was_committed_but_never_published_is_delivered(setup: Setup) {
    let mut app = led_by_the_first(setup.tapped()).await;
    await_redis(&app, "up").await;
    // A client that moved over would make the second node read the log.
    let traffic = Traffic::start_on(&app, [1; 4]).await;
    let lull = traffic.lull().await;
    let repaired = app.ben.metric("tidings_gaps_repaired_total").await;

    app.redis_tap.links[0].stall();
    traffic.send_via(0).await;
    app.nodes[0].kill();

    within(2, "delivering the batch", traffic.delivered()).await;
    assert!(app.ben.metric("tidings_gaps_repaired_total").await > repaired);
    drop(lull);
    traffic.finish().await.assert_undisturbed();
}

async fn a_node_frozen_before_its_commit_loses_the_head(setup: Setup) {
    lose_the_head(setup, BEFORE_COMMIT, true).await;
}

async fn a_node_frozen_in_mid_statement_loses_the_head(setup: Setup) {
    lose_the_head(setup, MID_STATEMENT, true).await;
}

async fn a_node_cut_off_before_its_commit_loses_the_head(setup: Setup) {
    lose_the_head(setup, BEFORE_COMMIT, false).await;
}

async fn a_node_cut_off_in_mid_statement_loses_the_head(setup: Setup) {
    lose_the_head(setup, MID_STATEMENT, false).await;
}

async fn lose_the_head(setup: Setup, (trap, state): Place, freezes: bool) {
    let app = led_by_the_first(setup.tapped()).await;
    let someone = app.user("someone").via(0);
    let chat = someone.group([]).await;
    let send = || someone.post(&chat.path("/messages"), json!({"body": "twice", "clientId": 1}));
    send().await.created();
    let traffic = Traffic::start(&app).await;
    let link = &app.postgres_tap.links[0];

    // Most commands are written without the lock, and a repeated send is not.
    let write = send().into_future();
    let ((), (write,)) = tokio::join!(biased; link.stall_at(trap), async { (tokio::spawn(write),) });
    if freezes {
        app.nodes[0].signal("STOP");
    }
    within(2, "writing on the other node", async {
        let holder = format!(
            "pg_stat_activity WHERE backend_xid IN (SELECT xmax FROM heads) \
             AND state = '{state}' AND wait_event = 'ClientRead' AND state_change < now() - interval '0.5 s'"
        );
        eventually("the node is stuck with the head", async || app.database.count(&holder).await == 1).await;
        traffic.send_via(1).await;
    })
    .await;

    // The rest of the transaction now reaches a session that has ended.
    link.restore();
    if freezes {
        app.nodes[0].signal("CONT");
    }
    let status = write.await.unwrap().status;
    let report = traffic.finish().await;
    assert!((status == 503 || report.refusals > 0) && report.closes.is_empty(), "{status} {report:?}");
}
