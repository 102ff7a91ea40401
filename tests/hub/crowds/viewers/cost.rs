//! Tests that viewing, reacting and joining cost the database no more in a large group than in a small one.

use super::known_to;
use crate::data::{import, jsonl};
use crate::plans::await_statistics;
use crate::support::*;

run_on! { [sqlite, postgres]: a_newcomer_costs_the_same_in_a_group_of_10000_as_in_one_of_100; }

const NEWCOMERS: usize = 10;

async fn a_newcomer_costs_the_same_in_a_group_of_10000_as_in_one_of_100(mut app: TestApp) {
    let mut records = Vec::new();
    for size in [100, 10_000] {
        records.push(json!({"record": "conversation", "id": size, "visibility": "open"}));
        let member = |number| json!({"record": "member", "conversationId": size, "userId": format!("user-{number}")});
        records.extend((0..size).map(member));
    }
    import(&app, jsonl(records)).await.unwrap();
    let mut groups = app.backend.items("/v1/conversations").await;
    groups.sort_by_key(|group| group["memberCount"].as_u64());

    let small = cost_of_newcomers(&mut app, &Chat::of(&groups[0])).await;
    let large = cost_of_newcomers(&mut app, &Chat::of(&groups[1])).await;

    println!("read {small} in the small group, and {large} in the large one");
    assert!(small > 0 && large < small * 3 / 2, "{small} in the small group, and {large} in the large one");
}

/// Returns what the database reads for the newcomers, starting with empty caches. On SQLite that is bytes of its file,
/// and on Postgres rows and index entries of the table of members.
async fn cost_of_newcomers(app: &mut TestApp, chat: &Chat) -> usize {
    if matches!(app.database, Database::Sqlite(_)) {
        app.restart().await;
        let before = app.nodes[0].bytes_read();
        welcome_newcomers(app, chat).await;
        return app.nodes[0].bytes_read() - before;
    }

    let before = member_rows_read(app).await;
    app.restart().await;
    welcome_newcomers(app, chat).await;
    member_rows_read(app).await - before
}

async fn member_rows_read(app: &mut TestApp) -> usize {
    await_statistics(app).await;
    let query = "SELECT CAST(seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE relid = t.relid) AS bigint)
        FROM pg_stat_user_tables t WHERE relname = 'members'";
    app.database.number(query).await as usize
}

/// Each newcomer reads, sends and reacts as a viewer, and then joins and reacts as a member.
async fn welcome_newcomers(app: &TestApp, chat: &Chat) {
    let greeting = app.user("user-99").send(chat, "hello").await;
    for number in 0..NEWCOMERS {
        let newcomer = app.user(&format!("new-{number}-in-{}", chat.id));
        newcomer.get(&chat.path("?view=true")).await.ok();
        newcomer.history(chat).await;
        assert_eq!(known_to(&newcomer, "user-98,user-99").await, ["user-99"]);
        newcomer.send(chat, "hi").await;
        newcomer.react(&greeting, "👍").await;

        newcomer.join(chat).await.ok();
        newcomer.react(&greeting, "🎉").await;
    }
}
