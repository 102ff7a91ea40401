//! The frame `append`.

use super::append_path;
use crate::support::*;

run_on! {
    [sqlite, postgres, postgres_without_redis]: pieces_sent_without_waiting_take_effect_in_order;
    [sqlite, postgres]:
        a_frame_is_answered_as_the_rest_call_is,
        a_frame_is_refused_as_the_rest_call_is,
        pieces_count_against_the_rate_of_calls;
}

fn frame(message: &Value, mut piece: Value) -> Value {
    piece["type"] = "append".into();
    piece["messageId"] = message["id"].clone();
    piece
}

async fn pieces_sent_without_waiting_take_effect_in_order(app: TestApp) {
    // A socket may have fewer than this unanswered, so the node has to pause its reading.
    const PIECES: usize = 300;
    let chat = app.ana.direct(&app.ben).await;
    for node in 0..2 {
        let message = app.ana.begin_stream(&chat).await;
        let mut reader = app.ben.connect().await;
        let mut writer = app.ana.via(node).connect().await;
        let pieces: Vec<_> = (0..PIECES).map(|number| format!("{number:03}é")).collect();

        for (id, text) in pieces.iter().enumerate() {
            let piece = json!({"id": id, "offset": id * text.len(), "text": text, "done": id == PIECES - 1});
            writer.send(frame(&message, piece)).await;
        }

        for _ in 0..PIECES {
            let answer = writer.through(|frame| frame.get("id").is_some()).await.pop().unwrap();
            let stored = answer["id"].number() + 1;
            assert_like!(answer, {"type": "ack", "result": {"length": 5 * stored, "version": 1 + stored}});
        }
        let events = reader.through(|frame| frame["done"] == true).await;
        assert_eq!(pluck(&of_type(&events, "message.appended"), "/text"), pieces);
        assert_like!(app.ben.fetch(&message).await, {"body": pieces.concat(), "streaming": false});
    }
}

async fn a_frame_is_answered_as_the_rest_call_is(app: TestApp) {
    let message = app.ana.begin_stream(&app.ana.direct(&app.ben).await).await;
    let mut socket = app.ana.connect().await;

    let pieces = [json!({"offset": 0, "text": "Köln"}), json!({"offset": 5}), json!({"offset": 5, "done": true})];
    for piece in pieces {
        let answer = socket.request(frame(&message, piece.clone())).await;

        // A repeat changes nothing, so both repeats must give the first answer again.
        assert_eq!(answer["result"], app.ana.post(&append_path(&message), piece.clone()).await.ok());
        assert_eq!(answer["result"], socket.request(frame(&message, piece)).await["result"]);
    }
    assert_like!(app.ben.fetch(&message).await, {"body": "Köln", "streaming": false, "version": 3});
}

async fn a_frame_is_refused_as_the_rest_call_is(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let stream = app.ana.begin_stream(&chat).await;
    let stopped = app.ana.send_with(&chat, json!({"body": "so far", "streaming": true})).await;
    app.ben.call("POST", &format!("{}/stop", message_path(&stopped))).await.ok();
    let assert_refused = async |user: &Client, message: &Value, piece: Value, code: &str| {
        let answer = user.connect().await.request(frame(message, piece.clone())).await;
        let reply = user.post(&append_path(message), piece).await;
        let problem = reply.expect(reply.status);
        assert_like!(answer, {"type": "error", "code": code, "detail": problem["detail"]});
        assert_eq!(problem["code"], code);
    };
    let first = json!({"offset": 0, "text": "first"});

    assert_refused(&app.ana, &stream, json!({"offset": 1, "text": "gap"}), "OFFSET_MISMATCH").await;
    assert_refused(&app.ana, &stream, json!({"offset": 0, "text": "x".repeat(65_537)}), "TOO_LARGE").await;
    assert_refused(&app.ana, &stopped, json!({"offset": 6, "text": "more"}), "STREAM_STOPPED").await;
    assert_refused(&app.ben, &stream, first.clone(), "FORBIDDEN").await;
    assert_refused(&app.cyd, &stream, first.clone(), "NOT_FOUND").await;
    app.ben.block(&app.ana).await;
    assert_refused(&app.ana, &stream, first, "BLOCKED").await;

    assert_like!(app.ben.fetch(&stream).await, {"body": "", "version": 1});
}

async fn pieces_count_against_the_rate_of_calls(setup: Setup) {
    let app = setup.with("TIDINGS_RATE_LIMITS", "calls=3/1h").start().await;
    let message = app.ana.begin_stream(&app.ben.direct(&app.ana).await).await;
    // Connecting is the first call.
    let mut socket = app.ana.connect().await;

    for offset in 0..2 {
        assert_like!(socket.request(frame(&message, json!({"offset": offset, "text": "x"}))).await, {"type": "ack"});
    }
    let refusal = socket.request(frame(&message, json!({"offset": 2, "text": "x"}))).await;

    assert_like!(refusal, {"type": "error", "code": "RATE_LIMITED"});
    assert!(refusal["detail"].text().contains("calls") && refusal["retryAfter"].number() > 0, "{refusal}");
    assert_like!(app.ben.fetch(&message).await, {"body": "xx", "streaming": true});
}
