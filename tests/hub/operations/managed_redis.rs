//! A Redis that someone else runs: locked down, clustered, or failing over.

use super::{assert_delivers, await_redis};
use crate::support::*;

run_on! {
    [postgres]:
        a_demoted_server_counts_as_down_until_it_is_the_primary_again,
        nodes_follow_their_sentinel_to_a_new_primary,
        a_locked_down_server_carries_signals_and_shares_limits,
        a_server_that_refuses_to_count_is_named,
        a_cluster_carries_signals_and_shares_limits;
}

const PRIMARY: &str = "repl-diskless-sync-delay 0";

async fn start(setup: Setup, url: &str) -> TestApp {
    let setup = setup.with("TIDINGS_RATE_LIMITS", "searches=4/1h");
    let mut app = setup.start().await;
    app.env.insert("TIDINGS_REDIS_URL", url.into());
    app.restart().await;
    await_redis(&app, true).await;
    app
}

/// Typing has no other way between nodes.
async fn assert_typing_crosses(app: &TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let mut ana = app.ana.connect().await;
    let mut ben = app.ben.connect().await;
    ana.request(json!({"type": "typing", "conversationId": chat.id})).await;
    assert_like!(ben.next_of("typing").await, {"conversationId": chat.id});
}

async fn searches_allowed(app: &TestApp) -> usize {
    let mut allowed = 0;
    for node in 0..10 {
        allowed += usize::from(app.ana.via(node).get("/v1/search?q=a").await.status == 200);
    }
    allowed
}

async fn a_demoted_server_counts_as_down_until_it_is_the_primary_again(setup: Setup) {
    let old = OwnRedis::running("").await;
    let new = OwnRedis::running(PRIMARY).await;
    let app = start(setup, old.url.as_str()).await;

    old.command(&format!("REPLICAOF 127.0.0.1 {}", new.port())).await;

    await_redis(&app, false).await;
    eventually("the log says why", async || app.log().contains("it is a replica")).await;
    assert_delivers(&app).await;
    old.command("REPLICAOF NO ONE").await;
    await_redis(&app, true).await;
    assert_typing_crosses(&app).await;
}

async fn nodes_follow_their_sentinel_to_a_new_primary(setup: Setup) {
    let mut old = OwnRedis::running(PRIMARY).await;
    let new = OwnRedis::running(&format!("replicaof 127.0.0.1 {}", old.port())).await;
    eventually("the replica follows", async || old.command("INFO replication").await.contains("state=online")).await;
    let watch = format!("sentinel monitor chat 127.0.0.1 {} 1\nsentinel down-after-milliseconds chat 1000", old.port());
    let sentinel = OwnRedis::running(&watch).await;
    let app = start(setup, &format!("redis+sentinel://{},127.0.0.1:{}/chat", free_address(), sentinel.port())).await;
    let replicas = async || sentinel.command("SENTINEL REPLICAS chat").await;
    eventually("the sentinel knows the replica", async || replicas().await.contains("\"ok\"")).await;

    old.kill();

    let subscribers = async || new.command("CLIENT LIST TYPE pubsub").await.matches("cmd=subscribe").count();
    eventually("the sentinel and both nodes listen there", async || subscribers().await == 3).await;
    await_redis(&app, true).await;
    assert_typing_crosses(&app).await;
}

async fn a_locked_down_server_carries_signals_and_shares_limits(setup: Setup) {
    let redis =
        OwnRedis::running("user default on nopass ~tidings:* &tidings:* +@all -@dangerous -@scripting -psubscribe")
            .await;

    let app = start(setup, redis.url.as_str()).await;

    assert_typing_crosses(&app).await;
    assert_eq!(searches_allowed(&app).await, 4);
    assert!(app.log().contains("Redis refuses EVAL"), "{}", app.log());
}

async fn a_server_that_refuses_to_count_is_named(setup: Setup) {
    let redis = OwnRedis::running("user default on nopass ~* &* -@all +@pubsub +@connection +incr +pexpire").await;

    let app = start(setup, redis.url.as_str()).await;

    assert_typing_crosses(&app).await;
    assert_eq!(searches_allowed(&app).await, 8);
    assert!(app.log().contains("rate limits count per node"), "{}", app.log());
}

async fn a_cluster_carries_signals_and_shares_limits(setup: Setup) {
    let buses = [free_address().port(), free_address().port()];
    let settings = buses.map(|port| format!("cluster-enabled yes\ncluster-port {port}"));
    let entry = OwnRedis::running(&settings[0]).await;
    let owner = OwnRedis::running(&settings[1]).await;
    owner.command("CLUSTER ADDSLOTSRANGE 0 16383").await;
    entry.command(&format!("CLUSTER MEET 127.0.0.1 {} {}", owner.port(), buses[1])).await;
    for server in [&entry, &owner] {
        eventually("the cluster is up", async || server.command("CLUSTER INFO").await.contains("state:ok")).await;
    }

    let app = start(setup, entry.url.as_str()).await;

    assert_typing_crosses(&app).await;
    assert_eq!(searches_allowed(&app).await, 4);
}
