//! Tests the compatibility API for client messaging, which must read input and shape answers as its original does.

use super::failures::Api;
use super::{data, many_groups, many_messages, with_profile};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        creating_gives_a_group_or_the_one_direct_conversation,
        participants_are_read_as_the_original_reads_them,
        messages_and_receipts_have_every_field,
        lists_page_by_limit_and_offset,
        bad_input_and_outsiders_are_refused;
}

pub const API: Api = Api {
    assert_error: |body, _, code| {
        assert_like!(body, {"error": {"code": code}});
        assert!(!body["error"]["message"].text().is_empty());
    },
    unauthenticated: "UNAUTHORIZED",
    disabled: "MESSAGING_DISABLED",
};

const PATH: &str = "/client/messaging/conversations";

fn under(id: &str, rest: &str) -> String {
    format!("{PATH}/{id}/{rest}")
}

async fn creating_gives_a_group_or_the_one_direct_conversation(app: TestApp) {
    let direct = app.ana.post(PATH, json!({"participant_ids": ["ben"]})).await.created();

    let chat = Chat::of(&direct["data"]);
    let at = app.ben.conversation(&chat).await["createdAt"].take();
    assert_like!(direct, {"data": {"type": "direct", "name": null, "created_at": at, "updated_at": at}});
    assert_eq!(app.ben.post(PATH, json!({"participant_ids": ["ana", "ben", "ana"]})).await.ok(), direct);
    assert_eq!(app.ana.post(PATH, json!({"participant_ids": ["ben"], "type": "direct"})).await.ok(), direct);
    for (fields, members) in [
        (json!({"participant_ids": ["ben"], "type": "group", "name": "Team"}), 2),
        (json!({"participant_ids": ["ben", "cyd"], "name": "Team"}), 3),
    ] {
        let group = app.ana.post(PATH, fields).await.created()["data"].take();
        assert_like!(group, {"type": "group", "name": "Team"});
        assert_like!(app.ana.conversation(&Chat::of(&group)).await, {"title": "Team", "memberCount": members});
    }
}

async fn participants_are_read_as_the_original_reads_them(app: TestApp) {
    let members = async |ids: Value, kind: Option<&str>| {
        let made = app.ana.post(PATH, json!({"participant_ids": ids, "type": kind})).await.created();
        pluck(app.ana.conversation(&Chat::of(&made["data"])).await["members"].list(), "/user/id")
    };
    let [known, twofold, new] = ["a", "b", "c"].map(|letter| UNKNOWN_ID.replace('9', letter));
    for id in [&known, &twofold, &twofold.to_uppercase()] {
        app.backend.put(&format!("/v1/users/{id}"), json!({"displayName": "Someone"})).await.ok();
    }

    assert_eq!(members(json!([known.to_uppercase()]), None).await, ["ana", &known]);
    assert_eq!(members(json!([twofold.to_uppercase()]), None).await, ["ana", &twofold.to_uppercase()]);
    assert_eq!(members(json!([new.to_uppercase()]), None).await, ["ana", &new.to_uppercase()]);
    let unseen = UNKNOWN_ID.replace('9', "d");
    app.user(&known).post(PATH, json!({"participant_ids": [unseen.to_uppercase()]})).await.created();
    assert_eq!(app.user(&unseen).items("/v1/conversations").await.len(), 1);
    assert_eq!(members(json!(["BEN"]), None).await, ["ana", "BEN"]);
    assert_eq!(members(json!(["ben", "cyd"]), Some("direct")).await, ["ana", "ben", "cyd"]);
}

async fn messages_and_receipts_have_every_field(app: TestApp) {
    let ana = with_profile(&app.ana, "Ana A").await;
    let chat = ana.direct(&app.ben).await;
    let newer = ana.group([&app.ben]).await;
    let messages = under(&chat.id, "messages");
    let read = under(&chat.id, "read");
    assert_like!(data(&app.ben, PATH).await, [{"id": newer.id, "last_message": null}, {"id": chat.id}]);
    ana.delete_message(&ana.send(&chat, "withdrawn").await).await;

    let plain = app.ben.post(&messages, json!({"body": "hi"})).await.created()["data"].take();
    let fields = json!({"body": " a photo ", "message_type": "image", "metadata": {"width": 3}});
    let rich = ana.post(&messages, fields.clone()).await.created()["data"].take();
    let receipt = app.ben.call("POST", &read).await.ok()["data"].take();

    let stored = &ana.history(&chat).await[1];
    assert_like!(plain, {
        "id": stored["id"], "conversation_id": chat.id, "sender_id": "ben", "body": "hi", "message_type": "text",
        "metadata": {}, "created_at": stored["createdAt"],
    });
    assert_like!(rich, fields);
    let thread = data(&app.ben, &messages).await;
    assert_like!(thread, [rich, plain]);
    let avatar = "https://example.com/ana.png";
    assert_like!(thread, [
        {"sender": {"id": "ana", "display_name": "Ana A", "avatar_url": avatar}},
        {"sender": {"id": "ben", "display_name": null, "avatar_url": null}},
    ]);
    assert_like!(receipt, {"conversation_id": chat.id, "app_user_id": "ben"});
    assert_like!(app.ben.unread().await, {"total": 0});
    assert_like!(data(&ana, PATH).await, [
        {
            "id": chat.id, "type": "direct", "name": null, "updated_at": rich["created_at"], "last_message": rich,
            "conversation_participants": [
                {"app_user_id": "ana", "display_name": "Ana A", "avatar_url": avatar, "last_read_at": null},
                {"app_user_id": "ben", "last_read_at": receipt["last_read_at"]},
            ],
        },
        {"id": newer.id},
    ]);

    next_millisecond().await;
    let again = app.ben.call("POST", &read).await.ok()["data"]["last_read_at"].take();
    assert!(again.text() > receipt["last_read_at"].text());
    assert_eq!(data(&ana, PATH).await[0]["conversation_participants"][1]["last_read_at"], again);
    assert!(app.ben.call("POST", &under(&newer.id, "read")).await.ok()["data"]["last_read_at"].is_string());
}

async fn lists_page_by_limit_and_offset(app: TestApp) {
    let groups = many_groups(&app.ana, 105, json!({})).await;
    let chat = app.ben.group([]).await;
    let messages = many_messages(&app.ben, &chat, 205).await;
    let lists = [(&app.ana, PATH, groups, 20, 100), (&app.ben, &under(&chat.id, "messages"), messages, 50, 200)];

    for (caller, path, all, default, most) in lists {
        let cases = [
            ("", 0..default),
            ("limit=3&offset=2", 2..5),
            ("limit=999", 0..most),
            ("limit=0&offset=-1", 0..1),
            ("limit=x&offset=y", 0..default),
            (&format!("offset={most}"), most..all.len()),
            ("offset=99999999999999999999", 0..0),
        ];
        for (query, places) in cases {
            assert_eq!(pluck(data(caller, &format!("{path}?{query}")).await.list(), "/id"), all[places], "{query}");
        }
    }
}

async fn bad_input_and_outsiders_are_refused(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let messages = under(&chat.id, "messages");
    let hi = json!({"body": "hi"});

    for path in [PATH, &messages] {
        for text in ["", "{", "body=hi", "{} {}", r#"{"body": 1, "participant_ids": 1"#] {
            API.refuses(&app.ana.call("POST", path).bytes("application/json", text).await, 400, "INVALID_JSON");
        }
    }
    let payloads = [
        (PATH, json!({})),
        (PATH, json!([])),
        (PATH, json!([["cyd"], null, null])),
        (PATH, json!({"participant_ids": []})),
        (PATH, json!({"participant_ids": "ben"})),
        (PATH, json!({"participant_ids": [""]})),
        (PATH, json!({"participant_ids": ["ana"]})),
        (PATH, json!({"participant_ids": ["ben"], "type": "channel"})),
        (&messages, json!({})),
        (&messages, json!(null)),
        (&messages, json!({"body": " "})),
        (&messages, json!({"body": 7})),
        (&messages, json!({"body": "hi", "metadata": []})),
        (&messages, json!({"body": "hi", "message_type": ""})),
    ];
    for (path, payload) in payloads {
        API.refuses(&app.ana.post(path, payload).await, 400, "INVALID_PAYLOAD");
    }
    for (caller, id, on_messages, on_read) in [
        (&app.ana, "42", (400, "INVALID_CONVERSATION_ID"), (400, "INVALID_CONVERSATION_ID")),
        (&app.cyd, &chat.id, (403, "NOT_A_PARTICIPANT"), (404, "UPDATE_FAILED")),
        (&app.ana, UNKNOWN_ID, (403, "NOT_A_PARTICIPANT"), (404, "UPDATE_FAILED")),
    ] {
        API.refuses(&caller.get(&under(id, "messages")).await, on_messages.0, on_messages.1);
        API.refuses(&caller.post(&under(id, "messages"), hi.clone()).await, on_messages.0, on_messages.1);
        API.refuses(&caller.call("POST", &under(id, "read")).await, on_read.0, on_read.1);
    }
    API.refuses(&app.ana.post(&messages, json!({"body": "x".repeat(65_537)})).await, 413, "TOO_LARGE");
    app.ana.patch(&chat.path(""), json!({"status": "closed"})).await.ok();
    API.refuses(&app.ana.post(&messages, hi).await, 409, "CONVERSATION_CLOSED");
    assert_like!(app.ana.items("/v1/conversations").await, [{"id": chat.id, "lastSeq": 0}]);
}
