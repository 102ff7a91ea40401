//! Paging through history and members.

use crate::support::*;

run_on! {
    [sqlite, postgres]:
        messages_of_one_millisecond_page_in_one_order,
        history_starts_before_after_or_around_a_seq,
        new_messages_do_not_shift_later_pages,
        a_large_group_shows_twenty_members_and_pages_the_rest;
}

async fn messages_of_one_millisecond_page_in_one_order(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    join_all((0..100).map(async |node| app.ana.via(node).send(&chat, "at once").await)).await;
    let tie = "UPDATE messages SET created_at = (SELECT min(created_at) FROM messages)";
    assert_eq!(app.database.execute(tie).await, 100);

    let forwards = app.ben.items(&chat.path("/messages?after=0&limit=7")).await;
    let mut backwards = app.ben.items(&chat.path("/messages?limit=7")).await;
    backwards.reverse();
    assert_eq!(pluck(&forwards, "/seq"), Vec::from_iter(1..=100));
    assert_eq!(backwards, forwards);

    let mut found = app.ben.items("/v1/search?q=once&limit=7").await;
    found.sort_by_key(|message| message["seq"].number());
    assert_eq!(found, forwards);

    assert_eq!(app.ben.get(&chat.path("/messages")).await.ok()["items"].list().len(), 50);
    assert_eq!(app.ben.get("/v1/search?q=once").await.ok()["items"].list().len(), 20);
}

async fn history_starts_before_after_or_around_a_seq(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send_many(&chat, 9).await;

    for (query, seqs, more) in [
        ("limit=3", vec![9, 8, 7], true),
        ("limit=9", (1..=9).rev().collect(), false),
        ("limit=3&before=5", vec![4, 3, 2], true),
        ("limit=3&before=4", vec![3, 2, 1], false),
        ("limit=3&before=1", vec![], false),
        ("limit=3&before=1000", vec![9, 8, 7], true),
        ("limit=3&after=5", vec![6, 7, 8], true),
        ("limit=3&after=6", vec![7, 8, 9], false),
        ("limit=3&after=9", vec![], false),
        ("limit=3&around=5", vec![6, 5, 4], true),
        ("limit=1&around=5", vec![5], true),
    ] {
        let page = app.ben.get(&chat.path(&format!("/messages?{query}"))).await.ok();
        assert_eq!(pluck(page["items"].list(), "/seq"), seqs, "{query}");
        assert_eq!(page["nextPageToken"].is_string(), more, "{query}");
    }
    app.ben.get(&chat.path("/messages?before=5&after=1")).await.invalid("before");
}

async fn new_messages_do_not_shift_later_pages(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send_many(&chat, 4).await;
    let first = app.ben.get(&chat.path("/messages?limit=2")).await.ok();

    let late = app.ana.send(&chat, "late").await;

    let path = chat.path(&format!("/messages?limit=2&pageToken={}", encode(first["nextPageToken"].text())));
    let second = app.ben.via(0).get(&path).await.ok();
    assert_like!(second, {"items": [{"seq": 2}, {"seq": 1}], "nextPageToken": null, "cursor": first["cursor"]});
    assert_like!(app.ben.resume(second["cursor"].text()).await.replayed, [{"type": "message.new", "message": late}]);
}

async fn a_large_group_shows_twenty_members_and_pages_the_rest(app: TestApp) {
    let users = app.users(45);
    let chat = users[0].group(&users).await;

    let conversation = users[1].conversation(&chat).await;
    let members = users[1].items(&chat.path("/members?limit=7")).await;

    assert_eq!(conversation["memberCount"], 45);
    assert_eq!(conversation["members"].list().len(), 20);
    assert_eq!(members.len(), 45);
    assert!(users.iter().all(|user| members.iter().any(|member| member["user"]["id"] == user.id)));
}
