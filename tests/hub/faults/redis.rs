//! Losing Redis costs no message, no socket and no send.

use super::traffic::Traffic;
use super::{await_redis, within};
use crate::support::*;

run_on! {
    [postgres]:
        delivery_outlasts_a_killed_redis_and_returns_to_an_empty_one,
        nodes_start_without_redis_and_find_it_later,
        a_silent_redis_is_noticed_and_the_last_message_arrives,
        a_node_that_alone_loses_redis_still_hears_and_is_heard;
}

/// Sends from the first node to a socket on the second, while that one can read nothing from the database.
async fn finish_on_redis(app: &TestApp, traffic: Traffic) {
    await_redis(app, "up").await;
    let lull = traffic.lull().await;
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ben.connect().await;

    app.postgres_tap.links[1].stall();
    let message = app.ana.send(&chat, "through Redis").await;
    assert_like!(socket.next().await, {"message": message});
    app.postgres_tap.links[1].restore();

    drop(lull);
    traffic.finish().await.assert_undisturbed();
}

async fn delivery_outlasts_a_killed_redis_and_returns_to_an_empty_one(setup: Setup) {
    let mut redis = OwnRedis::absent();
    redis.start().await;
    let app = setup.on_redis(&redis.url).tapped().start().await;
    await_redis(&app, "up").await;
    let traffic = Traffic::start(&app).await;

    redis.kill();
    await_redis(&app, "down").await;
    traffic.flows().await;

    redis.start().await;
    finish_on_redis(&app, traffic).await;
}

async fn nodes_start_without_redis_and_find_it_later(setup: Setup) {
    let mut redis = OwnRedis::absent();
    let app = setup.on_redis(&redis.url).tapped().start().await;
    let traffic = Traffic::start(&app).await;
    await_redis(&app, "down").await;

    redis.start().await;
    finish_on_redis(&app, traffic).await;
}

async fn a_silent_redis_is_noticed_and_the_last_message_arrives(setup: Setup) {
    let app = setup.tapped().start().await;
    await_redis(&app, "up").await;
    let traffic = Traffic::start(&app).await;

    let lull = traffic.lull().await;
    for link in &app.redis_tap.links {
        link.stall();
    }
    traffic.send_via(0).await;
    within(2, "delivering the last message", traffic.delivered()).await;
    drop(lull);

    await_redis(&app, "down").await;
    assert_eq!(app.ana.metric("tidings_redis_up").await, 0.0);
    traffic.flows().await;

    // What the stall held back now arrives late, and must not be delivered again.
    for link in &app.redis_tap.links {
        link.restore();
    }
    finish_on_redis(&app, traffic).await;
}

async fn a_node_that_alone_loses_redis_still_hears_and_is_heard(setup: Setup) {
    let app = setup.tapped().start().await;
    await_redis(&app, "up").await;
    let traffic = Traffic::start(&app).await;

    app.redis_tap.links[0].cut();
    app.ana.await_metric("tidings_redis_up", 0.0).await;
    traffic.flows().await;
    let lull = traffic.lull().await;
    for node in [0, 1] {
        traffic.send_via(node).await;
        within(2, "delivering to the other node", traffic.delivered()).await;
    }
    drop(lull);

    app.redis_tap.links[0].restore();
    finish_on_redis(&app, traffic).await;
}
