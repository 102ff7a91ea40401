//! A ban, an erasure, a removal or a switch holds wherever a user is served, told or picked.

use tokio::io::AsyncWriteExt;

use crate::data::{export, import, jsonl, only_chat, records, wipe};
use crate::rich::receiver::{Receiver, allowing_loopback};
use crate::support::*;
use crate::tenancy::{configure, guest};

run_on! {
    [sqlite, postgres]:
        a_slow_replay_ends_with_a_ban_an_erasure_and_its_token,
        a_slow_request_ends_with_a_ban_and_a_removal,
        the_banned_and_those_who_block_the_sender_are_not_told_of_a_message,
        a_banned_member_does_not_inherit_a_group,
        an_old_token_brings_back_neither_an_old_name_nor_an_erased_one,
        an_erased_users_socket_leaves_no_last_seen,
        with_sending_off_a_user_cannot_edit,
        a_block_shows_no_strangers_profile,
        a_former_member_who_repeats_a_send_learns_nothing_new,
        search_passes_over_a_hidden_conversation,
        a_group_keeps_its_client_id_unless_its_creator_is_erased,
        retention_finds_old_messages_behind_young_ones;
}

async fn ban(app: &TestApp, user: &Client) {
    app.backend.call("PUT", &format!("/v1/users/{}/ban", user.id)).await.expect(204);
}

async fn erase(app: &TestApp, user: &Client) {
    app.backend.delete(&format!("/v1/users/{}", user.id)).await.expect(204);
}

async fn a_slow_request_ends_with_a_ban_and_a_removal(app: TestApp) {
    let ben = app.ben.via(0);
    let backend = app.backend.via(0);
    let chat = app.ana.group([&ben, &app.cyd]).await;
    let mut requests = Vec::new();
    for (user, route) in [(&ben, "/messages"), (&ben, "/attachments?name=a"), (&app.cyd, "/attachments?name=a")] {
        let path = chat.path(route);
        let token = user.token.as_ref().unwrap();
        let head = format!("POST {path} HTTP/1.1\r\nhost: chat\r\nauthorization: Bearer {token}\r\n");
        let mut request = send_raw(user, &format!("{head}content-length: 12\r\nexpect: 100-continue\r\n\r\n")).await;
        assert!(read_raw(&mut request).await.starts_with("http/1.1 100"));
        requests.push(request);
    }

    backend.call("PUT", "/v1/users/ben/ban").await.expect(204);
    app.ana.remove(&chat, &app.cyd).await;

    for (mut request, status) in requests.into_iter().zip([403, 403, 404]) {
        request.write_all(br#"{"body":"a"}"#).await.unwrap();
        let answer = read_raw(&mut request).await;
        assert!(answer.starts_with(&format!("http/1.1 {status}")), "{answer}");
    }
}

async fn a_slow_replay_ends_with_a_ban_an_erasure_and_its_token(app: TestApp) {
    let erased = app.user("erased");
    let chat = app.ana.group([&app.ben, &app.cyd, &erased]).await;
    let cursor = app.ben.cursor().await;
    for _ in 0..40 {
        app.ana.send(&chat, &"x".repeat(60_000)).await;
    }
    let expires = now() + 2;
    let expiring = app.cyd.with_token(&sign(json!({"sub": "cyd", "exp": expires})));
    let mut sockets =
        join_all([&app.ben, &expiring, &erased].map(|user| user.begin_connect_narrow(Some(&cursor)))).await;
    for socket in &mut sockets {
        socket.next_of("message.new").await;
    }

    ban(&app, &app.ben).await;
    erase(&app, &erased).await;
    eventually("the token's leeway is over", async || now() > expires + 5).await;
    app.ana.send(&chat, "too late").await;

    for (socket, code) in sockets.iter_mut().zip([4403, 4401, 4403]) {
        let frames = socket.through(|frame| frame["type"] != "message.new").await;
        assert_eq!(frames.last().unwrap()["type"], "error");
        assert!(frames.len() < 40);
        assert_eq!(socket.close_code().await, code);
    }
}

async fn the_banned_and_those_who_block_the_sender_are_not_told_of_a_message(setup: Setup) {
    let app = allowing_loopback(setup).start().await;
    let last = app.user("last");
    let chat = app.ana.group([&app.ben, &app.cyd, &last]).await;
    let mut receiver = Receiver::create(&app.backend, json!({"events": ["message.unread"], "unreadDelay": 0})).await;
    ban(&app, &app.ben).await;
    app.cyd.block(&app.ana).await;

    app.ana.send(&chat, "from Ana").await;
    last.send(&chat, "from another").await;

    assert_eq!(pluck(&receiver.accept(3).await, "/data/userId"), ["last", "ana", "cyd"]);
}

async fn a_banned_member_does_not_inherit_a_group(app: TestApp) {
    let users = app.users(4);
    let chat = app.ana.group(&users).await;
    for user in &users[..3] {
        ban(&app, user).await;
    }
    let roles = async || pluck(&app.backend.items(&chat.path("/members")).await, "/role");

    app.ana.remove(&chat, &app.ana).await;
    assert_eq!(roles().await, ["member", "member", "member", "owner"]);

    // A group needs an owner, even if all are banned.
    erase(&app, &users[3]).await;
    assert_eq!(roles().await, ["owner", "member", "member"]);
}

async fn an_old_token_brings_back_neither_an_old_name_nor_an_erased_one(mut app: TestApp) {
    let me = async |app: &TestApp, node, name: &str, iat: Option<i64>| {
        let claims = json!({"sub": "ana", "name": name, "email": "ana@example.com", "iat": iat});
        app.ana.via(node).with_token(&sign(claims)).get("/v1/me").await.ok()
    };
    assert_like!(me(&app, 0, "Second", Some(now() - 50)).await, {"displayName": "Second"});
    assert_like!(me(&app, 1, "First", Some(now() - 99)).await, {"displayName": "Second"});
    assert_like!(me(&app, 0, "Third", Some(now() - 20)).await, {"displayName": "Third"});
    app.backend.put("/v1/users/ana", json!({"displayName": "By the backend"})).await.ok();
    assert_like!(me(&app, 0, "Fourth", Some(now() - 10)).await, {"displayName": "By the backend", "email": null});

    erase(&app, &app.ana).await;
    for is_moved in [false, true] {
        if is_moved {
            let file = export(&app).await;
            wipe(&mut app).await;
            import(&app, file).await.unwrap();
            app.restart().await;
        }
        for iat in [Some(now() - 20), Some(now() * 1000), None] {
            assert_like!(me(&app, 1, "Third", iat).await, {"displayName": null, "email": null});
        }
    }
    assert_like!(me(&app, 1, "Third", Some(now() + 1)).await, {"displayName": "Third"});
}

async fn an_erased_users_socket_leaves_no_last_seen(app: TestApp) {
    // An arrival is stored only for someone who has a conversation, since anyone else may have come to view a room.
    app.ana.group([]).await;
    app.cyd.group([]).await;
    let mut socket = app.ana.connect().await;
    let seen = async |user: &str| app.database.count(&format!("last_seen WHERE user_id = '{user}'")).await == 1;
    eventually("Ana was seen", async || seen("ana").await).await;

    erase(&app, &app.ana).await;

    assert_eq!(socket.close_code().await, 4403);
    let _later = app.cyd.connect().await;
    eventually("a later user was seen", async || seen("cyd").await).await;
    assert_eq!(records(&export(&app).await, "user")[0].get("lastSeenAt"), None);
    app.ben.direct(&app.ana).await;
    let _back = app.ana.connect().await;
    eventually("Ana is seen in her new life", async || seen("ana").await).await;
}

async fn with_sending_off_a_user_cannot_edit(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let for_ana = app.backend.acting_as("ana");
    configure(&app, json!({"clientsSendMessages": false})).await;
    let message = for_ana.send(&chat, "checked").await;

    for patch in [json!({"body": "unchecked"}), json!({"metadata": {"a": 1}}), json!({"mentions": ["ben"]})] {
        app.ana.patch(&message_path(&message), patch.clone()).await.forbidden();
        assert_like!(for_ana.edit(&message, patch.clone()).await, patch);
    }
}

async fn a_block_shows_no_strangers_profile(app: TestApp) {
    configure(&app, json!({"guestsEnabled": true})).await;
    app.backend.put("/v1/users/ben", json!({"displayName": "Ben", "username": "b"})).await.ok();
    app.ana.group([&app.ben]).await;

    for (user, name) in [(&app.ana, Some("Ben")), (&app.cyd, None), (&guest(&app, "a-device-of-16-letters", "1"), None)]
    {
        user.block(&app.ben).await;
        assert_like!(user.items("/v1/blocks").await, [{"id": "ben", "displayName": name}]);
    }
}

async fn a_former_member_who_repeats_a_send_learns_nothing_new(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let file = app.ben.upload(&chat, "a.txt", "text/plain", "a").await.created();
    let fields = json!({"body": "mine", "clientId": "1", "attachmentIds": [file["id"]]});
    let message = app.ben.send_with(&chat, fields.clone()).await;
    app.ana.remove(&chat, &app.ben).await;
    app.ana.react(&message, "later").await;
    app.backend.edit(&message, json!({"body": "later", "metadata": {"later": true}})).await;

    let over_rest = app.ben.post(&chat.path("/messages"), fields.clone()).await.ok();
    let over_socket = app.ben.connect().await.send_message(&chat, fields).await["result"].take();

    for repeat in [over_rest, over_socket] {
        assert_like!(repeat, {"id": message["id"], "seq": 1, "body": "mine", "attachments": [], "version": 1});
        assert!(!repeat.to_string().contains("later"));
    }
}

async fn search_passes_over_a_hidden_conversation(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    app.ana.send(&chat, "needle").await;
    let found = async |user: &Client| {
        let within = user.items(&format!("/v1/search?q=needle&conversationId={}", chat.id)).await.len();
        let compatible = user.get("/api/v1/messages/search?query=needle").await.ok()["data"]["items"].list().len();
        [user.search("needle").await.len(), within, compatible]
    };

    app.ben.patch(&chat.path("/me"), json!({"state": "deleted"})).await.ok();
    assert_eq!([found(&app.ana).await, found(&app.ben).await], [[1; 3], [0; 3]]);

    app.ana.send(&chat, "back again").await;
    assert_eq!(found(&app.ben).await, [1; 3]);
}

async fn a_group_keeps_its_client_id_unless_its_creator_is_erased(app: TestApp) {
    let fields = json!({"type": "group", "memberIds": ["ben", "cyd"], "clientId": "once"});
    let chats = join_all([&app.ana, &app.backend].map(|creator| creator.create(fields.clone()))).await;

    erase(&app, &app.ben).await;
    for (creator, chat) in [&app.ana, &app.backend].into_iter().zip(&chats) {
        assert_like!(creator.post("/v1/conversations", fields.clone()).await.ok(), {"id": chat.id});
    }

    erase(&app, &app.ana).await;
    assert_ne!(app.ana.create(fields).await, chats[0]);
}

async fn retention_finds_old_messages_behind_young_ones(mut app: TestApp) {
    const DAY: i64 = 86_400;
    let ages = [500, 1, 400].into_iter().chain([2; 300]).chain([300, 50, 3]);
    let message = |(index, days): (usize, i64)| {
        let created_at = jiff::Timestamp::from_second(now() - days * DAY).unwrap().to_string();
        json!({"record": "message", "conversationId": 1, "seq": index + 1, "body": "x", "createdAt": created_at})
    };
    let group = json!({"record": "conversation", "id": 1, "memberIds": ["ana"]});
    import(&app, jsonl([group].into_iter().chain(ages.enumerate().map(message)))).await.unwrap();
    let chat = only_chat(&app.ana).await;
    app.ana.send(&chat, "new").await;

    for (days, deleted) in [(90, &[1, 3, 304][..]), (30, &[1, 3, 304, 305])] {
        configure(&app, json!({"retentionSeconds": days * DAY})).await;
        // A node sweeps when it starts, and then every 10 minutes.
        app.restart().await;
        eventually("the old ones are gone", async || {
            app.ana.conversation(&chat).await["messageCount"] == 307 - deleted.len()
        })
        .await;
        let history = app.ana.history(&chat).await.into_iter().filter(|message| message["body"].is_null());
        assert_eq!(pluck(&history.collect::<Vec<_>>(), "/seq"), deleted);
    }
}
