//! Tests the compatibility API for a creator's inbox: its lists of direct conversations and messages, and their paging.

use super::failures::Api;
use super::{data, many_messages, with_profile};
use crate::chat::blocks::block;
use crate::chat::inbox::set_me;
use crate::data::{export, import, wipe};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        the_list_has_every_direct_conversation_and_no_text,
        messages_are_listed_by_role_thread_or_text,
        a_message_shows_as_read_once_the_receipt_has_passed_it,
        paging_is_read_like_parse_int_and_clamped,
        a_search_stops_counting_at_a_thousand,
        no_party_is_ever_null,
        bad_ids_and_outsiders_are_refused,
        a_user_may_call_each_route_sixty_times_a_minute;
}

pub const API: Api = Api {
    assert_error: |body, _, code| {
        assert_like!(body, {"success": false, "error": {"code": code}});
        assert!(["message", "i18nKey", "correlationId"].iter().all(|field| !body["error"][field].text().is_empty()));
        if code == API.disabled {
            assert_eq!(body["error"]["i18nKey"], code);
        }
    },
    unauthenticated: "AUTH_UNAUTHORIZED",
    disabled: "features.messaging_disabled",
};

async fn get(caller: &Client, rest: &str) -> Value {
    data(caller, &format!("/api/v1/messages{rest}")).await
}

async fn the_list_has_every_direct_conversation_and_no_text(app: TestApp) {
    let ben = with_profile(&app.ben, "Ben B").await;
    let talked = app.ana.direct(&ben).await;
    let deleted = app.ana.direct(&app.user("dev")).await;
    let empty = app.ana.direct(&app.cyd).await;
    let last = ben.send_many(&talked, 2).await.remove(1);
    ben.delete_message(&ben.send(&talked, "withdrawn").await).await;
    ben.send(&ben.group([&app.ana]).await, "in a group").await;
    set_me(&app.ana, &talked, json!({"state": "archived", "muted": true})).await;
    set_me(&app.ana, &deleted, json!({"state": "deleted"})).await;
    block(&app.ana, &ben).await;
    block(&app.cyd, &app.ana).await;

    let answer = app.ana.get("/api/v1/messages/conversations").await.ok();

    assert_like!(answer, {"success": true, "data": {"total": 3, "items": [
        {
            "sessionId": talked.id, "otherParty": {"id": "ben", "username": "@ben", "displayName": "Ben B"},
            "lastMessage": {
                "id": last["id"], "content": "[encrypted]", "dmType": "FREE", "status": "DELIVERED",
                "createdAt": last["createdAt"], "senderId": "ben",
            },
            "unreadCount": 2, "lastMessageAt": app.ana.conversation(&talked).await["lastMessageAt"],
            "isBlocked": true, "isBlockedBy": false,
        },
        {
            "sessionId": empty.id, "otherParty": {"id": "cyd", "username": null, "displayName": null},
            "lastMessage": null, "unreadCount": 0, "lastMessageAt": null, "isBlocked": false, "isBlockedBy": true,
        },
        {"sessionId": deleted.id},
    ]}});
    assert_eq!(app.ana.get("/api/v1/messages/unread-count").await.ok(), json!({"success": true, "data": {"total": 2}}));
    assert_eq!(get(&app.user("new"), "/conversations").await, json!({"items": [], "total": 0}));
    assert_eq!(get(&app.user("new"), "/unread-count").await, json!({"total": 0}));

    // The list must not even open the text, so it outlasts text that cannot be opened.
    app.database.execute("UPDATE messages SET sealed = substr(sealed, 1, 20)").await;
    assert_eq!(get(&app.ana, "/conversations").await, answer["data"]);
}

async fn messages_are_listed_by_role_thread_or_text(app: TestApp) {
    let with_ben = app.ana.direct(&app.ben).await;
    let with_cyd = app.ana.direct(&app.cyd).await;
    let first = app.ana.send(&with_ben, "Café one").await;
    app.ben.send(&with_ben, "cafe two").await;
    app.ana.send(&with_cyd, "100% three").await;
    app.cyd.send(&with_cyd, "four").await;
    app.ana.delete_message(&app.ana.send(&with_ben, "cafe withdrawn").await).await;
    app.ana.send(&app.ana.group([&app.ben]).await, "cafe in a group").await;
    app.ben.send(&app.ben.direct(&app.cyd).await, "cafe of others").await;

    let all = ["four", "100% three", "cafe two", "Café one"];
    let cases: [(&str, &[&str]); _] = [
        ("", &["100% three", "Café one"]),
        ("?role=fan", &["100% three", "Café one"]),
        ("?role=creator", &["four", "cafe two"]),
        (&format!("?sessionId={}&role=creator", with_ben.id), &["cafe two", "Café one"]),
        ("/search", &all),
        ("/search?query=", &all),
        ("/search?query=CAFE", &["cafe two", "Café one"]),
        ("/search?query=%25", &["100% three"]),
        ("/search?query=nowhere", &[]),
    ];
    for (query, contents) in cases {
        let page = get(&app.ana, query).await;
        assert_eq!(pluck(page["items"].list(), "/content"), contents, "{query}");
        assert_eq!(page["total"], contents.len(), "{query}");
    }
    let message = json!({
        "id": first["id"], "content": "Café one", "status": "DELIVERED", "dmType": "FREE", "senderId": "ana",
        "receiverId": "ben", "createdAt": first["createdAt"], "sessionId": with_ben.id,
    });
    assert_like!(get(&app.ben, &format!("/{}", first["id"].text())).await, message);
    assert_like!(get(&app.ana, "/search?query=one").await["items"], [message]);
}

async fn a_message_shows_as_read_once_the_receipt_has_passed_it(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    for status in ["PENDING", "REFUNDED", "ESCROWED", "DELIVERED"] {
        let fields = json!({"body": "paid", "dmType": "SINGLE_PAY", "status": status});
        app.backend.acting_as("ana").send_with(&chat, fields).await;
    }
    let assert_shown = async |statuses: [&str; 4], unread: u64| {
        for user in [&app.ana, &app.ben] {
            let thread = get(user, &format!("?sessionId={}", chat.id)).await;
            assert_eq!(pluck(thread["items"].list(), "/status"), statuses);
            let last = json!({"status": statuses[0], "dmType": "SINGLE_PAY"});
            assert_like!(get(user, "/conversations").await["items"], [{"lastMessage": last}]);
        }
        assert_like!(get(&app.ben, "/conversations").await["items"], [{"unreadCount": unread}]);
        assert_like!(get(&app.ben, "/unread-count").await, {"total": unread});
    };

    app.ana.read_all(&chat).await;
    assert_shown(["DELIVERED", "ESCROWED", "REFUNDED", "PENDING"], 3).await;
    app.ben.read_to(&chat, 3).await;
    assert_shown(["DELIVERED", "READ", "REFUNDED", "READ"], 1).await;
    app.ben.read_all(&chat).await;
    assert_shown(["READ", "READ", "REFUNDED", "READ"], 0).await;
    app.ben.mark_unread(&chat, 4).await;
    assert_shown(["READ", "READ", "REFUNDED", "READ"], 1).await;
}

async fn paging_is_read_like_parse_int_and_clamped(app: TestApp) {
    let chat = join_all(app.users(105).iter().map(|user| app.ana.direct(user))).await.remove(0);
    let messages = many_messages(&app.ana, &chat, 105).await;
    let sessions = pluck(&app.ana.items("/v1/conversations?limit=100").await, "/id");
    let lists = [
        ("/conversations?", "/sessionId", &sessions, 50),
        ("?", "/id", &messages, 100),
        (&format!("?sessionId={}&", chat.id), "/id", &messages, 100),
        ("/search?query=many&", "/id", &messages, 100),
    ];

    for (path, id, all, most) in lists {
        let cases = [
            ("", 0..20),
            ("page=2", 20..40),
            ("page=6", 100..105),
            ("page=7", 0..0),
            ("page=15&limit=7", 98..105),
            ("page=0&limit=0", 0..1),
            ("page=-3&limit=-3", 0..1),
            ("limit=1000", 0..most),
            ("page=2&limit=99999999999999999999999", most..(2 * most).min(105)),
            ("page=99999999999999999999999&limit=100", 0..0),
            ("page=abc&limit=", 0..20),
            ("page=2nd&limit=3.9", 3..6),
            ("page=%20%2B2&limit=1e2", 1..2),
        ];
        for (query, places) in cases {
            let page = get(&app.ana, &format!("{path}{query}")).await;
            assert_eq!(pluck(page["items"].list(), id), all[places], "{path}{query}");
            assert_eq!(page["total"], 105, "{path}{query}");
        }
    }
}

async fn a_search_stops_counting_at_a_thousand(app: TestApp) {
    let all = many_messages(&app.ana, &app.ana.direct(&app.ben).await, 1003).await;

    for query in ["", "many"] {
        assert_eq!(get(&app.ben, &format!("/search?query={query}")).await["total"], 1000);
        let beyond = get(&app.ben, &format!("/search?query={query}&limit=100&page=11")).await;
        assert_eq!(pluck(beyond["items"].list(), "/id"), all[1000..]);
    }
    assert_eq!(get(&app.ben, "?role=creator").await["total"], 1003);
}

async fn no_party_is_ever_null(mut app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send(&chat, "to Ben").await;
    app.backend.send(&chat, "a notice").await;

    app.backend.delete("/v1/users/ben").await.expect(204);

    for is_moved in [false, true] {
        if is_moved {
            let file = export(&app).await;
            wipe(&mut app).await;
            import(&app, file).await.unwrap();
            app.restart().await;
        }
        let session = json!({"otherParty": {"id": "ben", "displayName": null}, "lastMessage": {"senderId": "system"}});
        assert_like!(get(&app.ana, "/conversations").await, {"items": [session]});
        let thread = get(&app.ana, &format!("?sessionId={}", chat.id)).await;
        assert_like!(thread, {"items": [{"senderId": "system", "receiverId": "ana"}, {"receiverId": "ben"}]});
    }
    app.backend.via(0).call("PUT", "/v1/users/ana/ban").await.expect(204);
    let refusal = app.ana.get("/api/v1/messages/unread-count").await.expect(403);
    assert_like!(refusal, {"error": {"code": "FORBIDDEN", "i18nKey": "errors.forbidden"}});
}

async fn bad_ids_and_outsiders_are_refused(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let group = app.ana.group([]).await;
    let path_of = |message: Value| format!("/{}", message["id"].text());
    let withdrawn = app.ana.send(&chat, "withdrawn").await;
    app.ana.delete_message(&withdrawn).await;
    let cases = [
        (&app.ana, "?sessionId=42".into(), 400, "VALIDATION_ERROR"),
        (&app.ana, "?sessionId=".into(), 400, "VALIDATION_ERROR"),
        (&app.ana, "?role=admin".into(), 400, "VALIDATION_ERROR"),
        (&app.ana, "/42".into(), 400, "VALIDATION_ERROR"),
        (&app.cyd, format!("?sessionId={}", chat.id), 403, "FORBIDDEN"),
        (&app.cyd, path_of(app.ana.send(&chat, "private").await), 403, "FORBIDDEN"),
        (&app.ana, format!("?sessionId={UNKNOWN_ID}"), 404, "NOT_FOUND"),
        (&app.ana, format!("?sessionId={}", group.id), 404, "NOT_FOUND"),
        (&app.ana, format!("/{UNKNOWN_ID}"), 404, "NOT_FOUND"),
        (&app.ana, path_of(app.ana.send(&group, "in a group").await), 404, "NOT_FOUND"),
        (&app.ana, path_of(withdrawn), 404, "NOT_FOUND"),
    ];

    for (caller, rest, status, code) in cases {
        let reply = caller.get(&format!("/api/v1/messages{rest}")).await;
        API.refuses(&reply, status, code);
        assert_eq!(reply.header("x-request-id"), reply.body["error"]["correlationId"].as_str());
        assert_eq!(reply.body["error"]["details"][0]["message"].is_string(), status == 400, "{rest}");
    }
}

async fn a_user_may_call_each_route_sixty_times_a_minute(setup: Setup) {
    let app = setup.without("TIDINGS_RATE_LIMITS").start().await;
    let message = app.ana.send(&app.ana.direct(&app.ben).await, "hi").await;

    // Another id is still the same route.
    for _ in 0..60 {
        app.ana.get(&format!("/api/v1/messages/{UNKNOWN_ID}")).await.expect(404);
    }
    let rest = format!("/{}", message["id"].text());
    let refusal = app.ana.get(&format!("/api/v1/messages{rest}")).await;

    API.refuses(&refusal, 429, "RATE_LIMITED");
    assert!((1..=60).contains(&refusal.body["error"]["i18nVars"]["retryAfter"].number()));
    get(&app.ana, "/unread-count").await;
    get(&app.ben, &rest).await;
    // The nodes share the count, less any call for which Redis was too slow.
    let elsewhere =
        join_all((0..50).map(|_| app.ana.via(1).get(&format!("/api/v1/messages{rest}")).into_future())).await;
    assert!(elsewhere.iter().any(|reply| reply.status == 429));
}
