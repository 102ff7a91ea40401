//! Looking up other users, and hearing that their names have changed.

use crate::support::*;

run_on! { [sqlite, postgres]: users_are_looked_up_by_those_who_have_met_them, a_new_name_reaches_those_who_share_a_conversation; }
run_on! { [sqlite, postgres]: a_large_group_hears_of_a_new_name_and_not_of_a_first_one; }
run_on! { [sqlite, postgres]: a_former_member_is_unknown_from_the_start_of_their_erasure; }

async fn users_are_looked_up_by_those_who_have_met_them(app: TestApp) {
    let chat = app.ana.group([&app.ben, &app.user("a,b")]).await;
    for id in ["ben", "cyd"] {
        app.backend.put(&format!("/v1/users/{id}"), json!({"displayName": id, "email": "x@example.com"})).await.ok();
    }
    app.ben.remove(&chat, &app.ben).await;

    for query in ["ids=a%2Cb&ids=ben&ids=cyd&ids=nobody", "ids=cyd,ben&ids=a,b"] {
        let found = app.ana.get(&format!("/v1/users?{query}")).await;
        assert_like!(found.ok(), {"items": [{"id": "a,b"}, {"id": "ben", "displayName": "ben"}], "nextPageToken": null});
        assert!(!found.text.contains("example.com"));
    }
    assert_like!(app.ben.items("/v1/users?ids=ana").await, []);
    assert_like!(app.backend.items("/v1/users?ids=cyd").await, [{"email": "x@example.com"}]);
    let many: Vec<_> = (0..101).map(|number| number.to_string()).collect();
    app.ana.get(&format!("/v1/users?ids={}", many.join(","))).await.invalid("ids");
}

async fn a_former_member_is_unknown_from_the_start_of_their_erasure(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    app.ben.remove(&chat, &app.ben).await;
    assert_like!(app.ana.items("/v1/users?ids=ben").await, [{"id": "ben"}]);

    // As an erasure's first step leaves it.
    assert_eq!(app.database.execute("UPDATE users SET erased_at = 1, claims_at = NULL WHERE id = 'ben'").await, 1);

    assert_like!(app.ana.items("/v1/users?ids=ben").await, []);
}

async fn a_new_name_reaches_those_who_share_a_conversation(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ben.connect().await;
    let mut stranger = app.cyd.connect().await;
    let cursor = socket.cursor.clone();

    app.ana.with_token(&sign(json!({"sub": "ana", "name": "Ana"}))).get("/v1/me").await.ok();
    assert_like!(socket.next().await, {"type": "member.updated", "conversationId": chat.id, "member": {"user": {"displayName": "Ana"}}});
    for email in ["a@example.com", "b@example.com"] {
        app.backend.put("/v1/users/ana", json!({"displayName": "Anna", "email": email})).await.ok();
    }

    assert_like!(socket.drain().await, [{"member": {"user": {"displayName": "Anna"}}}]);
    assert_like!(app.ben.catch_up(&cursor).await["events"][1], {"member": {"user": {"displayName": "Anna"}}});
    assert_like!(stranger.drain().await, []);
}

async fn a_large_group_hears_of_a_new_name_and_not_of_a_first_one(app: TestApp) {
    let large = app.ana.group(app.users(100).iter().chain([&app.ben])).await;
    let small = app.ana.direct(&app.ben).await;
    let told_of = async |name: &str| {
        let cursor = app.ana.cursor().await;
        app.ben.with_token(&sign(json!({"sub": "ben", "name": name}))).get("/v1/me").await.ok();
        let mut ids = pluck(app.ana.catch_up(&cursor).await["events"].list(), "/conversationId");
        ids.sort_by_key(|id| *id == small.id);
        ids
    };

    assert_eq!(told_of("Ben").await, [&*small.id]);
    assert_eq!(told_of("Benjamin").await, [&*large.id, &*small.id]);
}
