//! Tests presence: when a user counts as online, and who may watch that.

use std::time::{Duration, Instant};

use super::await_links;
use crate::support::*;
use crate::tenancy::{Tenant, guest};

run_on! {
    [sqlite, postgres]:
        a_user_is_online_until_their_last_device_leaves,
        only_those_who_share_a_conversation_and_no_block_are_seen;
    [sqlite]: a_watch_replaces_the_last_and_is_bounded;
    [postgres]:
        a_silent_client_and_a_killed_node_show_as_offline_within_a_minute,
        presence_heals_after_redis_was_away,
        every_one_of_many_tenants_is_heard_after_redis_was_away;
    [postgres_without_redis]: presence_works_within_a_node;
}

pub fn watch(users: &[&str]) -> Value {
    json!({"type": "watch", "userIds": users})
}

/// A socket that watches these users, and has been told that each is offline.
async fn watching(watcher: &Client, users: &[&str]) -> Socket {
    let mut socket = watcher.connect().await;
    assert_like!(socket.request(watch(users)).await, {"type": "ack", "result": {"userIds": users}});
    for user in users {
        assert_like!(socket.next().await, {"type": "presence", "userId": user, "online": false, "lastSeenAt": null});
    }
    socket
}

async fn come(user: &Client, watcher: &mut Socket) -> Socket {
    let socket = user.connect().await;
    assert_like!(watcher.next_of("presence").await, {"userId": user.id, "online": true});
    socket
}

async fn a_user_is_online_until_their_last_device_leaves(app: TestApp) {
    app.ana.group([&app.ben, &app.cyd]).await;
    let entries = app.database.count("log").await;
    let mut ana = watching(&app.ana, &["ben", "cyd"]).await;
    let far = come(&app.ben, &mut ana).await;
    let near = app.ben.via(0).connect().await;
    let cyd = come(&app.cyd, &mut ana).await;

    // Had the first device counted, ben would have gone no later than cyd.
    drop(near);
    drop(cyd);
    assert_like!(ana.next().await, {"userId": "cyd", "online": false});
    let left = Instant::now();
    drop(far);

    let gone = ana.next().await;
    assert!((2..10).contains(&left.elapsed().as_secs()), "offline after {:?}", left.elapsed());
    assert_like!(gone, {"userId": "ben", "online": false});
    assert!(gone["lastSeenAt"].is_string(), "{gone}");
    let mut later = app.cyd.via(1).connect().await;
    later.request(watch(&["ben"])).await;
    assert_eq!(later.next().await, gone);
    assert_eq!(app.database.count("log").await, entries);
}

async fn only_those_who_share_a_conversation_and_no_block_are_seen(app: TestApp) {
    let hidden = app.users(4);
    let [blocked, blocker, removed, _stranger] = &hidden[..] else { unreachable!() };
    let chat = app.ana.group([blocked, blocker, removed, &app.ben]).await;
    let mut earlier = watching(&app.ana, &["user-0", "user-1", "user-2", "ben"]).await;

    app.ana.block(blocked).await;
    blocker.block(&app.ana).await;
    app.ana.remove(&chat, removed).await;
    let _sockets = join_all(hidden.iter().map(async |user| user.via(0).connect().await)).await;

    let mut later = app.ana.connect().await;
    let answer = later.request(watch(&["user-0", "user-1", "user-2", "user-3", "nobody", "ben"])).await;
    assert_like!(answer, {"result": {"userIds": ["ben"]}});
    let _ben = come(&app.ben, &mut earlier).await;
    assert_like!(of_type(&earlier.drain().await, "presence"), []);
    let told = later.through(|frame| frame["online"] == true).await;
    assert_eq!(pluck(&told, "/userId"), ["ben", "ben"]);
}

async fn a_watch_replaces_the_last_and_is_bounded(app: TestApp) {
    app.ana.group([&app.ben, &app.cyd]).await;
    let mut ana = watching(&app.ana, &["ben"]).await;
    let ids: Vec<_> = (0..200).map(|number| number.to_string()).collect();
    let ids: Vec<_> = ["cyd"].into_iter().chain(ids.iter().map(String::as_str)).collect();

    assert_like!(ana.request(watch(&ids)).await, {"type": "error", "code": "INVALID_REQUEST"});
    assert_like!(ana.request(watch(&ids[..200])).await, {"result": {"userIds": ["cyd"]}});

    assert_like!(ana.next().await, {"userId": "cyd", "online": false});
    let _sockets = (app.ben.connect().await, come(&app.cyd, &mut ana).await);
    assert_like!(ana.drain().await, []);
}

/// With the default settings, since those are what the minute is promised for.
async fn a_silent_client_and_a_killed_node_show_as_offline_within_a_minute(mut app: TestApp) {
    let dev = app.user("dev");
    app.ana.group([&app.ben, &app.cyd, &dev]).await;
    let mut ana = watching(&app.ana, &["ben", "cyd", "dev"]).await;
    let _on_the_killed_node = (come(&app.ben, &mut ana).await, come(&dev.via(1), &mut ana).await);
    let mut second_device = dev.connect().await;
    let _silent = come(&app.cyd, &mut ana).await;

    app.nodes[1].kill();

    let mut gone = Vec::new();
    let listening = async {
        while gone.len() < 2 {
            match ana.receive().await {
                Ok(frame) => gone.push(frame),
                Err(end) => assert!(matches!(end, End::Silent), "{end:?}"),
            }
        }
    };
    let answering_pings = async { while matches!(second_device.receive().await, Err(End::Silent)) {} };
    tokio::select! {
        () = listening => {}
        () = answering_pings => panic!("the second device was cut off"),
        () = tokio::time::sleep(Duration::from_secs(60)) => {}
    }
    gone.sort_by_key(|frame| frame["userId"].to_string());
    assert_like!(gone, [{"userId": "ben", "online": false}, {"userId": "cyd", "online": false}]);
    assert!(gone.iter().all(|frame| frame["lastSeenAt"].is_string()), "{gone:?}");
}

async fn presence_heals_after_redis_was_away(setup: Setup) {
    let mut redis = OwnRedis::absent();
    redis.start().await;
    let app = setup.on_redis(&redis.url).start().await;
    await_links(&app).await;
    app.ana.group([&app.ben, &app.cyd]).await;
    let mut ana = watching(&app.ana, &["ben", "cyd"]).await;
    let ben = come(&app.ben, &mut ana).await;

    redis.kill();
    drop(ben);
    let _cyd = app.cyd.via(1).connect().await;
    redis.start().await;

    assert_like!([ana.next().await, ana.next().await], [
        {"userId": "cyd", "online": true}, {"userId": "ben", "online": false},
    ]);
}

async fn every_one_of_many_tenants_is_heard_after_redis_was_away(setup: Setup) {
    const TENANTS: usize = 600;
    let mut redis = OwnRedis::absent();
    let app = setup.on_redis(&redis.url).start().await;
    let key = Tenant::create(&app, "original", &[]).await.server_key;
    let each = format!("generate_series(2, {TENANTS} + 1) copy");
    let copy = format!(
        "INSERT INTO tenants (tenant, id, created_at, server_key_hash, guests_enabled)
            SELECT copy, 'copy-' || copy, created_at, server_key_hash, TRUE FROM tenants, {each} WHERE id = 'original';
         INSERT INTO heads SELECT copy, position, tag, clock FROM heads, {each} WHERE tenant = 1;
         INSERT INTO log (tenant, position, tag, at, event, is_send)
            SELECT copy, position, tag, at, event, is_send FROM log, {each} WHERE tenant = 1"
    );
    app.database.execute(&copy).await;
    let backend = |copy| app.anonymous.with_header("x-public-key", &format!("copy-{copy}")).with_token(&key);
    let backends: Vec<_> = (2..TENANTS + 2).map(backend).collect();
    let online = async |backend: &Client| backend.via(0).get("/v1/stats").await.ok()["usersOnline"].clone();
    let mut sockets = Vec::new();
    for (copy, backend) in (2..).zip(&backends) {
        let visitor = guest(&app, "a-device-that-visits-every-tenant", "ana");
        sockets.push(visitor.with_header("x-public-key", &format!("copy-{copy}")).via(1).connect().await);
        assert_eq!(online(backend).await, 0);
    }

    redis.start().await;

    for backend in &backends {
        eventually("the first node hears of the user", async || online(backend).await == 1).await;
    }
    assert_eq!(app.ben.metric("tidings_redis_dropped_total").await, 0.0);
}

async fn presence_works_within_a_node(app: TestApp) {
    app.ana.direct(&app.cyd).await;
    let mut ana = watching(&app.ana, &["cyd"]).await;

    drop(come(&app.cyd, &mut ana).await);

    assert_like!(ana.next().await, {"userId": "cyd", "online": false});
}
