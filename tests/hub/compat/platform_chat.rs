//! Tests the compatibility API that lists a platform's conversations, with an unread count for each participant.

use super::failures::Api;
use super::{data, many_groups, with_profile};
use crate::chat::inbox::set_me;
use crate::support::*;
use crate::tenancy::configure;

run_on! {
    [sqlite, postgres]:
        a_conversation_has_every_field,
        each_participant_has_their_own_unread_count,
        lists_stop_at_a_thousand_conversations_and_a_hundred_participants;
}

pub const API: Api =
    Api { assert_error: |body, _, _| assert!(!body["message"].text().is_empty()), unauthenticated: "", disabled: "" };

const PATH: &str = "/api/v1/chat/conversations";

async fn list(caller: &Client, query: &str) -> Vec<Value> {
    data(&caller.with_header("X-PUBLIC-KEY", "default"), &format!("{PATH}?{query}")).await.list().to_vec()
}

fn six_decimals(time: &Value) -> String {
    time.text().replace('Z', "000Z")
}

async fn a_conversation_has_every_field(app: TestApp) {
    let ana = with_profile(&app.ana, "Ana A").await;
    let ben = with_profile(&app.ben, "Ben B").await;
    let context = json!({"type": r"App\Models\Order", "id": UNKNOWN_ID, "title": "Order 7"});
    let order = ana.create(json!({"memberIds": ["ben"], "context": context})).await;
    let plain = ana.direct(&app.cyd).await;
    ben.send(&order, "shipped").await;
    ben.delete_message(&ben.send(&order, "withdrawn").await).await;
    ben.read_all(&order).await;
    let native = set_me(&ana, &order, json!({"state": "archived"})).await;

    let listed = list(&ana, "").await;

    let pivot = |index: usize, unread: u64| {
        let member = &native["members"][index];
        json!({
            "unread_count": unread, "last_read_at": member["lastReadAt"].as_str().map(|_| six_decimals(&member["lastReadAt"])),
            "joined_at": six_decimals(&member["joinedAt"]), "created_at": six_decimals(&member["joinedAt"]),
            "updated_at": six_decimals(&member["updatedAt"]),
        })
    };
    assert_like!(listed, [
        {
            "uuid": order.id, "taggable_type": r"App\Models\Order", "last_message_text": "shipped",
            "last_message_at": six_decimals(&native["lastMessageAt"]), "is_archived": true,
            "created_at": six_decimals(&native["createdAt"]), "updated_at": six_decimals(&native["updatedAt"]),
            "taggable_info": {"type": "Order", "uuid": UNKNOWN_ID, "title": "Order 7"},
            "participants": [
                {"uuid": "ana", "name": "Ana A", "email": "ana@example.com", "pivot": pivot(0, 1)},
                {"uuid": "ben", "name": "Ben B", "email": null, "pivot": pivot(1, 0)},
            ],
        },
        {
            "uuid": plain.id, "taggable_type": null, "taggable_info": null, "last_message_text": null,
            "last_message_at": null, "is_archived": false,
        },
    ]);
    let number = |chat: usize, member: usize, key: &str| listed[chat]["participants"][member]["pivot"][key].number();
    assert_eq!(number(0, 0, "conversation_id"), number(0, 1, "conversation_id"));
    assert_ne!(number(0, 0, "conversation_id"), number(1, 0, "conversation_id"));
    assert_eq!(number(0, 0, "user_id"), number(1, 0, "user_id"));
    assert_ne!(number(0, 0, "user_id"), number(0, 1, "user_id"));
    assert_like!(list(&ben, "").await, [{"is_archived": false}]);

    configure(&app, json!({"shareEmails": true})).await;
    assert_eq!(list(&ana, "").await[0]["participants"][1]["email"], "ben@example.com");
    for path in [PATH, &format!("/t/default{PATH}")] {
        API.refuses(&ana.get(path).await, 401, "");
    }
}

async fn each_participant_has_their_own_unread_count(app: TestApp) {
    let chat = app.ana.group([&app.ben, &app.cyd]).await;
    let sent = app.ana.send_many(&chat, 5).await;
    app.ben.send(&chat, "a reply").await;
    app.ana.delete_message(&sent[4]).await;
    app.backend.edit(&sent[3], json!({"status": "EXPIRED"})).await;
    app.ben.read_to(&chat, 2).await;
    app.ana.add(&chat, &app.user("late")).await;
    let counts = async |viewer| pluck(list(viewer, "").await[0]["participants"].list(), "/pivot/unread_count");
    assert_eq!(counts(&app.ana).await, [1, 1, 4, 0]);

    // Neither of these moves a public receipt.
    app.ben.mark_unread(&chat, 1).await;
    set_me(&app.cyd, &chat, json!({"state": "deleted"})).await;

    assert_eq!(counts(&app.ana).await, [1, 1, 4, 0]);
    assert_eq!(counts(&app.ben).await, [1, 3, 4, 0]);
    assert_like!(list(&app.cyd, "").await, []);
}

async fn lists_stop_at_a_thousand_conversations_and_a_hundred_participants(app: TestApp) {
    let all = many_groups(&app.ana, 1002, json!({})).await;
    for (query, places) in [("", 0..1000), ("limit=5000&offset=1", 1..1001), ("offset=1000", 1000..1002)] {
        assert_eq!(pluck(&list(&app.ana, query).await, "/uuid"), all[places], "{query}");
    }

    let users = app.users(120);
    users[0].group(&users).await;
    for viewer in [0, 99, 100, 119].map(|index| &users[index]) {
        let ids = pluck(list(viewer, "").await[0]["participants"].list(), "/uuid");
        assert_eq!(ids.len(), 100);
        assert_eq!(ids.iter().filter(|id| **id == viewer.id).count(), 1, "{}", viewer.id);
    }
}
