//! Conversations and reports have rates, and blocks and projects have limits.

use super::{count, with_default_limits};
use crate::data::{import, jsonl};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        only_new_conversations_count_against_their_rate,
        only_new_reports_count_against_their_rate,
        a_users_blocks_are_limited,
        a_users_projects_are_limited;
    [sqlite]: the_default_rates_stop_a_flood_of_groups_and_reports;
}

async fn only_new_conversations_count_against_their_rate(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "conversations=2/1h").start().await;
    let group = json!({"type": "group", "memberIds": ["ben"]});
    let repeated = json!({"type": "group", "clientId": "once"});
    app.ana.post("/v1/conversations", json!({"memberIds": []})).await.invalid("memberIds");
    app.ana.direct(&app.ben).await;
    app.ana.create(repeated.clone()).await;

    let refusal = app.ana.post("/v1/conversations", group.clone()).await;

    refusal.problem(429, "RATE_LIMITED").naming("conversations");
    app.ana.post("/client/messaging/conversations", json!({"participant_ids": ["cyd"]})).await.expect(429);
    app.ana.post("/v1/conversations", json!({"memberIds": ["ben"]})).await.ok();
    app.ana.post("/v1/conversations", repeated).await.ok();
    assert_eq!(app.ben.items("/v1/conversations").await.len(), 1);
    app.backend.acting_as("ana").create(group).await;
    app.cyd.direct(&app.ben).await;
}

async fn only_new_reports_count_against_their_rate(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "reports=2/1h").start().await;
    let chat = app.ana.group([&app.ben, &app.cyd]).await;
    let messages = app.ben.send_many(&chat, 2).await;
    app.ana.report(&messages[0]).await.created();
    app.ana.post("/v1/reports", json!({"userId": "ben", "reason": "rude"})).await.created();

    app.ana.report(&messages[1]).await.problem(429, "RATE_LIMITED").naming("reports");

    app.ana.report(&messages[0]).await.ok();
    app.cyd.report(&messages[1]).await.created();
    assert_eq!(app.backend.items("/v1/reports").await.len(), 3);
}

/// Makes calls until one is refused for `budget`, and gives how many passed.
async fn calls_until_refused(budget: &str, call: impl AsyncFn(usize) -> Reply) -> usize {
    for number in 0..150 {
        let reply = call(number).await;
        if reply.status != 201 {
            reply.problem(429, "RATE_LIMITED").naming(budget);
            return number;
        }
    }
    panic!("the rate for {budget} refused nothing");
}

async fn the_default_rates_stop_a_flood_of_groups_and_reports(setup: Setup) {
    let app = with_default_limits(setup).await;
    let chat = app.ben.direct(&app.ana).await;
    let messages = app.ben.send_many(&chat, 150).await;

    let create = async |_| app.ana.post("/v1/conversations", json!({"type": "group", "memberIds": ["cyd"]})).await;
    assert!(calls_until_refused("conversations", create).await >= 100);
    assert!(calls_until_refused("reports", async |number| app.ana.report(&messages[number]).await).await >= 50);
}

async fn a_users_blocks_are_limited(app: TestApp) {
    let blocks = |user, count| {
        (0..count).map(move |number| json!({"record": "block", "userId": user, "blockedId": format!("u{number}")}))
    };
    import(&app, jsonl(blocks("ana", 9997).chain(blocks("ben", 10_001)))).await.unwrap();
    let block = async |user: &Client, other: &str| user.call("PUT", &format!("/v1/blocks/{other}")).await;

    let replies = join_all((0..10).map(async |node| block(&app.ana.via(node), &format!("new{node}")).await)).await;

    assert_eq!([count(&replies, 204), count(&replies, 400)], [3, 7]);
    block(&app.ana, "cyd").await.invalid("at most 10000");
    block(&app.ana, "u1").await.expect(204);
    app.ana.delete("/v1/blocks/u1").await.expect(204);
    block(&app.ana, "cyd").await.expect(204);
    block(&app.backend.acting_as("ana"), "dev").await.expect(204);

    assert_eq!(app.ben.items("/v1/blocks?limit=1000").await.len(), 10_001);
    app.ben.delete("/v1/blocks/u1").await.expect(204);
    block(&app.ben, "cyd").await.invalid("blocks");
}

async fn a_users_projects_are_limited(app: TestApp) {
    let project = |id, owner| json!({"record": "project", "id": id, "name": "p", "ownerId": owner});
    let projects = (1..=1998).map(|id| project(id, if id <= 997 { "ana" } else { "ben" }));
    import(&app, jsonl(projects)).await.unwrap();
    let create = async |user: &Client| user.post("/v1/projects", json!({"name": "One more"})).await;

    let replies = join_all((0..10).map(async |node| create(&app.ana.via(node)).await)).await;

    assert_eq!([count(&replies, 201), count(&replies, 400)], [3, 7]);
    create(&app.ana).await.invalid("at most 1000");
    app.ana.delete("/v1/projects/1").await.expect(204);
    create(&app.ana).await.created();
    create(&app.backend.acting_as("ana")).await.created();

    assert_eq!(app.ben.items("/v1/projects?limit=100").await.len(), 1001);
    create(&app.ben).await.invalid("projects");
}
