//! Members, roles, and what those outside a conversation can reach.

use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_new_member_reads_the_history_with_nothing_unread,
        membership_changes_are_pushed,
        each_role_has_its_powers,
        the_longest_standing_member_succeeds_the_last_owner,
        outsiders_and_former_members_find_nothing;
    [sqlite, postgres, postgres_without_redis]: a_removed_member_gets_nothing_more;
}

/// Each member's role, by user id.
pub async fn roles(app: &TestApp, chat: &Chat) -> Value {
    let members = app.backend.items(&chat.path("/members")).await;
    members.iter().map(|member| (member["user"]["id"].text(), member["role"].clone())).collect()
}

async fn a_new_member_reads_the_history_with_nothing_unread(app: TestApp) {
    let chat = app.ana.group([]).await;
    let messages = app.ana.send_many(&chat, 3).await;

    assert_like!(app.ana.add(&chat, &app.ben).await, {"id": chat.id, "memberCount": 2});

    assert_eq!(app.ben.history(&chat).await, messages);
    assert_like!(app.ben.conversation(&chat).await, {"me": {"readSeq": 3, "unreadCount": 0}});

    // Adding a member again must not reset them.
    app.ana.send(&chat, "welcome").await;
    assert_like!(app.ana.add(&chat, &app.ben).await, {"memberCount": 2});
    assert_like!(app.ben.unread().await, {"total": 1});
}

async fn membership_changes_are_pushed(app: TestApp) {
    let chat = app.ana.group([]).await;
    let mut ana = app.ana.connect().await;
    let mut ben = app.ben.connect().await;

    app.ana.add(&chat, &app.ben).await;
    let member = json!({"user": {"id": "ben"}, "role": "member"});
    assert_like!(ana.drain().await, [{"type": "member.added", "conversationId": chat.id, "member": member}]);
    let frames = ben.drain().await;
    assert_like!(frames, [{"type": "conversation.added", "conversation": {"id": chat.id, "memberCount": 2}}]);
    assert_eq!(frames[0]["conversation"]["me"], Value::Null);

    let admin = json!({"user": {"id": "ben"}, "role": "admin"});
    assert_like!(app.ana.set_role(&chat, &app.ben, "admin").await, admin);
    for socket in [&mut ana, &mut ben] {
        assert_like!(socket.drain().await, [{"type": "member.updated", "conversationId": chat.id, "member": admin}]);
    }

    app.ana.remove(&chat, &app.ben).await;
    assert_like!(ana.drain().await, [{"type": "member.removed", "conversationId": chat.id, "userId": "ben"}]);
    assert_like!(ben.drain().await, [{"type": "conversation.removed", "conversationId": chat.id}]);
}

async fn each_role_has_its_powers(app: TestApp) {
    let owner = &app.ana;
    let admin = &app.ben;
    let member = &app.cyd;
    let other_admin = &app.user("dev");
    let other_member = &app.user("eve");
    let chat = owner.group([admin, member, other_admin, other_member]).await;
    owner.set_role(&chat, admin, "admin").await;
    owner.set_role(&chat, other_admin, "admin").await;
    let message = message_path(&other_member.send(&chat, "hi").await);

    let moderate = |caller: &Client| {
        [
            (caller.patch(&chat.path(""), json!({"title": "Renamed"})), 200),
            (caller.post(&chat.path("/members"), json!({"memberIds": ["fay"]})), 200),
            (caller.delete(&message), 204),
            (caller.delete(&chat.member(other_member)), 204),
        ]
    };
    for (call, _) in moderate(member) {
        call.await.forbidden();
    }
    for (call, status) in moderate(admin) {
        call.await.expect(status);
    }
    for caller in [member, admin] {
        caller.patch(&chat.member(member), json!({"role": "admin"})).await.forbidden();
        caller.delete(&chat.member(other_admin)).await.forbidden();
        caller.delete(&chat.member(owner)).await.forbidden();
    }
    owner.remove(&chat, other_admin).await;
    member.remove(&chat, member).await;

    assert_eq!(roles(&app, &chat).await, json!({"ana": "owner", "ben": "admin", "fay": "member"}));
}

async fn the_longest_standing_member_succeeds_the_last_owner(app: TestApp) {
    let chat = app.ana.group([&app.cyd]).await;
    next_millisecond().await;
    app.ana.add(&chat, &app.ben).await;
    app.ana.set_role(&chat, &app.ben, "admin").await;
    app.ana.patch(&chat.member(&app.ana), json!({"role": "member"})).await.invalid("owner");
    let mut socket = app.ben.connect().await;

    app.ana.remove(&chat, &app.ana).await;

    assert_eq!(roles(&app, &chat).await, json!({"cyd": "owner", "ben": "admin"}));
    assert_like!(socket.next_of("member.updated").await, {"member": {"user": {"id": "cyd"}, "role": "owner"}});
}

async fn outsiders_and_former_members_find_nothing(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let sent = app.ben.send(&chat, "private").await;
    app.ana.remove(&chat, &app.ben).await;
    let message = message_path(&sent);

    for caller in [&app.ben, &app.cyd] {
        for call in [
            caller.get(&chat.path("")),
            caller.patch(&chat.path(""), json!({"title": "Mine"})),
            caller.get(&chat.path("/members")),
            caller.post(&chat.path("/members"), json!({"memberIds": [caller.id]})),
            caller.patch(&chat.member(&app.ana), json!({"role": "member"})),
            caller.delete(&chat.member(&app.ana)),
            caller.get(&chat.path("/messages")),
            caller.post(&chat.path("/messages"), json!({"body": "hi"})),
            caller.post(&chat.path("/read"), json!({})),
            caller.post(&chat.path("/unread"), json!({"seq": 1})),
            caller.get(&message),
            caller.patch(&message, json!({"body": "changed"})),
            caller.delete(&message),
        ] {
            call.await.not_found();
        }
        let mut socket = caller.connect().await;
        assert_like!(socket.send_message(&chat, json!({"body": "hi"})).await, {"type": "error", "code": "NOT_FOUND"});
        assert_like!(socket.request(json!({"type": "read", "conversationId": chat.id})).await, {"code": "NOT_FOUND"});
        assert_like!(caller.items("/v1/conversations").await, []);
        assert_like!(caller.search("private").await, []);
        let scoped = caller.get(&format!("/v1/search?q=private&conversationId={}", chat.id)).await;
        assert!(scoped.status == 404 || scoped.ok()["items"] == json!([]), "{}", scoped.text);
    }
    assert_eq!(app.ana.history(&chat).await, [sent]);
}

async fn a_removed_member_gets_nothing_more(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let mut socket = app.ben.connect().await;
    let cursor = socket.cursor.clone();
    let before = app.ana.send(&chat, "secret before").await;
    socket.next_of("unread").await;

    app.ana.remove(&chat, &app.ben).await;
    app.ana.send(&chat, "secret after").await;
    app.ana.edit(&before, json!({"body": "secret edit"})).await;

    let removed = json!({"type": "conversation.removed", "conversationId": chat.id});
    assert_like!(socket.drain().await, [removed, {"type": "unread", "count": 0, "total": 0}]);
    assert_like!(app.ben.resume(&cursor).await.replayed, [removed]);
    assert_like!(app.ben.catch_up(&cursor).await["events"], [removed]);
    assert_like!(app.ben.search("secret").await, []);
}
