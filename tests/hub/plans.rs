//! Queries cost what they touch, also when their plans were made for empty tables.

use futures_util::{StreamExt, stream};

use crate::data::{import, jsonl};
use crate::support::*;

run_on! {
    [postgres]: plans_made_on_a_new_database_stay_linear, plans_made_on_a_small_database_stay_linear, a_member_is_found_without_a_walk_through_the_group;
    [postgres]: a_short_replay_does_not_walk_a_large_inbox, a_deletion_does_not_walk_other_messages_reactions;
    [sqlite]: one_users_calls_read_little_of_what_others_wrote;
    [sqlite, postgres]: a_very_large_inbox_is_listed_in_order;
}

/// More than the 1,000 from which an inbox is listed another way.
const CONVERSATIONS: usize = 1100;

/// Ana's conversations with as many people, each with a message from her. Gives their ids.
async fn fill_inbox(app: &TestApp) -> Vec<Value> {
    let talk = async |other: Client| {
        let chat = app.ana.direct(&other).await;
        app.ana.send_with(&chat, json!({"body": "hi", "clientId": "first"})).await["conversationId"].clone()
    };
    stream::iter(app.users(CONVERSATIONS)).map(talk).buffer_unordered(16).collect().await
}

async fn plans_made_on_a_new_database_stay_linear(mut app: TestApp) {
    let cursor = app.ana.cursor().await;
    fill_inbox(&app).await;
    app.ana.get("/v1/conversations").await.ok();
    app.ana.poll(&cursor, 0).await;

    let read = index_entries_read(&mut app).await;
    assert!((CONVERSATIONS..40 * CONVERSATIONS).contains(&read), "{read}");
}

async fn a_short_replay_does_not_walk_a_large_inbox(mut app: TestApp) {
    let chats = (0..CONVERSATIONS).map(|id| json!({"record": "conversation", "id": id, "memberIds": ["ana"]}));
    import(&app, jsonl(chats)).await.unwrap();
    let chat = Chat::of(&app.ana.get("/v1/conversations").await.ok()["items"][0]);
    let cursor = app.ana.cursor().await;
    app.ana.send_many(&chat, 3).await;

    for _ in 0..50 {
        assert_eq!(of_type(app.ana.poll(&cursor, 0).await["events"].list(), "message.new").len(), 3);
    }

    let read = index_entries_read(&mut app).await;
    assert!(read < 20 * CONVERSATIONS, "{read}");
}

async fn a_deletion_does_not_walk_other_messages_reactions(mut app: TestApp) {
    const REACTIONS: usize = 5000;
    let chat = app.ana.group([&app.ben]).await;
    app.ana.react(&app.ana.send(&chat, "popular").await, "x").await;
    let copy = "INSERT INTO reactions (tenant, message_id, user_id, emoji, created_at)
        SELECT tenant, message_id, 'fan-' || number, emoji, created_at FROM reactions";
    app.database.execute(&format!("{copy}, generate_series(1, {REACTIONS}) number; ANALYZE")).await;

    for message in app.ben.send_many(&chat, 20).await {
        app.ben.delete_message(&message).await;
    }

    let read = index_entries_read(&mut app).await;
    assert!(read < REACTIONS, "{read}");
}

/// Stops the nodes, and gives the count of the index that they have read most from.
pub async fn index_entries_read(app: &mut TestApp) -> usize {
    await_statistics(app).await;
    app.database.number("SELECT max(idx_tup_read) FROM pg_stat_user_indexes").await as usize
}

/// Stops the nodes, since a session reports what it has read when it ends.
pub async fn await_statistics(app: &mut TestApp) {
    for node in app.nodes.iter_mut() {
        node.kill();
    }
    let sessions = "pg_stat_activity WHERE datname = current_database() AND application_name = 'tidings'";
    eventually("the nodes' sessions end", async || app.database.count(sessions).await == 0).await;
}

async fn a_member_is_found_without_a_walk_through_the_group(mut app: TestApp) {
    const MEMBERS: usize = 1000;
    // From here on, Postgres takes each conversation to have one member.
    join_all((0..20).map(|_| app.ana.group([]))).await;
    app.database.execute("ANALYZE; ALTER TABLE members SET (autovacuum_enabled = off)").await;

    let members = app.users(MEMBERS);
    let chat = app.ana.group(&members).await;
    for member in &members[MEMBERS - 30..] {
        member.send(&chat, "hi").await;
        member.history(&chat).await;
        member.get("/v1/conversations").await.ok();
    }
    let read = index_entries_read(&mut app).await;
    assert!((30..10 * MEMBERS).contains(&read), "{read}");
}

async fn plans_made_on_a_small_database_stay_linear(app: TestApp) {
    join_all(["a", "b", "c"].map(async |id| app.cyd.send(&app.cyd.direct(&app.user(id)).await, "hi").await)).await;
    // From here on, Postgres takes the tables to be tiny.
    app.database.execute("ANALYZE").await;
    plans_made_on_a_new_database_stay_linear(app).await;
}

async fn one_users_calls_read_little_of_what_others_wrote(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let cursor = app.ben.cursor().await;
    app.ana.send(&chat, "for Ben").await;
    app.ben.read_all(&chat).await;
    let other = app.cyd.group([]).await;
    stream::iter(0..3000).for_each_concurrent(32, async |_| _ = app.cyd.send(&other, "not for Ben").await).await;

    // With empty caches, every page that a query touches is read from the file.
    app.restart().await;
    for path in
        ["/v1/conversations", "/v1/unread", "/v1/search?q=ben", &format!("/v1/events?cursor={}", encode(&cursor))]
    {
        let before = app.nodes[0].bytes_read();
        app.ben.get(path).await.ok();
        let read = app.nodes[0].bytes_read() - before;
        assert!(read < 200_000, "{path} read {read} bytes");
    }
}

async fn a_very_large_inbox_is_listed_in_order(app: TestApp) {
    let chats = fill_inbox(&app).await;
    let listed = async |client: &Client, query: &str| client.get(&format!("/v1/conversations?{query}")).await.ok();

    for client in [&app.ana, &app.backend] {
        // The first list learns that the inbox is large; the others go by the log for as far as it serves.
        let sorted = listed(client, "").await;
        assert_eq!(listed(client, "").await, sorted);

        let mut times = Vec::new();
        let mut token = json!("");
        while let Some(next) = token.as_str() {
            let page = listed(client, &format!("limit=100&pageToken={next}")).await;
            times.extend(page["items"].list().iter().map(|it| (it["lastMessageAt"].to_string(), it["id"].to_string())));
            token = page["nextPageToken"].clone();
        }
        assert!(times.is_sorted_by(|newer, older| newer.0 >= older.0));
        assert_eq!(times.iter().map(|(_, id)| id).collect::<std::collections::BTreeSet<_>>().len(), CONVERSATIONS);
    }

    // An event that is no message does not move a conversation up, and a message does.
    let read = Chat::of(&json!({"id": chats[0]}));
    let written = Chat::of(&json!({"id": chats[1]}));
    app.ana.send(&written, "again").await;
    app.ana.read_all(&read).await;
    let top = listed(&app.ana, "limit=2").await;
    assert_eq!(top["items"][0]["id"], chats[1]);
    assert_ne!(top["items"][1]["id"], chats[0]);
}
