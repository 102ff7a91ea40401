//! The conversation list.

use crate::support::*;

run_on! {
    [sqlite, postgres]:
        the_list_is_ordered_by_latest_activity,
        conversations_created_together_page_once_each,
        the_list_takes_as_many_queries_for_any_page_size;
}

async fn the_list_is_ordered_by_latest_activity(app: TestApp) {
    let revived = app.ana.direct(&app.ben).await;
    let quiet = app.cyd.direct(&app.ben).await;
    app.cyd.send(&quiet, "early").await;
    next_millisecond().await;
    let empty = app.ana.group([&app.ben]).await;
    next_millisecond().await;
    let last = app.ana.send_with(&revived, json!({"body": "late", "mentions": ["ben"]})).await;

    let list = app.ben.items("/v1/conversations").await;

    assert_like!(list, [
        {"id": revived.id, "lastMessage": last, "members": [{"readSeq": 0}, {"readSeq": 0}], "me": {"mentionCount": 1}},
        {"id": empty.id, "lastMessage": null, "me": {"unreadCount": 0}},
        {"id": quiet.id, "lastMessage": {"body": "early"}, "me": {"unreadCount": 1, "mentionCount": 0}},
    ]);
    for item in &list {
        assert_eq!(&app.ben.conversation(&Chat::of(item)).await, item);
    }
}

async fn conversations_created_together_page_once_each(app: TestApp) {
    let mut created = join_all((0..45).map(|_| app.ana.group([&app.ben]))).await;

    let pages = app.ben.pages("/v1/conversations").await;

    assert_eq!(Vec::from_iter(pages.iter().map(|page| page["items"].list().len())), [20, 20, 5]);
    let mut listed: Vec<_> = pages.iter().flat_map(|page| page["items"].list()).map(Chat::of).collect();
    listed.sort();
    created.sort();
    assert_eq!(listed, created);
}

async fn the_list_takes_as_many_queries_for_any_page_size(app: TestApp) {
    join_all(app.users(40).iter().map(async |user| {
        let chat = user.group([&app.ana, &app.ben]).await;
        user.send_with(&chat, json!({"body": "hi", "mentions": ["ana"]})).await;
    }))
    .await;
    let queries_for = async |limit: usize| {
        let before = app.ana.queries().await;
        let page = app.ana.get(&format!("/v1/conversations?limit={limit}")).await.ok();
        assert_eq!(page["items"].list().len(), limit);
        app.ana.queries().await - before
    };
    // The first call also looks the caller up.
    queries_for(1).await;

    let (few, many) = (queries_for(2).await, queries_for(39).await);

    assert!(few > 0.0);
    assert_eq!(many, few);
}
