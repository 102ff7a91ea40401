//! Substring search over sealed text.

use crate::data::{import, jsonl};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_substring_is_found_in_any_script_and_case,
        search_follows_edits_and_deletes,
        search_filters_by_conversation_and_sender,
        a_rare_match_is_found_behind_many_others,
        text_that_people_take_for_the_same_is_found,
        an_emoji_and_a_word_are_found_among_long_messages_without_opening_them;
}

async fn a_substring_is_found_in_any_script_and_case(app: TestApp) {
    // Each body, and the queries that find it and no other.
    let cases: [(&str, &[&str]); 16] = [
        ("Meet at the CAFÉ", &["cafe", "CAFE\u{301}", "afé", "t the c", "meet at the cafe"]),
        ("我明天去北京开会", &["北京", "京", "去北京开"]),
        ("ｶﾀｶﾅのテスト", &["カタカナ", "のテ"]),
        ("안녕하세요 여러분", &["안녕", "하세요", "녕", "\u{110b}\u{1161}\u{11ab}"]),
        ("สวัสดีครับ", &["สดี", "ครับ"]),
        ("مرحبا بالعالم", &["بالعا"]),
        ("Привет, МИР", &["привет", "мир"]),
        ("ΟΔΥΣΣΕΎΣ", &["οδυσσευς", "ευσ"]),
        ("Große Straße", &["STRASSE", "groß"]),
        ("DİYARBAKIR ılık", &["diyarbakır", "ILIK"]),
        ("ﬁve ＷＩＤＥ", &["five wide"]),
        ("party 🎉🎈", &["🎈", "🎉🎈"]),
        ("100% sure", &["%", "0% s"]),
        ("snake_case", &["_", "e_c"]),
        (r"C:\dir 'x' \", &[r"\", r":\d", "'x'"]),
        ("before\0after", &["after"]),
    ];
    let chat = app.ana.direct(&app.ben).await;
    for (body, _) in cases {
        app.ana.send(&chat, body).await;
    }

    for (body, queries) in cases {
        for query in queries {
            assert_eq!(pluck(&app.ben.search(query).await, "/body"), [body], "{query}");
        }
    }
    // Wildcards, reordered words, and part of a syllable.
    for query in ["m%t", "c_fe", "ca.e", "caf*", "cafe meet", "京北", "아", "cafes"] {
        assert_eq!(app.ben.search(query).await, [] as [Value; 0], "{query}");
    }
}

async fn search_follows_edits_and_deletes(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.send(&chat, "apples").await;

    let edited = app.ana.edit(&message, json!({"body": "oranges"})).await;
    assert_like!(app.ben.search("apples").await, []);
    assert_eq!(app.ben.search("oranges").await, [edited]);

    let tagged = app.ana.edit(&message, json!({"metadata": {"tag": "pears"}})).await;
    assert_like!(app.ben.search("pears").await, []);
    assert_eq!(app.ben.search("oranges").await, [tagged]);

    app.ana.delete_message(&message).await;
    assert_like!([app.ben.search("oranges").await, app.ben.search("o").await], [[], []]);
}

async fn search_filters_by_conversation_and_sender(app: TestApp) {
    let direct = app.ana.direct(&app.ben).await;
    let group = app.ana.group([&app.ben]).await;
    let foreign = app.ana.direct(&app.cyd).await;
    let sends =
        [(&app.ana, &direct), (&app.ben, &group), (&app.ana, &foreign), (&app.ana, &group), (&app.ben, &direct)];
    for (index, (sender, chat)) in sends.into_iter().enumerate() {
        sender.send(chat, &format!("note {index}")).await;
        next_millisecond().await;
    }

    for (filter, bodies) in [
        (String::new(), vec!["note 4", "note 3", "note 1", "note 0"]),
        (format!("&conversationId={}", group.id), vec!["note 3", "note 1"]),
        ("&senderId=ana".to_owned(), vec!["note 3", "note 0"]),
        (format!("&senderId=ben&conversationId={}", direct.id), vec!["note 4"]),
    ] {
        let found = app.ben.items(&format!("/v1/search?q=note&limit=1{filter}")).await;
        assert_eq!(pluck(&found, "/body"), bodies, "{filter}");
    }
}

async fn a_rare_match_is_found_behind_many_others(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let needle = app.ana.send(&chat, "z abcd").await;
    // These hold every trigram of "abcd", so only opening them rules them out.
    join_all((0..30).map(async |node| {
        for _ in 0..20 {
            app.ana.via(node).send(&chat, "abc bcd").await;
        }
    }))
    .await;

    for query in ["abcd", "z"] {
        assert_like!(app.ben.get(&format!("/v1/search?q={query}")).await.ok(), {"items": [needle]});
    }
}

async fn text_that_people_take_for_the_same_is_found(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let same = [("أحمد", "احمد"), ("كِتَاب", "کتاب"), ("שָׁלוֹם", "שלום"), ("Łódź", "lodz"), ("I ❤\u{fe0f} it", "❤ it")];
    for (one, other) in same {
        app.ana.send(&chat, one).await;
        app.ana.send(&chat, other).await;
        assert_eq!(pluck(&app.ben.search(other).await, "/body"), [other, one]);
    }
    for (word, another) in [("がっこう", "かっこう"), ("दीन", "दिन")] {
        app.ana.send(&chat, word).await;
        assert_eq!([app.ben.search(word).await.len(), app.ben.search(another).await.len()], [1, 0]);
    }
}

async fn an_emoji_and_a_word_are_found_among_long_messages_without_opening_them(app: TestApp) {
    let filler = |seed: usize| (0..300).map(|word| format!("{:x} ", (seed + 1) * 7919 * word)).collect::<String>();
    let message = |seq: usize| {
        let body = filler(seq) + if seq % 500 == 1 { "zulu-time 🦊" } else { "" };
        json!({"record": "message", "conversationId": 1, "seq": seq, "body": body, "createdAt": "2024-03-01T10:00:00Z"})
    };
    let group = json!({"record": "conversation", "id": 1, "memberIds": ["ana"]});
    import(&app, jsonl([group].into_iter().chain((1..=2000).map(message)))).await.unwrap();

    for query in ["🦊", "Zulu-time"] {
        let (found, queries) = app.ana.queries_for(async || app.ana.search(query).await).await;
        assert_eq!(pluck(&found, "/seq"), [1501, 1001, 501, 1]);
        // Opening all of them takes 16 more.
        assert!(queries < 14.0, "{query} took {queries} queries");
    }
}
