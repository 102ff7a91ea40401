//! Wrong input is refused by name and harms nothing else; unusual but honest input works.

use tokio_tungstenite::tungstenite::Message;

use crate::support::*;

run_on! {
    [sqlite]:
        a_bad_field_is_named,
        a_bad_parameter_is_named,
        unreadable_json_is_a_problem,
        a_bad_frame_is_answered_and_the_socket_stays,
        forms_that_clients_really_send_work;
    [sqlite, postgres]:
        odd_values_in_any_field_never_fail_the_server,
        nul_outside_a_message_is_refused_or_matches_nothing,
        a_refused_write_does_not_harm_its_batch;
}

async fn a_bad_field_is_named(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let message = message_path(&app.ana.send(&chat, "hi").await);
    let create = "/v1/conversations".to_owned();
    let send = chat.path("/messages");

    for (method, path, body, field) in [
        ("POST", &create, json!({"type": "channel"}), "type"),
        ("POST", &create, json!({"memberIds": "ben"}), "memberIds"),
        ("POST", &create, json!({"memberIds": [""]}), "memberIds"),
        ("POST", &create, json!({"memberIds": ["a\tb"]}), "memberIds"),
        ("POST", &create, json!({"type": "group", "title": 7}), "title"),
        ("POST", &create, json!({"type": "group", "metadata": [1]}), "metadata"),
        ("POST", &create, json!({"type": "group", "context": {"id": "1"}}), "context"),
        ("PATCH", &chat.path(""), json!({"status": "frozen"}), "status"),
        ("POST", &chat.path("/members"), json!({}), "memberIds"),
        ("PATCH", &chat.member(&app.ben), json!({"role": "king"}), "role"),
        ("POST", &send, json!({}), "body"),
        ("POST", &send, json!({"body": null}), "body"),
        ("POST", &send, json!({"body": 7}), "body"),
        ("POST", &send, json!({"body": ""}), "body"),
        ("POST", &send, json!({"body": " \n\t\u{3000}"}), "body"),
        ("POST", &send, json!({"body": "hi", "metadata": "text"}), "metadata"),
        ("POST", &send, json!({"body": "hi", "mentions": [true]}), "mentions"),
        ("POST", &send, json!({"body": "hi", "clientId": {}}), "clientId"),
        ("PATCH", &message, json!({"body": " "}), "body"),
        ("POST", &chat.path("/read"), json!({"seq": -1}), "seq"),
        ("POST", &chat.path("/read"), json!({"seq": 1.5}), "seq"),
        ("POST", &chat.path("/unread"), json!({}), "seq"),
        ("POST", &chat.path("/unread"), json!({"seq": 0}), "seq"),
    ] {
        app.ana.call(method, path).json(&body).await.invalid(field);
    }
    assert_like!(app.ana.history(&chat).await, [{"body": "hi"}]);
}

async fn a_bad_parameter_is_named(app: TestApp) {
    let chat = app.ana.group([]).await;

    for (path, parameter) in [
        ("/v1/conversations?limit=many", "limit"),
        ("/v1/conversations?pageToken=nonsense", "pageToken"),
        (&chat.path("/members?pageToken=nonsense"), "pageToken"),
        (&chat.path("/messages?pageToken=nonsense"), "pageToken"),
        (&chat.path("/messages?before=-1"), "before"),
        (&chat.path("/messages?after=99999999999999999999"), "after"),
        ("/v1/search", "q"),
        ("/v1/search?q=", "q"),
        ("/v1/search?q=a&conversationId=7", "conversationId"),
        ("/v1/search?q=a&pageToken=nonsense", "pageToken"),
        ("/v1/events?wait=-1", "wait"),
    ] {
        app.ana.get(path).await.invalid(parameter);
    }
    app.backend.with_header("x-act-as", "%00").get("/v1/me").await.invalid("X-Act-As");
    for path in ["/v1/conversations/7", "/v1/messages/%FF", "/v1/conversations/%00/messages", "/v1/ws"] {
        let reply = app.ana.get(path).await;
        assert!((400..500).contains(&reply.status) && reply.body["code"].is_string(), "{path}: {}", reply.text);
    }
}

async fn unreadable_json_is_a_problem(app: TestApp) {
    let chat = app.ana.group([]).await;
    let bottomless = format!(r#"{{"body": "hi", "metadata": {{"a": {}"#, "[".repeat(100_000));

    for body in [
        b"".as_slice(),
        b"{",
        b"null",
        b"[]",
        br#"{"body": "hi"} trailing"#,
        br#"{"body": "\ud800"}"#,
        b"{\"body\": \"\xff\"}",
        bottomless.as_bytes(),
    ] {
        let reply = app.ana.call("POST", &chat.path("/messages")).bytes("application/json", body.to_vec()).await;
        reply.problem(400, "INVALID_REQUEST");
    }
}

async fn a_bad_frame_is_answered_and_the_socket_stays(app: TestApp) {
    let chat = app.ana.group([]).await;
    let mut socket = app.ana.connect().await;

    for unreadable in [Message::text("{"), Message::text("[]"), Message::text(""), Message::binary(vec![0xff])] {
        socket.send_raw(unreadable).await.unwrap();
        assert_like!(socket.next().await, {"type": "error", "code": "INVALID_REQUEST"});
    }
    for (frame, field) in [
        (json!({}), "type"),
        (json!({"type": "dance"}), "type"),
        (json!({"type": "connect"}), "connect"),
        (json!({"type": "send", "body": "hi"}), "conversationId"),
        (json!({"type": "send", "conversationId": "7", "body": "hi"}), "conversationId"),
        (json!({"type": "send", "conversationId": chat.id, "body": 7}), "body"),
        (json!({"type": "send", "conversationId": chat.id, "body": " "}), "body"),
        (json!({"type": "send", "conversationId": chat.id, "body": "hi", "messageType": 7}), "messageType"),
        (json!({"type": "append", "offset": 0}), "messageId"),
        (json!({"type": "append", "messageId": chat.id}), "offset"),
        (json!({"type": "append", "messageId": chat.id, "offset": -1}), "offset"),
        (json!({"type": "append", "messageId": chat.id, "offset": 0, "text": 7}), "text"),
        (json!({"type": "read", "conversationId": chat.id, "seq": "last"}), "seq"),
        (json!({"type": "refresh"}), "token"),
    ] {
        let answer = socket.request(frame).await;
        assert_like!(answer, {"type": "error", "code": "INVALID_REQUEST"});
        assert!(answer["detail"].text().contains(field), "{answer} does not name {field}");
    }

    assert_like!(socket.send_message(&chat, json!({"body": "still here"})).await, {"result": {"seq": 1}});
}

async fn forms_that_clients_really_send_work(app: TestApp) {
    let token = app.ana.token.as_ref().unwrap();
    for scheme in ["bearer", "BEARER"] {
        app.anonymous.with_header("authorization", &format!("{scheme} {token}")).get("/v1/me").await.ok();
    }
    let generous = sign(json!({"sub": "ana", "aud": "an-app", "iss": "a-provider", "name": null, "roles": ["x"]}));
    app.ana.with_token(&generous).get("/v1/me").await.ok();

    let nulls = json!({
        "type": null, "memberIds": ["ben"], "title": null, "metadata": null, "context": null, "projectId": null,
        "clientId": null, "unknown": {"a": 1},
    });
    let chat = Chat { id: app.ana.create(nulls).await.id.to_uppercase() };
    for (content_type, body) in [
        ("application/json; charset=UTF-8", r#"{"body": "hi"}"#),
        ("application/json", "\u{feff}{\"body\": \"hi\"}"),
        ("Application/JSON", r#"{"body": "hi", "unknown": [1]}"#),
    ] {
        app.ana.call("POST", &chat.path("/messages")).bytes(content_type, body).await.created();
    }
    let nulls = json!({
        "body": "hi", "clientId": null, "type": null, "messageType": null, "metadata": null, "mentions": null,
        "status": null, "dmType": null, "unknown": 1,
    });
    let message = app.ana.send_with(&chat, nulls.clone()).await;
    assert_like!(app.ana.connect().await.send_message(&chat, nulls).await, {"type": "ack", "result": {"seq": 5}});

    let upper_case = format!("/v1/messages/{}?unknown=1", message["id"].text().to_uppercase());
    let edit = app.ana.call("PATCH", &upper_case).bytes("application/merge-patch+json", r#"{"body": "two words"}"#);
    assert_like!(edit.await.ok(), {"id": message["id"], "body": "two words"});
    assert_like!(app.ben.items("/v1/search?q=two+words").await, [{"id": message["id"]}]);

    let read = || app.ben.call("POST", &chat.path("/read"));
    for call in [read(), read().bytes("application/json", ""), read().json(&json!({"seq": null}))] {
        assert_like!(call.await.ok(), {"readSeq": 5});
    }
}

async fn odd_values_in_any_field_never_fail_the_server(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let message = message_path(&app.ana.send(&chat, "hi").await);
    let odd = json!([null, true, -1, i64::MAX, u64::MAX, 1e300, "", "\0", "'\"\\", [], ["\0"], {"\0": "\0"}]);
    let context = json!({"type": "order", "id": "1"});
    let new_conversation =
        json!({"type": "group", "memberIds": [], "title": "t", "metadata": {}, "context": context, "clientId": null});
    let new_message = json!({"body": "hi", "clientId": null, "type": "text", "metadata": {}, "mentions": []});

    for (caller, method, path, valid) in [
        (&app.ana, "POST", "/v1/conversations", new_conversation),
        (&app.ana, "PATCH", &chat.path(""), json!({"title": "t", "metadata": {}})),
        (&app.ana, "POST", &chat.path("/members"), json!({"memberIds": ["cyd"]})),
        (&app.ana, "POST", &chat.path("/messages"), new_message),
        (&app.ana, "PATCH", &message, json!({"body": "hi", "metadata": {}, "mentions": []})),
        (&app.ben, "POST", &chat.path("/read"), json!({"seq": 1})),
        (&app.ben, "POST", &chat.path("/unread"), json!({"seq": 1})),
        (&app.backend, "PUT", "/v1/users/ben", json!({"username": "b", "email": "b@example.com", "avatarUrl": null})),
    ] {
        assert!(caller.call(method, path).json(&valid).await.status < 300, "{method} {path}");
        for field in valid.as_object().unwrap().keys() {
            for value in odd.list() {
                let mut body = valid.clone();
                body[field] = value.clone();
                let reply = caller.call(method, path).json(&body).await;
                assert!(reply.status < 500, "{method} {path} with {body}: {}", reply.text);
            }
        }
    }
    for (parameter, seq) in
        ["before", "after", "around"].into_iter().flat_map(|name| [0, i64::MAX as u64, u64::MAX].map(|seq| (name, seq)))
    {
        let reply = app.ben.get(&chat.path(&format!("/messages?{parameter}={seq}"))).await;
        assert!(reply.status < 500, "{parameter}={seq}: {}", reply.text);
    }
    // Whatever was accepted can be read back.
    assert_eq!(app.ben.history(&chat).await.len() as u64, app.ben.conversation(&chat).await["lastSeq"].number());
    assert!(app.ana.items("/v1/conversations").await.len() > 1);
}

async fn nul_outside_a_message_is_refused_or_matches_nothing(app: TestApp) {
    let chat = app.ana.group([]).await;
    app.ana.send(&chat, "ab").await;

    app.ana.post("/v1/conversations", json!({"type": "group", "title": "a\0b"})).await.invalid("title");
    app.ana.patch(&chat.path(""), json!({"title": "a\0b"})).await.invalid("title");
    let context = json!({"type": "order", "id": "a\0b"});
    app.ana.post("/v1/conversations", json!({"type": "group", "context": context})).await.invalid("context");
    app.backend.put("/v1/users/ana", json!({"displayName": "a\0b"})).await.invalid("displayName");
    for path in ["/v1/search?q=a%00b", "/v1/search?q=ab&senderId=ana%00"] {
        let reply = app.ana.get(path).await;
        assert!(reply.status == 400 || reply.ok()["items"] == json!([]), "{path}: {}", reply.text);
    }

    // The user cannot mend their provider's claims, so these must not lock them out.
    let token = sign(json!({"sub": "ana", "name": "a\0b", "preferred_username": "x".repeat(1000), "picture": 7}));
    assert_like!(app.ana.with_token(&token).get("/v1/me").await.ok(), {"id": "ana"});
}

async fn a_refused_write_does_not_harm_its_batch(app: TestApp) {
    let chat = app.ana.group([&app.ben]).await;
    let unknown = Chat { id: UNKNOWN_ID.to_owned() };

    join_all((0..15).map(async |_| {
        let ben = app.ben.via(0);
        let (_, outsider, nowhere, not_allowed) = tokio::join!(
            app.ana.send(&chat, "good"),
            app.cyd.post(&chat.path("/messages"), json!({"body": "bad"})),
            app.ana.post(&unknown.path("/messages"), json!({"body": "bad"})),
            ben.delete(&chat.member(&app.ana)),
        );
        outsider.not_found();
        nowhere.not_found();
        not_allowed.forbidden();
    }))
    .await;

    assert_eq!(pluck(&app.ben.history(&chat).await, "/body"), ["good"; 15]);
    assert_like!(app.ben.conversation(&chat).await, {"lastSeq": 15, "memberCount": 2, "me": {"unreadCount": 15}});
}
