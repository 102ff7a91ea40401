//! Tests `counts=changed`, with which a poll leaves out the unread counts that its events have not touched.

use crate::support::*;

run_on! { [sqlite, postgres]: a_poll_lists_only_the_counts_that_its_events_name; }

async fn a_poll_lists_only_the_counts_that_its_events_name(app: TestApp) {
    let chats = join_all((0..4).map(|_| app.ana.group([&app.ben]))).await;
    for chat in &chats {
        app.ana.send(chat, "hello").await;
    }
    let poll =
        async |cursor: &str| app.ben.get(&format!("/v1/events?counts=changed&cursor={}", encode(cursor))).await.ok();

    let first = poll("").await;
    assert_like!(first, {"resumed": false, "unread": {"total": 4, "conversations": vec![json!({"count": 1}); 4]}});
    let cursor = first["cursor"].text();
    assert_like!(poll(cursor).await, {"events": [], "unread": {"total": 4, "conversations": []}});

    app.ana.send(&chats[0], "again").await;
    app.ben.read_all(&chats[1]).await;
    app.ana.remove(&chats[2], &app.ben).await;
    assert_like!(poll(cursor).await["unread"], {"total": 3, "conversations": [
        {"conversationId": chats[0].id, "count": 2},
        {"conversationId": chats[1].id, "count": 0},
        {"conversationId": chats[2].id, "count": 0},
    ]});
}
