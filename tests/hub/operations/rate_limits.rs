//! Most rates here are per hour, so that no budget refills during a test.

use std::time::Duration;

use super::{await_redis, fail_login};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        sends_searches_and_calls_each_have_a_budget_per_user,
        a_caller_who_waits_as_told_is_served,
        the_backend_has_a_budget_of_its_own,
        failed_logins_are_limited_by_address_and_good_ones_pass;
    [sqlite]:
        a_socket_over_its_budgets_is_told_and_stays_open,
        a_connect_over_the_budget_is_told_when_to_return,
        forwarded_addresses_count_only_from_trusted_proxies,
        the_defaults_admit_a_busy_client_and_stop_a_flood,
        bad_rates_stop_the_start_and_are_explained;
    [postgres]: budgets_are_shared_through_redis_and_kept_per_node_without_it;
}

async fn limited(setup: Setup, rates: &str) -> TestApp {
    setup.with("TIDINGS_RATE_LIMITS", rates).start().await
}

/// Gives the seconds to wait.
#[track_caller]
fn assert_limited(reply: &Reply, budget: &str) -> u64 {
    reply.problem(429, "RATE_LIMITED").naming(budget);
    reply.header("retry-after").unwrap().parse().unwrap()
}

async fn sends_searches_and_calls_each_have_a_budget_per_user(setup: Setup) {
    let app = limited(setup, "sends=3/1h,searches=2/1h,calls=4/1h").await;
    let ana = &app.ana;
    let chat = app.ben.direct(&app.ana).await;

    let sent = ana.send_many(&chat, 3).await;
    let wait = assert_limited(&ana.post(&chat.path("/messages"), json!({"body": "refused"})).await, "sends");
    assert!((1100..=1200).contains(&wait), "one send is earned every 20 minutes, not in {wait} s");

    ana.search("message").await;
    ana.get("/v1/conversations?q=message").await.ok();
    assert_limited(&ana.get("/v1/search?q=message").await, "searches");
    assert_limited(&ana.get("/v1/conversations?q=message").await, "searches");

    // The two lists were calls as well.
    ana.unread().await;
    ana.unread().await;
    assert_limited(&ana.get("/v1/unread").await, "calls");

    let ben = app.ben.via(0);
    assert_eq!(ben.history(&chat).await, sent);
    assert_eq!(ben.search("message").await.len(), 3);
    ben.send(&chat, "my budget is whole").await;
}

async fn a_caller_who_waits_as_told_is_served(setup: Setup) {
    let app = limited(setup, "calls=1/1500ms").await;
    let mut reply = app.ana.get("/v1/me").await;
    eventually("the budget is used up", async || {
        reply = app.ana.get("/v1/me").await;
        reply.status != 200
    })
    .await;

    tokio::time::sleep(Duration::from_secs(assert_limited(&reply, "calls"))).await;

    app.ana.get("/v1/me").await.ok();
}

async fn the_backend_has_a_budget_of_its_own(setup: Setup) {
    let app = limited(setup, "sends=1/1h,backend=5/1h").await;
    let chat = app.ana.direct(&app.ben).await;

    app.backend.acting_as("ben").send_many(&chat, 3).await;
    app.backend.send_many(&chat, 2).await;

    assert_limited(&app.backend.get(&chat.path("")).await, "backend");
    assert_limited(&app.backend.acting_as("ana").get("/v1/me").await, "backend");
    app.ben.send(&chat, "none of that was counted against me").await;
    app.backend.get("/readyz").await.ok();
}

async fn failed_logins_are_limited_by_address_and_good_ones_pass(setup: Setup) {
    let app = limited(setup, "failed-logins=2/1h").await;
    let guesser = app.ana.with_token("not-a-token");

    fail_login(&guesser).await.unauthenticated();
    assert_eq!(guesser.begin_connect(None).await.close_code().await, 4401);

    assert_limited(&fail_login(&guesser).await, "failed-logins");
    assert_eq!(guesser.begin_connect(None).await.close_code().await, 4429);
    // No proxy is trusted by default.
    assert_limited(&fail_login(&guesser.with_header("x-forwarded-for", "192.0.2.1")).await, "failed-logins");
    app.ana.get("/v1/me").await.ok();
}

async fn forwarded_addresses_count_only_from_trusted_proxies(setup: Setup) {
    let trusting =
        async |proxies| limited(setup.clone().with("TIDINGS_TRUSTED_PROXIES", proxies), "failed-logins=1/1h").await;
    let app = trusting("127.0.0.1, 10.0.0.0/8").await;

    // Each address may fail once, so 429 shows that a row counts against an address of an earlier one.
    for (forwarded_for, status) in [
        ("192.0.2.1", 401),
        ("192.0.2.1", 429),
        ("192.0.2.2", 401),
        ("198.51.100.1, 192.0.2.1", 429),
        ("192.0.2.1, 10.1.2.3", 429),
        ("192.0.2.1:4711", 429),
        ("::ffff:192.0.2.1", 429),
        ("2001:db8:0:1::1", 401),
        ("2001:db8:0:1::2", 429),
        ("2001:db8:0:2::1", 401),
        ("nonsense", 401),
        ("192.0.2.3, other nonsense", 429),
    ] {
        let reply = fail_login(&app.ana.with_header("x-forwarded-for", forwarded_for)).await;
        assert_eq!(reply.status, status, "{forwarded_for}");
    }

    let app = trusting("10.0.0.0/8").await;
    fail_login(&app.ana.with_header("x-forwarded-for", "192.0.2.1")).await.unauthenticated();
    assert_limited(&fail_login(&app.ana.with_header("x-forwarded-for", "192.0.2.2")).await, "failed-logins");
}

async fn a_socket_over_its_budgets_is_told_and_stays_open(setup: Setup) {
    let app = limited(setup, "sends=2/1h,frames=4/1h").await;
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ana.connect().await;
    let mut other_device = app.ana.connect().await;
    let assert_refused = |answer: Value, budget: &str| {
        assert_like!(answer, {"type": "error", "code": "RATE_LIMITED"});
        assert!(answer["detail"].text().contains(budget) && answer["retryAfter"].number() > 800, "{answer}");
    };

    app.ana.send(&chat, "over REST").await;
    assert_like!(socket.send_message(&chat, json!({"body": "over the socket"})).await, {"type": "ack"});
    assert_refused(socket.send_message(&chat, json!({"body": "refused"})).await, "sends");

    for _ in 0..2 {
        assert_like!(socket.request(json!({"type": "ping"})).await, {"type": "pong"});
    }
    assert_refused(socket.request(json!({"type": "ping"})).await, "frames");
    assert_refused(other_device.request(json!({"type": "ping"})).await, "frames");

    assert_like!(app.ben.send(&chat, "events still come").await, {"seq": 3});
    socket.through(|frame| frame["message"]["seq"] == 3).await;
}

async fn a_connect_over_the_budget_is_told_when_to_return(setup: Setup) {
    let app = limited(setup, "calls=1/1h").await;
    let mut first = app.ana.connect().await;

    let mut second = app.ana.begin_connect(None).await;

    let refusal = second.next().await;
    assert!(refusal["code"] == "RATE_LIMITED" && refusal["retryAfter"].number() > 3500, "{refusal}");
    assert_eq!(second.close_code().await, 4429);
    assert_like!(first.request(json!({"type": "refresh", "token": app.ana.token})).await, {"code": "RATE_LIMITED"});
}

async fn budgets_are_shared_through_redis_and_kept_per_node_without_it(setup: Setup) {
    let mut redis = OwnRedis::absent();
    redis.start().await;
    let app = limited(setup.on_redis(&redis.url), "calls=4/1h,failed-logins=4/1h").await;
    let admitted = async |client: &Client| {
        let mut count = 0;
        for node in 0..12 {
            count += usize::from(client.via(node).get("/v1/me").await.status != 429);
        }
        count
    };

    // A node waits only 100 ms for Redis, so a busy machine may let a call slip through.
    let assert_shared = |count| assert!((4..=5).contains(&count), "{count} calls were admitted");

    await_redis(&app, true).await;
    assert_shared(admitted(&app.ana).await);
    assert_shared(admitted(&app.anonymous).await);

    redis.kill();
    await_redis(&app, false).await;
    assert_eq!(admitted(&app.ben).await, 8);

    redis.start().await;
    await_redis(&app, true).await;
    assert_shared(admitted(&app.cyd).await);
}

async fn the_defaults_admit_a_busy_client_and_stop_a_flood(setup: Setup) {
    let app = setup.without("TIDINGS_RATE_LIMITS").start().await;
    let ana = &app.ana;
    let chat = app.ana.direct(&app.ben).await;

    // Ten tabs wake up and each load a page of conversations, while a search is typed and an outbox is emptied.
    let mut tabs = join_all((0..10).map(|_| ana.connect())).await;
    join_all((0..200).map(|_| ana.conversation(&chat))).await;
    join_all((0..40).map(|_| ana.search("as you type"))).await;
    for _ in 0..100 {
        assert_like!(tabs[0].send_message(&chat, json!({"body": "written offline"})).await, {"type": "ack"});
        assert_like!(tabs[1].request(json!({"type": "read", "conversationId": chat.id})).await, {"type": "ack"});
    }

    for id in 0..1000 {
        tabs[0].send(json!({"type": "send", "id": id, "conversationId": chat.id, "body": "flood"})).await;
    }
    assert_like!(tabs[0].next_of("error").await, {"code": "RATE_LIMITED", "retryAfter": 1});
}

async fn bad_rates_stop_the_start_and_are_explained(setup: Setup) {
    for (rates, cause) in [
        ("sometimes", "expected on, off, or rates"),
        ("sends=50", "sends=50/10s"),
        ("sends=0/10s", "sends=0/10s: expected"),
        ("sends=-1/10s", "sends=-1/10s: expected"),
        ("sends=5000000000/10s", "expected"),
        ("sends=5/0s", "period"),
        ("sends=5/2d", "up to 1d"),
        ("calls=5/1s,sends=5/soon", "sends=5/soon: the period"),
        ("shouts=5/10s", "failed-logins"),
    ] {
        let error = setup.clone().with("TIDINGS_RATE_LIMITS", rates).try_start().await.err().expect(rates);
        assert!(error.contains("rate-limits") && error.contains(cause), "{rates}: {error}");
    }
}
