//! Tests the compatibility API that lists chats for an assistant's sidebar: its fields, filters and paging.

use super::failures::Api;
use super::{data, many_groups, with_profile};
use crate::chat::inbox::set_me;
use crate::support::*;
use crate::tenancy::{configure, guest};

run_on! {
    [sqlite, postgres]:
        an_item_has_every_field_or_its_default,
        the_list_is_filtered_and_sorted,
        paging_has_totals_and_refuses_what_is_out_of_range,
        a_guest_sees_their_own_chats;
    [sqlite]: a_list_with_q_counts_as_a_search;
}

pub const API: Api = Api {
    assert_error: |body, _, code| {
        assert_like!(body, {"success": false, "error": {"code": code}});
        let texts = [&body["error"]["message"], &body["meta"]["timestamp"], &body["meta"]["requestId"]];
        assert!(texts.iter().all(|text| !text.text().is_empty()));
    },
    unauthenticated: "UNAUTHENTICATED",
    disabled: "MESSAGING_DISABLED",
};

const PATH: &str = "/api/v1/user/conversations";

async fn an_item_has_every_field_or_its_default(app: TestApp) {
    let bare = app.ana.group([]).await;
    let metadata = json!({"type": "second_opinion", "inputType": "voice", "prepromptKey": "triage"});
    let full = app.ana.create(json!({"type": "group", "title": "Knee", "metadata": metadata})).await;
    app.ana.delete_message(&app.ana.send(&full, "withdrawn").await).await;
    let last = app.ana.send(&full, &"é😀".repeat(101)).await;
    set_me(&app.ana, &full, json!({"state": "archived", "pinned": true, "tags": ["health"]})).await;
    app.ana.create(json!({"type": "group", "metadata": {"type": 7, "inputType": "file", "prepromptKey": {}}})).await;

    let reply = app.ana.get(PATH).await;

    assert_like!(reply.ok(), {"success": true, "meta": {"requestId": reply.header("x-request-id")}, "data": {
        "pagination": {"total": 3, "limit": 50, "offset": 0, "hasMore": false},
        "conversations": [
            {"type": "chat", "inputType": "file", "prepromptKey": null},
            {
                "id": full.id, "lastMessageAt": last["createdAt"], "status": "archived", "messageCount": 1,
                "title": "Knee", "type": "second_opinion", "inputType": "voice", "prepromptKey": "triage",
                "preview": "é😀".repeat(100), "pinned": true, "tags": ["health"],
            },
            {
                "id": bare.id, "lastMessageAt": null, "status": "active", "messageCount": 0, "title": null,
                "type": "chat", "inputType": "text", "prepromptKey": null, "preview": null, "pinned": false, "tags": [],
            },
        ],
    }});
    assert!(reply.body["meta"]["timestamp"].text() >= last["createdAt"].text());
}

async fn the_list_is_filtered_and_sorted(app: TestApp) {
    with_profile(&app.ben, "Zebra").await;
    let old = app.ana.create(json!({"memberIds": ["ben"], "title": "Old"})).await;
    for (title, state) in [("Shelved École", "archived"), ("Gone", "deleted"), ("New", "active")] {
        let chat = app.ana.create(json!({"type": "group", "memberIds": ["ben"], "title": title})).await;
        set_me(&app.ana, &chat, json!({"state": state})).await;
        set_me(&app.ben, &chat, json!({"state": "deleted"})).await;
    }
    app.ben.send(&old, "earlier").await;
    app.ben.send(&old, &format!("about the école {} beyond", "x".repeat(200))).await;

    let cases: [(&str, &[&str]); _] = [
        ("", &["Old", "New", "Shelved École"]),
        ("status=active", &["Old", "New"]),
        ("status=archived", &["Shelved École"]),
        ("status=deleted", &["Gone"]),
        ("sortBy=lastMessageAt&sortOrder=asc", &["Shelved École", "New", "Old"]),
        ("sortBy=createdAt", &["New", "Shelved École", "Old"]),
        ("sortBy=createdAt&sortOrder=asc", &["Old", "Shelved École", "New"]),
        ("q=%C3%89COLE", &["Old", "Shelved École"]),
        ("q=%C3%A9cole&status=archived", &["Shelved École"]),
        ("q=gone", &[]),
        ("q=beyond", &[]),
        ("q=earlier", &[]),
        ("q=zebra", &[]),
        ("q=%25", &[]),
    ];
    for (query, titles) in cases {
        let page = data(&app.ana, &format!("{PATH}?{query}")).await;
        assert_eq!(pluck(page["conversations"].list(), "/title"), titles, "{query}");
        assert_eq!(page["pagination"]["total"], titles.len(), "{query}");
    }
}

async fn paging_has_totals_and_refuses_what_is_out_of_range(app: TestApp) {
    let all = many_groups(&app.ana, 135, json!({"title": "chat"})).await;

    for q in ["", "&q=chat"] {
        for (limit, offset, more) in [(1, 0, true), (100, 34, true), (100, 35, false), (9, 130, false), (9, 500, false)]
        {
            let page = data(&app.ana, &format!("{PATH}?limit={limit}&offset={offset}{q}")).await;
            assert_eq!(page["pagination"], json!({"total": 135, "limit": limit, "offset": offset, "hasMore": more}));
            assert_eq!(pluck(page["conversations"].list(), "/id"), all[offset.min(135)..(offset + limit).min(135)]);
        }
    }
    assert_eq!(pluck(data(&app.ana, PATH).await["conversations"].list(), "/id"), all[..50]);
    data(&app.ana, &format!("{PATH}?q={}", encode(&"😀".repeat(200)))).await;

    let too_long = format!("q={}", "x".repeat(201));
    let numbers = ["limit=0", "limit=101", "limit=ten", "limit=1.5", "offset=-1", "offset=99999999999999999999999"];
    for query in numbers.into_iter().chain(["status=all", "status=", "sortBy=title", "sortOrder=up", "q=", &too_long]) {
        let reply = app.ana.get(&format!("{PATH}?{query}")).await;
        API.refuses(&reply, 400, "INVALID_REQUEST");
        assert!(reply.body["error"]["message"].text().starts_with(query.split('=').next().unwrap()), "{}", reply.text);
    }
}

async fn a_guest_sees_their_own_chats(app: TestApp) {
    let (guest, other) = (guest(&app, "the-first-device-id", "ana"), guest(&app, "the-second-device-id", "ana"));
    app.ana.group([]).await;
    API.refuses(&guest.get(PATH).await, 401, API.unauthenticated);

    configure(&app, json!({"guestsEnabled": true})).await;
    let chat = guest.group([]).await;

    assert_like!(data(&guest, PATH).await["conversations"], [{"id": chat.id}]);
    assert_like!(data(&other, PATH).await["conversations"], []);
}

async fn a_list_with_q_counts_as_a_search(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "searches=1/1h").start().await;

    data(&app.ana, &format!("{PATH}?q=one")).await;

    API.refuses(&app.ana.get(&format!("{PATH}?q=two")).await, 429, "RATE_LIMITED");
    data(&app.ana, PATH).await;
}
