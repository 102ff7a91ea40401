//! Tests replies, and that a parent's count of them stays exact under races.

use crate::support::*;

run_on! {
    [sqlite, postgres]: a_reply_is_an_ordinary_message_that_its_parent_counts, reply_counts_stay_exact_under_races;
}

async fn a_reply_is_an_ordinary_message_that_its_parent_counts(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let elsewhere = app.ben.send(&app.ben.group([]).await, "elsewhere").await;
    let parent = app.ana.send(&chat, "question").await;
    let mut socket = app.ana.connect().await;
    let cursor = app.ana.cursor().await;
    let fields = json!({"body": "answer", "replyTo": parent["id"], "clientId": "once"});

    let reply = app.ben.send_with(&chat, fields.clone()).await;
    app.ben.via(0).post(&chat.path("/messages"), fields).await.ok();

    let expected = json!([
        {"type": "message.new", "message": {"id": reply["id"], "seq": 2, "replyTo": parent["id"]}},
        {"type": "message.updated", "message": {"id": parent["id"], "replyCount": 1, "editedAt": null}},
    ]);
    let mut live = socket.drain().await;
    live.retain(|frame| frame["type"] != "unread");
    assert_like!(live, expected);
    assert_like!(app.ana.resume(&cursor).await.replayed, expected);
    assert_like!(app.ana.unread().await, {"total": 1});
    for id in [elsewhere["id"].text(), UNKNOWN_ID] {
        app.ben.post(&chat.path("/messages"), json!({"body": "no", "replyTo": id})).await.invalid("replyTo");
    }

    app.ana.delete_message(&parent).await;
    assert_like!(app.ben.history(&chat).await, [{"body": null, "replyCount": 1}, {"replyTo": parent["id"]}]);
    assert_eq!(app.ben.items(&format!("{}/replies", message_path(&parent))).await, [reply]);
}

async fn reply_counts_stay_exact_under_races(app: TestApp) {
    let users = app.users(12);
    let chat = app.ana.group(&users).await;
    let parent = app.ana.send(&chat, "question").await;
    let mut socket = app.ana.connect().await;

    let kept = join_all(users.iter().map(async |user| {
        let reply = || user.send_with(&chat, json!({"body": "answer", "replyTo": parent["id"]}));
        let (kept, dropped) = tokio::join!(reply(), reply());
        let one = user.via(0);
        let other = user.via(1);
        tokio::join!(one.delete_message(&dropped), other.delete_message(&dropped), user.react(&parent, "ok"));
        kept["seq"].number()
    }))
    .await;

    assert_like!(app.ana.fetch(&parent).await, {"replyCount": 12, "reactions": [{"count": 12}]});
    let updates = of_type(&socket.drain().await, "message.updated");
    assert_like!(updates.last(), {"message": {"replyCount": 12}});
    let listed = app.ana.items(&format!("{}/replies?limit=5", message_path(&parent))).await;
    assert_eq!(pluck(&listed, "/seq"), Vec::from_iter(std::collections::BTreeSet::from_iter(kept)));
    assert_like!(app.ana.unread().await, {"total": 12});
}
