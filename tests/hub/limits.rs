//! Each stated limit, at the limit and one past it.

use tokio_tungstenite::tungstenite::Message;

use crate::support::*;

run_on! {
    [sqlite, postgres]:
        message_fields_have_limits,
        conversation_fields_have_limits,
        the_unread_list_is_cut_at_a_thousand_but_the_total_is_not;
    [sqlite]:
        patches_cannot_grow_metadata_past_its_limit,
        parameters_have_limits,
        a_request_or_frame_may_have_512_kib,
        a_user_may_have_32_sockets_on_a_node;
}

const KIB: usize = 1024;

/// Text of this many bytes, and half as many characters.
fn bytes(count: usize) -> Value {
    json!("é".repeat(count / 2) + &"x".repeat(count % 2))
}

fn characters(count: usize) -> Value {
    json!("😀".repeat(count))
}

fn user_ids(count: usize) -> Value {
    (0..count).map(|index| format!("user-{index}")).collect()
}

/// An object whose JSON has this many bytes.
fn object_of(size: usize) -> Value {
    json!({"k": "x".repeat(size - r#"{"k":""}"#.len())})
}

fn nested(levels: usize) -> Value {
    (0..levels).fold(json!(1), |inner, _| json!({"k": inner}))
}

/// A field, a maker of values by size, the largest size allowed, and the status that refuses more.
type Limit = (&'static str, fn(usize) -> Value, usize, u16);

async fn assert_limits(caller: &Client, path: &str, valid: Value, limits: &[Limit]) {
    for &(field, make, limit, status) in limits {
        let post = |size| {
            let mut body = valid.clone();
            body[field] = make(size);
            caller.post(path, body)
        };
        post(limit).await.created();
        let refusal = post(limit + 1).await;
        if status == 413 { refusal.too_large(field) } else { refusal.invalid(field) }
    }
}

async fn message_fields_have_limits(app: TestApp) {
    let chat = app.ana.group([]).await;
    let limits: [Limit; _] = [
        ("body", bytes, 64 * KIB, 413),
        ("metadata", object_of, 8 * KIB, 413),
        ("metadata", nested, 16, 400),
        ("clientId", bytes, 128, 400),
        ("type", bytes, 64, 400),
        ("mentions", user_ids, 50, 400),
    ];
    assert_limits(&app.ana, &chat.path("/messages"), json!({"body": "hi"}), &limits).await;

    let oversized = json!({"body": bytes(64 * KIB + 1)});
    app.ana.patch(&message_path(&app.ana.send(&chat, "hi").await), oversized.clone()).await.too_large("body");
    let mut socket = app.ana.connect().await;
    assert_like!(socket.send_message(&chat, oversized).await, {"type": "error", "code": "TOO_LARGE"});
    // Escapes make this frame six times the size of its body.
    assert_like!(socket.send_message(&chat, json!({"body": "\u{1}".repeat(64 * KIB)})).await, {"type": "ack"});
}

async fn conversation_fields_have_limits(app: TestApp) {
    let limits: [Limit; _] = [
        ("title", characters, 255, 400),
        ("metadata", object_of, 8 * KIB, 413),
        ("clientId", bytes, 128, 400),
        ("memberIds", user_ids, 1000, 400),
        ("memberIds", |size| json!([bytes(size)]), 255, 400),
        ("context", |size| json!({"type": characters(size), "id": "1"}), 255, 400),
        ("context", |size| json!({"type": "order", "id": characters(size)}), 255, 400),
        ("context", |size| json!({"type": "order", "id": "1", "title": characters(size)}), 255, 400),
    ];
    assert_limits(&app.ana, "/v1/conversations", json!({"type": "group"}), &limits).await;

    let rename = |size| app.backend.put("/v1/users/ana", json!({"displayName": characters(size)}));
    rename(255).await.ok();
    rename(256).await.invalid("displayName");
}

async fn the_unread_list_is_cut_at_a_thousand_but_the_total_is_not(app: TestApp) {
    let one_unread = async || {
        let chat = app.ana.group([&app.ben]).await;
        app.ana.send(&chat, "hi").await;
        chat
    };
    let oldest = one_unread().await;
    next_millisecond().await;
    for _ in 0..20 {
        join_all((0..50).map(|_| one_unread())).await;
    }

    for unread in [app.ben.unread().await, app.ben.connect().await.ready["unread"].take()] {
        assert_like!(unread, {"total": 1001, "truncated": true});
        let listed = pluck(unread["conversations"].list(), "/conversationId");
        assert_eq!(listed.len(), 1000);
        assert!(!listed.contains(&json!(oldest.id)));
    }
    app.ben.read_all(&oldest).await;
    assert_like!(app.ben.unread().await, {"total": 1000, "truncated": false});
}

async fn patches_cannot_grow_metadata_past_its_limit(app: TestApp) {
    let metadata = object_of(5 * KIB);
    let chat = app.ana.create(json!({"type": "group", "metadata": metadata})).await;
    let message = app.ana.send_with(&chat, json!({"body": "hi", "metadata": metadata})).await;

    for path in [chat.path(""), message_path(&message)] {
        app.ana.patch(&path, json!({"metadata": {"more": metadata}})).await.too_large("metadata");
        assert_eq!(app.ana.get(&path).await.ok()["metadata"], metadata);
    }
}

async fn parameters_have_limits(app: TestApp) {
    let chat = app.ana.group([]).await;

    for (path, most) in [("/v1/conversations?", 100), (&chat.path("/messages?"), 200), ("/v1/search?q=a&", 100)] {
        app.ana.get(&format!("{path}limit={most}")).await.ok();
        app.ana.get(&format!("{path}limit={}", most + 1)).await.invalid("limit");
        app.ana.get(&format!("{path}limit=0")).await.invalid("limit");
    }
    let search = |size| app.ana.get(&format!("/v1/search?q={}", encode(characters(size).text())));
    search(200).await.ok();
    search(201).await.invalid("q");
    app.ana.get("/v1/events?wait=56").await.invalid("wait");
}

async fn a_request_or_frame_may_have_512_kib(app: TestApp) {
    let chat = app.ana.group([]).await;
    let padded = |json: &str, size: usize| json.to_owned() + &" ".repeat(size - json.len());

    let post = |size| {
        app.ana.call("POST", &chat.path("/messages")).bytes("application/json", padded(r#"{"body":"hi"}"#, size))
    };
    post(512 * KIB).await.created();
    post(512 * KIB + 1).await.problem(413, "TOO_LARGE");

    let mut socket = app.ana.connect().await;
    let ping = |size| Message::text(padded(r#"{"type":"ping"}"#, size));
    socket.send_raw(ping(512 * KIB)).await.unwrap();
    assert_like!(socket.next().await, {"type": "pong"});
    // The server may close as soon as it has seen the length, which fails the write.
    let _ = socket.send_raw(ping(512 * KIB + 1)).await;
    assert_eq!(socket.close_code().await, 1009);
}

async fn a_user_may_have_32_sockets_on_a_node(app: TestApp) {
    let mut sockets = join_all((0..32).map(|_| app.ana.connect())).await;

    assert_eq!(app.ana.begin_connect(None).await.close_code().await, 4429);

    let _another_user = app.ben.connect().await;
    sockets.pop();
    app.ana.await_metric("tidings_sockets", 32.0).await;
    sockets.push(app.ana.connect().await);
    app.ana.group([]).await;
    for socket in &mut sockets {
        assert_like!(socket.next().await, {"type": "conversation.added"});
    }
}
