//! Large groups and long histories take other ways than small ones, to the same counts.

use futures_util::future::join_all;
use rand::prelude::*;

use crate::data::{import, jsonl, only_chat};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        deletions_in_a_large_group_are_exact_before_and_after_they_are_settled,
        reading_and_settling_a_recount_agree_on_who_has_seen_its_message,
        a_marker_that_moves_far_is_exact_while_messages_come_and_go,
        a_long_backlog_is_polled_whole_and_in_full_pages;
    [postgres]: a_plain_member_leaves_and_a_message_goes_without_a_walk_through_the_group;
}

/// What `user` has unread, and how much of it names them, by the messages themselves.
async fn recount(user: &Client, chat: &Chat, history: &[Value]) -> Value {
    let read_seq = user.conversation(chat).await["me"]["readSeq"].number();
    let is_unread = |it: &&Value| {
        it["seq"].number() > read_seq
            && it["senderId"] != user.id
            && it["deletedAt"].is_null()
            && it["status"] == "DELIVERED"
    };
    let unread = history.iter().filter(is_unread);
    json!([unread.clone().count(), unread.filter(|it| it["mentions"].list().contains(&json!(user.id))).count()])
}

async fn assert_exact(users: &[Client], chat: &Chat) {
    let history = users[0].history(chat).await;
    for user in users {
        let expected = recount(user, chat, &history).await;
        let me = user.conversation(chat).await["me"].take();
        assert_eq!(json!([me["unreadCount"], me["mentionCount"]]), expected, "{}", user.id);
        assert_eq!(user.unread().await["total"], expected[0], "{}", user.id);
        assert_eq!(user.items("/v1/conversations?unread=true").await.len(), usize::from(expected[0] != 0));
    }
}

async fn deletions_in_a_large_group_are_exact_before_and_after_they_are_settled(app: TestApp) {
    // More members than one step settles.
    let everyone = app.users(520);
    let mut random = StdRng::seed_from_u64(7);
    let chat = app.ana.group(&everyone).await;
    let mut users = [&everyone[..4], &everyone[516..]].concat();
    let mut sent = Vec::new();
    for round in 0..3 {
        for _ in 0..40 {
            let user = users.choose(&mut random).unwrap();
            let named = &users.choose(&mut random).unwrap().id;
            let seq = random.random_range(1..=sent.len().max(1));
            let message = sent.choose(&mut random);
            match (random.random_range(0..8), message) {
                (0, Some(message)) => app.backend.delete_message(message).await,
                (1 | 2, Some(message)) => {
                    let status = ["READ", "DELIVERED"].choose(&mut random);
                    _ = app.backend.patch(&message_path(message), json!({"status": status})).await;
                }
                (3, Some(_)) => _ = user.read_to(&chat, seq as u64).await,
                (4, Some(_)) => _ = user.mark_unread(&chat, seq as u64).await,
                _ => sent.push(user.send_with(&chat, json!({"body": "hi", "mentions": [named]})).await),
            }
        }
        users.push(app.user(&format!("latecomer-{round}")));
        app.ana.add(&chat, users.last().unwrap()).await;
        app.backend.delete_message(&sent[round]).await;
        assert_exact(&users, &chat).await;
    }

    eventually("all is settled", async || app.database.count("recounts").await == 0).await;

    assert!(app.database.number("SELECT max(recounts) FROM conversations").await > 5);
    assert_exact(&users, &chat).await;
}

/// The rule is written twice: in SQL for reading a count, and in Rust for settling it.
async fn reading_and_settling_a_recount_agree_on_who_has_seen_its_message(app: TestApp) {
    // Messages 1 to 3 are those of the first three members, and 4 is the backend's. So the first three markers are
    // below, at and above a member's own message, and the others do the same for a foreign one and for the backend's.
    const MARKERS: [u64; 7] = [0, 2, 5, 0, 1, 3, 4];
    // Recounts are deferred only in a group of over 20 members.
    let everyone = app.users(24);
    let readers = &everyone[..MARKERS.len()];
    let is_settled = async || app.database.count("recounts").await == 0;

    // The timer may settle the recounts before the counts are read, and then the round shows nothing about the SQL.
    eventually("the counts are read before they are settled", async || {
        let chat = app.ana.group(&everyone).await;
        let mut doomed = Vec::new();
        for sender in readers[..3].iter().chain([&app.backend]) {
            doomed.push(sender.send(&chat, "doomed").await);
        }
        assert_like!(doomed[3], {"seq": 4, "senderId": null});
        app.ana.send_many(&chat, 2).await;
        for (reader, marker) in readers.iter().zip(MARKERS) {
            reader.read_all(&chat).await;
            assert_like!(reader.mark_unread(&chat, marker + 1).await, {"readSeq": marker});
        }

        for message in &doomed {
            app.backend.delete_message(message).await;
        }
        let before = unread_counts(readers, &chat).await;
        let was_unsettled = app.database.count("recounts").await == doomed.len() as i64;
        eventually("all is settled", &is_settled).await;
        let after = unread_counts(readers, &chat).await;

        // Only Ana's messages 5 and 6 are left.
        assert_eq!(before, [2, 2, 1, 2, 2, 2, 2]);
        assert_eq!(after, before);
        was_unsettled
    })
    .await;
}

async fn unread_counts(users: &[Client], chat: &Chat) -> Vec<Value> {
    let count = async |user: &Client| user.conversation(chat).await["me"]["unreadCount"].take();
    join_all(users.iter().map(count)).await
}

/// Ben has read none of it. Every third message is his own, and every fifth names him.
async fn long_chat(app: &TestApp, messages: usize) -> Chat {
    let start = [
        json!({"record": "conversation", "id": "long", "memberIds": ["ana"]}),
        json!({"record": "member", "conversationId": "long", "userId": "ben", "readSeq": 0}),
    ];
    let message = |seq: usize| {
        json!({"record": "message", "conversationId": "long", "seq": seq, "body": "x", "createdAt": "2024-03-01T10:00:00Z",
            "senderId": if seq.is_multiple_of(3) { "ben" } else { "ana" }, "mentions": [if seq.is_multiple_of(5) { "ben" } else { "ana" }]})
    };
    import(app, jsonl(start.into_iter().chain((1..=messages).map(message)))).await.unwrap();
    only_chat(&app.ana).await
}

async fn a_marker_that_moves_far_is_exact_while_messages_come_and_go(app: TestApp) {
    let chat = long_chat(&app, 10_000).await;
    let doomed = app.ana.get(&chat.path("/messages?after=9000&limit=200")).await.ok();
    let mut doomed = doomed["items"].list().chunks(40);
    let mut socket = app.ben.connect().await;

    for (path, seq) in [("/read", 5000), ("/unread", 10), ("/read", 4500), ("/unread", 300), ("/read", 5500)] {
        let moving = app.ben.post(&chat.path(path), json!({"seq": seq})).into_future();
        let churning = async {
            for message in doomed.next().unwrap() {
                tokio::join!(app.ana.delete_message(message), app.ana.send(&chat, "new"));
            }
        };
        assert_like!(tokio::join!(moving, churning).0.ok(), {"readSeq": seq - i32::from(path == "/unread")});
        let is_unread =
            format!("messages WHERE seq > {} AND counted AND sender_id = 'ana'", seq - i32::from(path == "/unread"));
        let counts = [
            app.database.count(&is_unread).await,
            app.database.count(&format!("{is_unread} AND mentions LIKE '%ben%'")).await,
        ];
        assert_like!(app.ben.unread().await["conversations"], [{"count": counts[0], "mentions": counts[1]}]);
        assert_like!(of_type(&socket.drain().await, "unread").last(), {"count": counts[0], "mentions": counts[1]});
    }
}

async fn a_long_backlog_is_polled_whole_and_in_full_pages(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let cursor = app.ben.cursor().await;
    let strangers: Vec<_> = (0..1000).map(|number| format!("stranger-{number}")).collect();
    for _ in 0..3 {
        app.ana.send(&chat, "between").await;
        // A thousand entries that are not for Ben.
        app.cyd.post(&app.cyd.group([]).await.path("/members"), json!({"memberIds": strangers})).await.ok();
    }
    app.ana.send(&chat, "after").await;

    let answer = app.ben.poll(&cursor, 0).await;

    assert_eq!(pluck(answer["events"].list(), "/message/seq"), [1, 2, 3, 4]);
    assert_like!(answer, {"hasMore": false, "cursor": app.ben.cursor().await});
}

async fn a_plain_member_leaves_and_a_message_goes_without_a_walk_through_the_group(mut app: TestApp) {
    const MEMBERS: usize = 1000;
    let members = app.users(MEMBERS);
    let chat = app.ana.group(&members).await;
    let mut owner = &app.ana;
    for (heir, member) in members.iter().zip(&members[MEMBERS - 20..]) {
        member.remove(&chat, member).await;
        owner.remove(&chat, owner).await;
        owner = heir;
    }
    for message in owner.send_many(&chat, 20).await {
        owner.delete_message(&message).await;
    }

    // The timer may have passed over the members a few times, and no call has.
    let read = crate::plans::index_entries_read(&mut app).await;
    assert!((20..8 * MEMBERS).contains(&read), "{read}");
}
