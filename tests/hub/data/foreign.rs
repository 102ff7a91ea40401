//! Importing history that another system, or a person, wrote.

use rand::prelude::*;

use super::scene::assert_counts_are_right;
use super::*;
use crate::rich::receiver::{Receiver, allowing_loopback};

run_on! {
    [sqlite]: a_full_group_takes_no_one_more;
    [postgres]: texts_that_take_seconds_to_sign_are_imported;
    [sqlite, postgres]:
        replay_after_an_import_holds_only_what_was_sent_since,
        the_documented_example_imports,
        shuffled_history_arrives_in_time_order,
        a_serving_node_shows_an_import_and_sends_no_webhooks;
    [sqlite]: files_as_people_save_them_import_like_clean_ones, whoever_a_file_names_can_be_exported_and_erased;
}

fn example() -> String {
    documented("export-format.md", "# The export format")
}

async fn assert_holds_the_example(app: &TestApp) {
    let chat = only_chat(&app.ben).await;
    assert_like!(app.ben.history(&chat).await, [
        {"seq": 1, "senderId": "ana", "body": "It broke.", "createdAt": "2024-03-01T10:00:00.000Z"},
        {"seq": 2, "senderId": "ben", "body": "Fixed.", "createdAt": "2024-03-01T10:05:00.000Z"},
    ]);
    assert_like!(app.ben.conversation(&chat).await, {"type": "direct", "me": {"unreadCount": 0},
        "members": [{"user": {"displayName": "Ana"}}, {"user": {"id": "ben"}}]});
}

async fn the_documented_example_imports(app: TestApp) {
    import(&app, example()).await.unwrap();

    assert_holds_the_example(&app).await;
    let again = app.ben.post("/v1/conversations", json!({"memberIds": ["ana"]})).await.ok();
    assert_like!(again, {"messageCount": 2});
}

async fn files_as_people_save_them_import_like_clean_ones(mut app: TestApp) {
    let clean = example();
    let utf16 = |bytes: fn(u16) -> [u8; 2]| format!("\u{feff}{clean}").encode_utf16().flat_map(bytes).collect();
    let forms: [Vec<u8>; 9] = [
        format!("\u{feff}{clean}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        format!("\n \t\n{}", clean.replace('\n', " \n\n")).into(),
        clean.trim_end().into(),
        clean.replace("2024-03-01T10:05:00Z", "2024-02-29T23:35:00.000-10:30").into(),
        clean.replace("T10:05:00Z", " 10:05:00+00").into(),
    ];
    for form in forms {
        wipe(&mut app).await;
        import(&app, form).await.unwrap();
        assert_says(&import(&app, &clean).await.unwrap(), "imported before");
        app.restart().await;
        assert_holds_the_example(&app).await;
    }
}

async fn shuffled_history_arrives_in_time_order(app: TestApp) {
    // Three messages share each second, as in a system with a coarse clock.
    let message = |chat: usize, n: usize| {
        let sender = ["ana", "ben", "gone"][n % 3];
        json!({"record": "message", "conversationId": chat, "id": chat * 1000 + n, "senderId": sender,
            "body": format!("note {n}"), "mentions": (n % 4 == 1).then_some(["ben"]),
            "replyTo": (n % 10 == 9).then_some(chat * 1000), "createdAt": format!("2024-03-01T10:00:{:02}Z", n / 3)})
    };
    let mut lines = Vec::new();
    for chat in 1..=5 {
        lines.push(json!({"record": "conversation", "id": chat, "memberIds": ["ana"], "unknown": true}));
        lines.push(json!({"record": "member", "conversationId": chat, "userId": "ben", "readSeq": chat * 10}));
        lines.push(json!({"record": "reaction", "messageId": chat * 1000, "userId": "ben", "emoji": "👍"}));
        lines.extend((0..60).map(|n| message(chat, n)));
    }
    lines.shuffle(&mut StdRng::seed_from_u64(1));

    import(&app, jsonl(lines)).await.unwrap();

    let conversations = app.ben.items("/v1/conversations?limit=2").await;
    assert_eq!(conversations.len(), 5);
    for conversation in &conversations {
        let history = app.ben.history(&Chat::of(conversation)).await;
        assert_eq!(pluck(&history, "/seq"), (1..=60).map(Value::from).collect::<Vec<_>>());
        assert!(history.is_sorted_by_key(|message| message["createdAt"].text()));
        let first = history.iter().find(|message| message["body"] == "note 0");
        assert_like!(first, {"replyCount": 6, "reactions": [{"emoji": "👍", "count": 1}], "myReactions": ["👍"]});
        assert_eq!(pluck(conversation["members"].list(), "/role"), ["owner", "member"]);
    }
    assert_eq!(app.ben.search("NOTE").await.len(), 300);
    assert_counts_are_right(&app).await;
}

async fn a_serving_node_shows_an_import_and_sends_no_webhooks(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let fields =
        json!({"events": ["conversation.added", "message.new", "message.unread"], "unreadDelay": 1, "concurrency": 8});
    let mut receiver = Receiver::create(&app.backend, fields).await;
    let mut socket = app.ben.connect().await;
    receiver.await_state(json!({"behind": 0})).await;

    import(&app, old_history(300, 0) + r#"{"record":"ban","userId":"cyd"}"#).await.unwrap();

    // The client is told to start afresh, since no event says what has changed.
    assert_eq!(socket.close_code().await, 1012);
    let mut socket = app.ben.connect().await;
    assert_like!(socket.ready, {"unread": {"total": 300}});
    eventually("the ban holds", async || app.cyd.get("/v1/me").await.status == 403).await;
    app.ana.send(&only_chat(&app.ana).await, "new").await;
    assert_like!(socket.next_of("message.new").await, {"message": {"seq": 301}});
    assert_like!(receiver.accept(2).await, [
        {"type": "message.new", "data": {"message": {"body": "new"}}},
        {"type": "message.unread", "data": {"message": {"body": "new"}, "count": 301}},
    ]);
    assert_like!(receiver.await_state(json!({"behind": 0})).await, {"skippedAt": null, "concurrency": 8});
}

async fn whoever_a_file_names_can_be_exported_and_erased(app: TestApp) {
    let lines = [
        json!({"record": "conversation", "id": 1, "memberIds": ["ana"]}),
        json!({"record": "message", "id": 1, "conversationId": 1, "senderId": "sender", "body": "hi", "createdAt": "2024-03-01T10:00:00Z"}),
        json!({"record": "reaction", "messageId": 1, "userId": "reactor", "emoji": "x"}),
        json!({"record": "block", "userId": "blocker", "blockedId": "ana"}),
        json!({"record": "project", "id": 1, "name": "Roof", "ownerId": "owner"}),
    ];
    import(&app, jsonl(lines)).await.unwrap();

    assert_eq!(pluck(&records(&export(&app).await, "user"), "/id"), ["ana", "blocker", "owner", "reactor", "sender"]);
    for (user, list) in
        [("reactor", "reactions"), ("sender", "messages"), ("blocker", "blockedIds"), ("owner", "projects")]
    {
        let count = async || app.backend.get(&format!("/v1/users/{user}/export")).await.ok()[list].list().len();
        assert_eq!(count().await, 1, "{user}");
        app.backend.delete(&format!("/v1/users/{user}")).await.expect(204);
        assert_eq!(count().await, 0, "{user}");
    }
}

async fn replay_after_an_import_holds_only_what_was_sent_since(mut app: TestApp) {
    import(&app, old_history(70, 0)).await.unwrap();
    app.restart().await;
    let chat = only_chat(&app.ben).await;
    let cursor = app.ben.cursor().await;
    let sent = app.ana.send_many(&chat, 30).await;
    assert_eq!(pluck(&app.ben.resume(&cursor).await.replayed, "/message/id"), pluck(&sent, "/id"));
}

async fn a_full_group_takes_no_one_more(app: TestApp) {
    let group = |size: usize| jsonl([json!({"record": "conversation", "id": 1, "memberIds": Vec::from_iter(0..size)})]);
    import(&app, group(100_000)).await.unwrap();
    let owner = app.user("0");
    let chat = only_chat(&app.backend).await;
    owner.post(&chat.path("/members"), json!({"memberIds": ["ana"]})).await.invalid("100000 members");
    owner.remove(&chat, &app.user("1")).await;
    assert_like!(owner.add(&chat, &app.ana).await, {"memberCount": 100_000});
}

async fn texts_that_take_seconds_to_sign_are_imported(app: TestApp) {
    // This letter folds to 18.
    let body = "\u{fdfa}".repeat(21_000);
    let message = json!({"record": "message", "conversationId": 1, "body": body, "createdAt": "2024-03-01T10:00:00Z"});
    let group = json!({"record": "conversation", "id": 1, "memberIds": ["ana"]});

    import(&app, jsonl([group].into_iter().chain(vec![message; 12]))).await.unwrap();

    assert_eq!(app.ana.get("/v1/search?q=%D8%B5%D9%84%D9%89&limit=2").await.ok()["items"].list().len(), 2);
}
