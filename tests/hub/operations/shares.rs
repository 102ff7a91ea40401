//! No one caller takes all of the write queue, the reading connections or the upload slots.
//! How long the others wait meanwhile is for `tidings-loadtest neighbours` to measure.

use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};

use super::Lock;
use crate::data::{import, old_history, only_chat};
use crate::support::*;
use crate::tenancy::Tenant;

run_on! {
    [sqlite, postgres]:
        a_flood_of_large_writes_gets_429_and_leaves_room,
        without_limits_a_flood_waits_its_turn_behind_a_quiet_user,
        slow_uploads_take_only_their_users_slots,
        replies_to_a_long_message_close_no_reader;
    [sqlite]: a_heavy_write_is_charged_by_its_rows, a_long_search_is_charged_by_what_it_opens;
    [postgres]:
        stuck_reads_take_only_their_users_and_their_tenants_connections,
        a_statement_that_was_given_up_on_ends_and_frees_the_head;
}

const QUEUED: &str = "tidings_queue_depth";
const READING: &str = r#"tidings_database_connections_in_use{pool="read"}"#;

fn create_large_group(user: &Client) -> impl Future<Output = Reply> + use<> {
    let members: Vec<_> = (0..1000).map(|number| format!("member-{number}")).collect();
    user.post("/v1/conversations", json!({"type": "group", "memberIds": members})).into_future()
}

async fn a_flood_of_large_writes_gets_429_and_leaves_room(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "on").start().await;
    let chat = app.cyd.group([]).await;
    let held = app.database.hold_heads().await;

    let mut flood: FuturesUnordered<_> = (0..12).map(|_| create_large_group(&app.ana)).collect();
    for _ in 0..5 {
        flood.next().await.unwrap().problem(429, "RATE_LIMITED").naming("your writes");
    }
    let quiet = tokio::spawn(app.cyd.post(&chat.path("/messages"), json!({"body": "hi"})).into_future());
    app.cyd.await_metric(QUEUED, 8.0).await;
    drop(held);

    quiet.await.unwrap().created();
    assert_eq!(flood.map(|reply| reply.status).collect::<Vec<_>>().await, [201; 7]);
}

async fn without_limits_a_flood_waits_its_turn_behind_a_quiet_user(app: TestApp) {
    let chat = app.cyd.group([]).await;
    let held = app.database.hold_heads().await;
    let flood = tokio::spawn(join_all((0..12).map(|_| create_large_group(&app.ana))));
    app.ana.await_metric(QUEUED, 12.0).await;
    let quiet = tokio::spawn(app.cyd.post(&chat.path("/messages"), json!({"body": "hi"})).into_future());
    app.cyd.await_metric(QUEUED, 13.0).await;

    drop(held);

    let sent = quiet.await.unwrap().created();
    let groups = flood.await.unwrap().into_iter().map(|reply| reply.created());
    assert!(groups.filter(|group| group["createdAt"].text() < sent["createdAt"].text()).count() <= 1);
}

async fn a_heavy_write_is_charged_by_its_rows(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "calls=60/1h").start().await;

    create_large_group(&app.ana).await.created();

    // One call, 50 more for its members, and then nine.
    for _ in 0..9 {
        app.ana.get("/v1/me").await.ok();
    }
    app.ana.get("/v1/me").await.problem(429, "RATE_LIMITED");
}

async fn a_long_search_is_charged_by_what_it_opens(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "searches=5/1h").start().await;
    import(&app, old_history(6000, 0)).await.unwrap();
    only_chat(&app.ana).await;

    app.ana.get("/v1/search?q=qz").await.ok();

    app.ana.get("/v1/search?q=old").await.ok();
    app.ana.get("/v1/search?q=old").await.problem(429, "RATE_LIMITED");
    for _ in 0..5 {
        app.ben.get("/api/v1/messages/search?query=old").await.ok();
    }
    app.ben.get("/api/v1/messages/search?query=old").await.expect(429);
}

async fn stuck_reads_take_only_their_users_and_their_tenants_connections(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "on").start().await;
    let other = Tenant::create(&app, "other", &[]).await.user("ana");
    let users = app.users(8);
    let lock = Lock::take(&app, "projects").await;
    let stuck = |user: &Client| tokio::spawn(user.via(0).get("/v1/projects").into_future());

    let mut own: FuturesUnordered<_> = (0..8).map(|_| stuck(&app.ana)).collect();
    app.ana.await_metric(READING, 2.0).await;
    app.cyd.get("/v1/conversations").await.ok();
    for _ in 0..6 {
        own.next().await.unwrap().unwrap().problem(429, "RATE_LIMITED").naming("your reads");
    }
    let everyones: Vec<_> = users.iter().map(stuck).collect();
    app.ana.await_metric(READING, 6.0).await;
    other.get("/v1/conversations").await.ok();

    drop(lock);
    for reply in join_all(own.into_iter().chain(everyones)).await {
        reply.unwrap().ok();
    }
}

async fn slow_uploads_take_only_their_users_slots(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "on").start().await;
    let chat = app.ana.group([&app.cyd]).await;
    let path = chat.path("/attachments");
    let token = app.ana.token.as_ref().unwrap();
    let start =
        format!("POST {path} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {token}\r\ncontent-length: 9\r\n\r\nx");
    let mut slow = join_all((0..64).map(|_| send_raw(&app.ana, &start))).await;

    let mut answers: FuturesUnordered<_> = slow.iter_mut().map(|stream| read_raw(stream).boxed()).collect();
    for _ in 0..54 {
        assert!(answers.next().await.unwrap().starts_with("http/1.1 429"));
    }

    app.cyd.call("POST", &path).bytes("text/plain", "mine").await.created();
}

async fn replies_to_a_long_message_close_no_reader(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let parent = app.ana.send(&chat, &"x".repeat(63_000)).await;
    let mut reader = app.ben.connect_narrow().await;
    let cursor = reader.cursor.clone();

    // The reader takes nothing meanwhile, and 190 parents would be 12 MB.
    join_all((0..95).map(|_| app.ana.send_with(&chat, json!({"body": "yes", "replyTo": parent["id"]})))).await;
    for _ in 0..95 {
        app.ana.send_with(&chat, json!({"body": "yes", "replyTo": parent["id"]})).await;
    }

    for frames in [reader.drain().await, app.ben.resume(&cursor).await.replayed] {
        let updates = of_type(&frames, "message.updated");
        assert_eq!(of_type(&frames, "message.new").len(), 190);
        assert!(updates.len() < 20, "{}", updates.len());
        assert_like!(updates.last().unwrap()["message"], {"replyCount": 190, "body": parent["body"]});
    }
}

async fn a_statement_that_was_given_up_on_ends_and_frees_the_head(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let slow = "CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(300); RETURN NEW; END';
        CREATE TRIGGER dawdle BEFORE INSERT ON messages FOR EACH ROW WHEN (NEW.kind = 'slow') EXECUTE FUNCTION dawdle()";
    app.database.execute(slow).await;

    app.ana.post(&chat.path("/messages"), json!({"body": "x", "type": "slow"})).await.problem(503, "UNAVAILABLE");

    assert_like!(app.ben.send(&chat, "next").await, {"seq": 1});
}
