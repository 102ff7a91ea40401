//! Tests reactions to messages: their events, their limits, and that their counts stay exact under races.

use super::reaction_path;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        an_emoji_is_the_same_with_and_without_its_selector,
        a_reaction_is_logged_once_and_changes_no_unread_count,
        counts_stay_exact_when_reactions_race,
        a_delete_that_races_with_reactions_leaves_none;
    [sqlite]: emoji_are_limited_in_size_and_number;
}

async fn a_reaction_is_logged_once_and_changes_no_unread_count(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.send(&chat, "hi").await;
    let mut socket = app.ana.connect().await;
    let cursor = app.ana.cursor().await;

    for user in [&app.ben, &app.ben.via(0), &app.ana] {
        user.react(&message, "👍").await;
    }
    app.ben.react(&message, "a/b %").await;
    app.ana.unreact(&message, "👍").await;
    app.ana.unreact(&message, "👍").await;

    let live = socket.drain().await;
    assert_like!(live, [
        {"type": "reaction.added", "conversationId": chat.id, "messageId": message["id"], "userId": "ben",
         "emoji": "👍", "count": 1, "version": 2},
        {"type": "reaction.added", "userId": "ana", "count": 2},
        {"type": "reaction.added", "emoji": "a/b %", "count": 1},
        {"type": "reaction.removed", "userId": "ana", "emoji": "👍", "count": 1, "version": 5},
    ]);
    assert_eq!(app.ben.resume(&cursor).await.replayed, live);
    let reactions = json!([{"emoji": "👍", "count": 1}, {"emoji": "a/b %", "count": 1}]);
    assert_like!(app.ben.history(&chat).await, [{"reactions": reactions, "myReactions": ["👍", "a/b %"]}]);
    assert_like!(app.ana.fetch(&message).await, {"reactions": reactions, "myReactions": [], "editedAt": null});
    assert_like!([app.ana.unread().await, app.ben.unread().await], [{"total": 0}, {"total": 1}]);
}

async fn counts_stay_exact_when_reactions_race(app: TestApp) {
    let users = app.users(12);
    let chat = app.ana.group(&users).await;
    let message = app.ana.send(&chat, "vote").await;
    let cursor = app.ana.cursor().await;

    // Each user's two devices do the same at once, on different nodes. Every third user takes it back.
    join_all(users.iter().enumerate().map(async |(index, user)| {
        let one = user.via(0);
        let other = user.via(1);
        tokio::join!(one.react(&message, "yes"), other.react(&message, "yes"), one.react(&message, "also"));
        if index % 3 == 0 {
            tokio::join!(one.unreact(&message, "yes"), other.unreact(&message, "yes"));
        }
    }))
    .await;

    let events = app.ana.resume(&cursor).await.replayed;
    assert_eq!(events.len(), 12 + 12 + 4);
    let mut count = 0;
    for event in events.iter().filter(|event| event["emoji"] == "yes") {
        count += if event["type"] == "reaction.added" { 1 } else { -1 };
        assert_eq!(event["count"], count);
    }
    let shown = app.ana.fetch(&message).await;
    assert!(shown["reactions"].list().contains(&json!({"emoji": "yes", "count": 8})), "{shown}");
    let list = format!("{}/reactions?limit=3", message_path(&message));
    assert_eq!(app.ana.items(&list).await.len(), 20);
    let voters = pluck(&app.ana.items(&format!("{list}&emoji=yes")).await, "/userId");
    let stayed = users.iter().enumerate().filter(|(index, _)| index % 3 != 0);
    assert!(voters.len() == 8 && stayed.into_iter().all(|(_, user)| voters.contains(&json!(user.id))), "{voters:?}");
}

async fn a_delete_that_races_with_reactions_leaves_none(app: TestApp) {
    let users = app.users(8);
    let chat = app.ana.group(&users).await;
    for _ in 0..4 {
        let message = app.ana.send(&chat, "soon gone").await;
        users[0].react(&message, "early").await;
        let react = async |user: &Client| user.call("PUT", &reaction_path(&message, "late")).await.status;

        let (before, (), after) = tokio::join!(
            join_all(users[..4].iter().map(react)),
            app.ana.delete_message(&message),
            join_all(users[4..].iter().map(react)),
        );

        assert!(before.iter().chain(&after).all(|status| [204, 404].contains(status)), "{before:?} {after:?}");
        assert_like!(users[0].fetch(&message).await, {"body": null, "reactions": [], "myReactions": []});
        assert_eq!(react(&users[1]).await, 404);
    }
    assert_eq!(app.database.count("reactions").await, 0);
}

async fn emoji_are_limited_in_size_and_number(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.send(&chat, "hi").await;
    let emoji: Vec<_> = (0..50).map(|number| format!("{number:064}")).collect();
    for bad in ["x".repeat(65), "\0".into()] {
        app.ben.call("PUT", &reaction_path(&message, &bad)).await.invalid("emoji");
    }

    join_all(emoji.iter().map(|emoji| app.ana.react(&message, emoji))).await;

    app.ben.call("PUT", &reaction_path(&message, "more")).await.invalid("emoji");
    app.ben.react(&message, &emoji[0]).await;
    app.ana.unreact(&message, &emoji[1]).await;
    app.ben.react(&message, "more").await;
}

async fn an_emoji_is_the_same_with_and_without_its_selector(app: TestApp) {
    let plain = "❤";
    let coloured = "❤\u{fe0f}";
    let reaction =
        |user: &str, emoji: &str| json!({"record": "reaction", "messageId": 1, "userId": user, "emoji": emoji});
    let stored = [
        json!({"record": "conversation", "id": 1, "memberIds": ["ana", "ben", "cyd"]}),
        json!({"record": "message", "id": 1, "conversationId": 1, "body": "x", "createdAt": "2024-03-01T10:00:00Z"}),
        reaction("ana", plain),
        reaction("ana", coloured),
        reaction("ben", coloured),
    ];
    crate::data::import(&app, crate::data::jsonl(stored)).await.unwrap();
    let message = app.ana.search("x").await.remove(0);
    let reactions = async || app.ana.fetch(&message).await["reactions"].take();

    app.ben.react(&message, plain).await;
    assert_like!(reactions().await, [{"count": 1}, {"count": 2}]);
    assert_eq!(app.cyd.items(&format!("{}/reactions?emoji={}", message_path(&message), encode(plain))).await.len(), 3);
    app.ana.unreact(&message, plain).await;
    app.cyd.react(&message, plain).await;
    assert_like!(reactions().await, [{"emoji": coloured, "count": 2}]);
    app.ben.unreact(&message, plain).await;
    app.cyd.unreact(&message, coloured).await;
    assert_like!(reactions().await, []);
}
