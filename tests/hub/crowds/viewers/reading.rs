//! Tests what a viewer reads over REST, and what stays hidden from them.

use super::{admitted_guest, assert_cannot_read, give_profiles, known_to, open_group, readable_paths};
use crate::data::{import, jsonl};
use crate::support::*;
use crate::tenancy::Tenant;

run_on! {
    [sqlite, postgres]:
        only_the_backend_opens_a_group_and_it_is_joined_like_a_public_one,
        a_user_and_a_guest_read_the_messages,
        a_viewer_gets_no_members_and_has_no_inbox_entry,
        a_viewer_reads_the_profiles_of_senders_alone,
        reading_ends_with_the_groups_openness,
        reading_writes_nothing;
}

async fn only_the_backend_opens_a_group_and_it_is_joined_like_a_public_one(app: TestApp) {
    let chat = app.ana.group([]).await;
    app.ana.change(&chat, json!({"visibility": "open"})).await.forbidden();
    app.ana.post("/v1/conversations", json!({"type": "group", "visibility": "open"})).await.forbidden();
    let direct = app.ana.direct(&app.ben).await;
    app.backend.change(&direct, json!({"visibility": "open"})).await.invalid("visibility");

    assert_like!(app.backend.change(&chat, json!({"visibility": "open"})).await.ok(), {"visibility": "open"});
    let empty = app.backend.create(json!({"type": "group", "visibility": "open"})).await;

    assert_like!(app.ben.items("/v1/public-conversations").await, [
        {"id": empty.id, "visibility": "open"},
        {"id": chat.id, "visibility": "open", "isMember": false},
    ]);
    assert_like!(app.ben.join(&empty).await.ok(), {"me": {"role": "member"}});
    assert_eq!(app.ben.get(&empty.path("?view=true")).await.ok(), app.ben.conversation(&empty).await);
    admitted_guest(&app).await.join(&chat).await.forbidden();
}

async fn a_user_and_a_guest_read_the_messages(app: TestApp) {
    let chat = open_group(&app).await;
    let (first, _) = app.ana.send_file(&chat, "plan.txt", "text/plain", "the plan").await;
    let reply = app.ana.send_with(&chat, json!({"body": "see above", "replyTo": first["id"]})).await;
    app.ana.pin(&first, true).await.expect(204);
    app.ana.react(&first, "👍").await;

    for viewer in [app.ben.via(1), admitted_guest(&app).await] {
        assert_like!(viewer.get(&chat.path("?view=true")).await.ok(), {
            "title": "Live", "members": [], "me": null, "memberCount": 1, "lastMessage": {"body": "see above"},
        });
        assert_like!(viewer.history(&chat).await, [{"id": first["id"]}, {"id": reply["id"]}]);
        assert_like!(viewer.items(&chat.path("/messages?after=1")).await, [{"id": reply["id"]}]);
        assert_like!(viewer.items(&chat.path("/pins")).await, [{"id": first["id"]}]);
        assert_like!(viewer.items(&format!("{}/replies", message_path(&first))).await, [{"id": reply["id"]}]);

        let fetched = viewer.get(&message_path(&first)).await.ok();
        assert_like!(fetched, {"reactions": [{"emoji": "👍", "count": 1}], "myReactions": []});
        viewer.assert_serves(fetched["attachments"][0]["url"].text(), None, b"the plan").await;
    }
    let compatible = app.ben.get(&format!("/client/messaging/conversations/{}/messages", chat.id)).await;
    assert_like!(compatible.ok(), {"data": [{"body": "see above"}, {"id": first["id"]}]});
}

async fn a_viewer_gets_no_members_and_has_no_inbox_entry(app: TestApp) {
    let chat = open_group(&app).await;
    let cursor = app.ben.cursor().await;
    let message = app.ben.send(&chat, "findable").await;
    app.cyd.react(&message, "👍").await;
    app.ana.send_with(&chat, json!({"body": "hello", "mentions": ["ben"]})).await;

    let search = format!("/v1/search?q=findable&conversationId={}", chat.id);
    for path in [chat.path(""), chat.path("?view=false"), chat.path("/members"), search] {
        app.ben.get(&path).await.not_found();
    }
    let reactions = format!("{}/reactions", message_path(&message));
    app.ben.get(&reactions).await.forbidden();
    assert_like!(app.ana.items(&reactions).await, [{"userId": "cyd"}]);

    let mut socket = app.ben.connect().await;
    for kind in ["read", "typing"] {
        assert_like!(socket.request(json!({"type": kind, "conversationId": chat.id})).await, {"code": "NOT_FOUND"});
    }
    assert_like!(app.ben.items("/v1/conversations?state=all").await, []);
    assert_like!(app.ben.search("findable").await, []);
    assert_like!(app.ben.unread().await, {"total": 0, "conversations": []});
    assert_like!(app.ben.catch_up(&cursor).await, {"events": []});
}

async fn a_viewer_reads_the_profiles_of_senders_alone(app: TestApp) {
    const EVERYONE: &str = "ana,fan,left,lurker,quiet,stranger,writer";
    give_profiles(&app, &Vec::from_iter(EVERYONE.split(','))).await;
    // The group is opened only after its members have written.
    let chat = app.ana.create(json!({"type": "group", "memberIds": ["left", "lurker", "quiet"]})).await;
    let message = app.ana.send(&chat, "hello").await;
    app.user("left").send(&chat, "goodbye").await;
    for leaver in [app.user("left"), app.user("lurker")] {
        leaver.remove(&chat, &leaver).await;
    }
    assert_like!(known_to(&app.ben, EVERYONE).await, []);

    app.backend.change(&chat, json!({"visibility": "open"})).await.ok();
    app.user("writer").send(&chat, "hi").await;
    app.user("fan").react(&message, "👍").await;

    for viewer in [app.ben.clone(), admitted_guest(&app).await] {
        assert_eq!(known_to(&viewer, EVERYONE).await, ["ana", "left", "writer"]);
        let reply = viewer.get("/v1/users?ids=ana,writer").await;
        assert_like!(reply.ok(), {"items": [{"displayName": "ANA"}, {"displayName": "WRITER"}]});
        assert!(!reply.text.contains("example.com"));
    }
    assert_eq!(known_to(&app.ana, EVERYONE).await, ["ana", "fan", "left", "lurker", "quiet", "writer"]);

    // A sender stays one when they join.
    app.user("writer").join(&chat).await.ok();
    app.user("writer").remove(&chat, &app.user("writer")).await;
    assert_eq!(known_to(&app.ben, "writer").await, ["writer"]);
}

async fn reading_ends_with_the_groups_openness(app: TestApp) {
    let foreigner = Tenant::create(&app, "acme", &[]).await.user("ben");
    for visibility in [Some("public"), Some("private"), None] {
        let chat = open_group(&app).await;
        app.ana.send(&chat, "hello").await;
        let message = app.ben.send(&chat, "hi").await;
        assert_eq!(known_to(&app.ben, "ana").await, ["ana"]);
        assert_cannot_read(&foreigner, &chat, &message).await;
        foreigner.try_send(&chat, "hi").await.not_found();

        match visibility {
            Some(visibility) => app.backend.change(&chat, json!({"visibility": visibility})).await.ok(),
            None => app.backend.delete(&chat.path("")).await.expect(204),
        };

        assert_cannot_read(&app.ben, &chat, &message).await;
        assert_like!(known_to(&app.ben, "ana").await, []);
        app.ben.try_send(&chat, "hi").await.not_found();
        app.ben.delete(&message_path(&message)).await.not_found();
    }
}

async fn reading_writes_nothing(app: TestApp) {
    // An import leaves the timers nothing to write later, as a send would.
    let group = json!({"record": "conversation", "id": "live", "memberIds": ["ana"], "visibility": "open"});
    let message = json!({
        "record": "message", "conversationId": "live", "senderId": "ana", "body": "hi",
        "createdAt": "2024-03-01T10:00:00Z",
    });
    import(&app, jsonl([group, message])).await.unwrap();
    let conversation = app.backend.items("/v1/conversations").await.remove(0);
    let guest = admitted_guest(&app).await;
    let before = app.database.dump("%").await;

    for viewer in [&app.ben, &app.cyd.via(1), &guest] {
        for path in readable_paths(&Chat::of(&conversation), &conversation["lastMessage"]) {
            viewer.get(&path).await.ok();
        }
        assert_eq!(known_to(viewer, "ana").await, ["ana"]);
    }

    assert_eq!(app.database.dump("%").await, before);
}
