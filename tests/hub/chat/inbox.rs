//! The conversation list, and each member's own state in it.

use crate::chat::projects::new_project;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        the_list_is_ordered_by_latest_activity,
        conversations_created_together_page_once_each,
        the_list_takes_as_many_queries_for_any_page_size,
        own_state_reaches_the_other_devices_and_no_one_else,
        a_message_brings_back_a_deleted_conversation_but_not_an_archived_one,
        a_muted_conversation_counts_but_not_in_the_total,
        a_closed_conversation_is_read_only_until_reopened,
        every_filter_and_order_holds_across_pages;
}

pub async fn set_me(user: &Client, chat: &Chat, patch: Value) -> Value {
    user.patch(&chat.path("/me"), patch).await.ok()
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
        let path = format!("/v1/conversations?limit={limit}");
        let (page, queries) = app.ana.queries_for(async || app.ana.get(&path).await.ok()).await;
        assert_eq!(page["items"].list().len(), limit);
        queries
    };

    let few = queries_for(2).await;
    let many = queries_for(39).await;

    assert!(few > 0.0);
    assert_eq!(many, few);
}

async fn own_state_reaches_the_other_devices_and_no_one_else(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut device = app.ana.via(1).connect().await;
    let mut bens = app.ben.connect().await;
    let offline_since = device.cursor.clone();
    let untouched = app.ben.conversation(&chat).await;
    let mut me = json!({"state": "active", "pinned": false, "muted": false, "tags": []});

    let changes = [("pinned", json!(true)), ("tags", json!(["work", "été"])), ("muted", json!(true))];
    for (field, value) in changes.into_iter().chain(["archived", "deleted", "active"].map(|it| ("state", json!(it)))) {
        me[field] = value.clone();
        assert_like!(set_me(&app.ana, &chat, json!({field: value})).await, {"me": me});
        assert_like!(device.next_of("me.updated").await, {"conversationId": chat.id, "me": me});
    }

    assert_like!(app.ana.resume(&offline_since).await.replayed.last(), {"type": "me.updated", "me": me});
    assert_like!(bens.drain().await, []);
    assert_eq!(app.ben.conversation(&chat).await["me"], untouched["me"]);
    assert_like!(set_me(&app.ana, &chat, json!({"tags": null})).await, {"me": {"tags": [], "pinned": true}});
    let too_many = Vec::from_iter((0..21).map(|tag| tag.to_string()));
    for (field, value) in
        [("state", json!("all")), ("muted", json!(1)), ("tags", json!(too_many)), ("tags", json!([""]))]
    {
        app.ana.patch(&chat.path("/me"), json!({field: value})).await.invalid(field);
    }
}

async fn a_message_brings_back_a_deleted_conversation_but_not_an_archived_one(app: TestApp) {
    let chat = app.ana.group([&app.ben, &app.cyd]).await;
    app.ana.send_many(&chat, 2).await;
    let mut device = app.ben.via(0).connect().await;

    set_me(&app.ben, &chat, json!({"state": "deleted"})).await;
    set_me(&app.cyd, &chat, json!({"state": "archived"})).await;

    assert_like!(device.drain().await, [
        {"type": "me.updated", "me": {"state": "deleted", "readSeq": 2, "unreadCount": 0}},
        {"type": "unread", "delta": -2, "total": 0},
    ]);
    assert_like!(app.ben.items("/v1/conversations").await, []);
    assert_eq!(pluck(app.ana.conversation(&chat).await["members"].list(), "/readSeq"), [0, 0, 0]);

    app.ana.delete_message(&app.ana.send(&chat, "withdrawn").await).await;
    app.ana.send(&chat, "back").await;

    assert_like!(app.ben.items("/v1/conversations").await, [{"me": {"state": "active", "unreadCount": 1}}]);
    assert_like!(app.cyd.conversation(&chat).await, {"me": {"state": "archived", "unreadCount": 3}});
    assert_like!(app.cyd.unread().await, {"total": 3});
}

async fn a_muted_conversation_counts_but_not_in_the_total(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let other = app.cyd.direct(&app.ben).await;
    app.cyd.send(&other, "hi").await;
    app.ana.send_many(&chat, 2).await;
    let mut device = app.ben.via(0).connect().await;

    set_me(&app.ben, &chat, json!({"muted": true})).await;
    assert_like!(device.next_of("unread").await, {"conversationId": chat.id, "delta": 0, "count": 2, "total": 1});
    app.ana.send(&chat, "while muted").await;
    assert_like!(device.next_of("unread").await, {"delta": 1, "count": 3, "total": 1});
    assert_like!(app.ben.unread().await, {"total": 1, "conversations": [{"count": 3}, {"count": 1}]});
    set_me(&app.ben, &chat, json!({"muted": false})).await;
    assert_like!(device.next_of("unread").await, {"delta": 0, "count": 3, "total": 4});
}

async fn a_closed_conversation_is_read_only_until_reopened(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let hi = json!({"body": "hi"});
    let message = app.ben.send(&chat, "before").await;
    let mut socket = app.ben.connect().await;
    app.ben.patch(&chat.path(""), json!({"status": "closed"})).await.forbidden();

    app.ana.patch(&chat.path(""), json!({"status": "closed"})).await.ok();

    assert_like!(socket.next().await, {"type": "conversation.updated", "conversation": {"status": "closed"}});
    app.ana.post(&chat.path("/messages"), hi.clone()).await.problem(409, "CONVERSATION_CLOSED");
    app.ben.patch(&message_path(&message), hi.clone()).await.problem(409, "CONVERSATION_CLOSED");
    assert_like!(socket.send_message(&chat, hi.clone()).await, {"code": "CONVERSATION_CLOSED"});
    assert_like!(app.ana.read_all(&chat).await, {"readSeq": 1});

    app.ana.patch(&chat.path(""), json!({"status": "active"})).await.ok();
    assert_like!(socket.send_message(&chat, hi).await, {"result": {"seq": 2}});
}

async fn every_filter_and_order_holds_across_pages(app: TestApp) {
    let ana = &app.ana;
    let project = new_project(&app.ana).await;
    app.backend.put("/v1/users/ben", json!({"displayName": "Benoît", "username": "bb8"})).await.ok();
    app.backend.put("/v1/users/ana", json!({"displayName": "Anastasia"})).await.ok();
    let context = |kind, id| json!({"type": kind, "id": id});
    let metadata = json!({"tier": "gold", "n": 7, "vip": true, "a.b": "dot", "q\"k": "quote", "in": {"tier": "deep"}});
    let mut chats = Vec::new();
    for (fields, me) in [
        (json!({"memberIds": ["ben"], "context": context("order", "1")}), json!({"pinned": true, "tags": ["work"]})),
        (json!({"memberIds": ["cyd"], "context": context("order", "2"), "metadata": metadata}), json!({"muted": true})),
        (json!({"type": "group", "title": "Café 50%", "projectId": project}), json!({"tags": ["homework", "a_b"]})),
        (json!({"type": "group", "context": context("ticket", "1"), "metadata": {"tier": "Gold"}}), json!({})),
        (json!({"type": "group", "title": "cafe"}), json!({"state": "archived", "tags": ["work"]})),
        (json!({"type": "group"}), json!({"state": "deleted"})),
    ] {
        chats.push(ana.create(fields).await);
        set_me(ana, chats.last().unwrap(), me).await;
    }
    app.cyd.send(&chats[1], "an earlier word").await;
    app.cyd.send(&chats[1], "see you at the CAFE").await;
    ana.send(&chats[0], "hi").await;
    ana.patch(&chats[3].path(""), json!({"status": "closed"})).await.ok();

    let cases: [(&str, &[usize]); _] = [
        ("", &[0, 1, 3, 2]),
        ("state=active&sort=lastMessageAt&order=asc", &[2, 3, 1, 0]),
        ("sort=createdAt", &[3, 2, 1, 0]),
        ("sort=createdAt&order=asc", &[0, 1, 2, 3]),
        ("state=archived", &[4]),
        ("state=deleted", &[5]),
        ("state=all", &[0, 1, 5, 4, 3, 2]),
        ("status=closed", &[3]),
        ("status=active", &[0, 1, 2]),
        ("unread=true", &[1]),
        ("unread=false", &[0, 3, 2]),
        ("pinned=true", &[0]),
        ("pinned=false", &[1, 3, 2]),
        ("tag=work&state=all", &[0, 4]),
        ("tag=a_b", &[2]),
        ("tag=WORK", &[]),
        ("tag=w_rk", &[]),
        ("contextType=order", &[0, 1]),
        ("contextId=1", &[0, 3]),
        ("contextType=order&contextId=1", &[0]),
        (&format!("projectId={project}"), &[2]),
        ("metadata.tier=gold", &[1]),
        ("metadata.n=7&metadata.vip=true", &[1]),
        ("metadata.n=7&metadata.vip=false", &[]),
        ("metadata.vip=1", &[]),
        ("metadata.a.b=dot&metadata.q%22k=quote", &[1]),
        ("metadata.in.tier=deep", &[]),
        ("q=cafe", &[1, 2]),
        ("q=cafe&state=all&order=asc", &[2, 4, 1]),
        ("q=cafe&unread=false", &[2]),
        ("q=BENOIT", &[0]),
        ("q=bb8", &[0]),
        ("q=%25", &[2]),
        ("q=earlier", &[]),
        ("q=anastasia", &[]),
    ];
    for (query, expected) in cases {
        for limit in [1, 20] {
            let listed = ana.items(&format!("/v1/conversations?limit={limit}&{query}")).await;
            let places = listed.iter().map(|item| chats.iter().position(|chat| item["id"] == chat.id).unwrap());
            assert_eq!(Vec::from_iter(places), expected, "{query}");
        }
    }
    for field in ["state", "status", "unread", "pinned", "projectId", "sort", "order"] {
        ana.get(&format!("/v1/conversations?{field}=nonsense")).await.invalid(field);
    }
}
