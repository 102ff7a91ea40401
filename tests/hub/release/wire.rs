//! Snapshots of what clients rely on, so that a break shows in review.

use std::collections::BTreeMap;

use crate::support::*;

run_on! { [sqlite]: the_openapi_document_is_as_released, the_frames_are_as_released; }

async fn the_openapi_document_is_as_released(app: TestApp) {
    let mut document = app.anonymous.get("/openapi.json").await.ok();
    document["info"]["version"].take();
    insta::assert_snapshot!("openapi", serde_json::to_string_pretty(&document).unwrap());
}

async fn the_frames_are_as_released(app: TestApp) {
    let ana = &app.ana;
    let ben = &app.ben;
    let cyd = &app.cyd;
    let mut socket = ben.connect().await;
    let mut typist = ana.connect().await;
    let mut frames = vec![socket.ready.clone()];

    let chat =
        ana.create(json!({"type": "group", "memberIds": ["ben"], "context": {"type": "order", "id": "7"}})).await;
    let fields = json!({"body": "hi", "clientId": "1", "mentions": ["ben"], "streaming": true});
    let message = ana.send_with(&chat, fields).await;
    ana.post(&(message_path(&message) + "/append"), json!({"offset": 2, "text": "!", "done": true})).await.ok();
    ana.react(&message, "👍").await;
    ana.unreact(&message, "👍").await;
    ana.edit(&message, json!({"body": "hello"})).await;
    ana.read_all(&chat).await;
    ana.delete_message(&message).await;
    ana.patch(&chat.path(""), json!({"title": "Order 7"})).await.ok();
    ana.add(&chat, cyd).await;
    ana.set_role(&chat, cyd, "admin").await;
    ana.remove(&chat, cyd).await;
    ben.patch(&chat.path("/me"), json!({"tags": ["work"]})).await.ok();
    cyd.call("PUT", "/v1/blocks/ben").await.expect(204);
    typist.request(json!({"type": "typing", "conversationId": chat.id})).await;

    let stream = ben.begin_stream(&chat).await;
    let requests = [
        json!({"type": "send", "conversationId": chat.id, "body": "hi", "clientId": "2"}),
        json!({"type": "append", "messageId": stream["id"], "offset": 0, "text": "hi"}),
        json!({"type": "read", "conversationId": chat.id}),
        json!({"type": "typing", "conversationId": chat.id}),
        json!({"type": "watch", "userIds": ["ana"]}),
        json!({"type": "refresh", "token": ben.token}),
        json!({"type": "ping"}),
        json!({"type": "unknown"}),
    ];
    for mut request in requests {
        request["id"] = request["type"].clone();
        socket.send(request.clone()).await;
        frames.extend(socket.through(|frame| frame["id"] == request["id"]).await);
    }
    ana.remove(&chat, ben).await;
    frames.extend(socket.drain().await);

    let room = app.backend.create(json!({"type": "group", "visibility": "open", "memberIds": ["ana"]})).await;
    let message = ana.send(&room, "hi").await;
    socket.send(json!({"type": "subscribe", "id": "subscribe", "conversationId": room.id})).await;
    frames.extend(socket.through(|frame| frame["type"] == "viewers").await);
    ana.react(&message, "👍").await;
    frames.push(socket.next_of("message.reactions").await);
    ana.add(&room, cyd).await;
    frames.push(socket.next_of("conversation.memberCount").await);
    app.backend.delete(&room.path("")).await.expect(204);
    frames.push(socket.next_of("unsubscribed").await);

    let mut shapes = BTreeMap::new();
    for frame in frames {
        let answering = frame["id"].as_str().map(|request| format!(" (to {request})")).unwrap_or_default();
        shapes.entry(format!("{}{answering}", frame["type"].text())).or_insert_with(|| shape(&frame));
    }
    insta::assert_snapshot!("frames", serde_json::to_string_pretty(&shapes).unwrap());
}

/// Each value as the name of its type, and each list by its first item.
fn shape(value: &Value) -> Value {
    match value {
        Value::Object(fields) => fields.iter().map(|(name, value)| (name, shape(value))).collect(),
        Value::Array(items) => items.iter().take(1).map(shape).collect(),
        Value::String(_) => "string".into(),
        Value::Number(_) => "number".into(),
        Value::Bool(_) => "boolean".into(),
        Value::Null => Value::Null,
    }
}
