//! Tests streamed messages, whose text is appended piece by piece after they are sent.

use std::time::{Duration, Instant};

use super::append_path;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_stream_is_one_unread_and_searchable_when_done,
        repeats_log_nothing_and_gaps_are_refused,
        a_vanished_writers_stream_is_finished_once,
        a_hundred_streams_at_once_stay_exact;
    [sqlite, postgres, postgres_without_redis]: whoever_comes_in_mid_stream_ends_with_the_full_text;
    [sqlite]: a_stream_is_bounded_and_only_its_senders, replay_gives_no_piece_of_an_edited_or_deleted_text;
}

/// A client's copy of one message, kept as the manual says.
struct Copy(Value);

impl Copy {
    fn fold(&mut self, event: &Value) {
        if event["message"]["id"] == self.0["id"] && event["message"]["version"].number() > self.0["version"].number() {
            self.0 = event["message"].clone();
        } else if event["messageId"] == self.0["id"] && event["version"].number() > self.0["version"].number() {
            assert_eq!(event["offset"], self.0["body"].text().len(), "{event}");
            self.0["body"] = [self.0["body"].text(), event["text"].text()].concat().into();
            (self.0["version"], self.0["streaming"]) = (event["version"].clone(), (event["done"] == false).into());
        }
    }

    async fn follow(mut self, mut socket: Socket) -> Value {
        for event in socket.replayed.iter() {
            self.fold(event);
        }
        while self.0["streaming"] == true {
            self.fold(&socket.next().await);
        }
        self.0["body"].take()
    }
}

fn pieces(stream: usize, count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{stream}·{number}🎉 ")).collect()
}

/// Sends each piece to the other node than the last.
async fn write(writer: &Client, message: &Value, pieces: &[String]) {
    let mut offset = 0;
    for (index, piece) in pieces.iter().enumerate() {
        writer.via(index).append(message, offset, piece, index + 1 == pieces.len()).await.ok();
        offset += piece.len();
    }
}

async fn a_stream_is_one_unread_and_searchable_when_done(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let mut socket = app.ben.connect().await;
    let message = app.ana.send_with(&chat, json!({"streaming": true, "body": "Grüße "})).await;

    assert_like!(app.ana.append(&message, 8, "aus Kö", false).await.ok(), {"length": 15, "streaming": true});
    assert_like!(app.ben.search("Grüße").await, []);
    assert_like!(app.ben.conversation(&chat).await, {"lastMessage": {"body": "Grüße aus Kö", "streaming": true}});
    assert_like!(app.ana.append(&message, 15, "ln", true).await.ok(), {"length": 17, "streaming": false});

    assert_like!(app.ben.search("Köln").await, [{"body": "Grüße aus Köln", "streaming": false, "editedAt": null}]);
    let frames = socket.drain().await;
    assert_like!(of_type(&frames, "unread"), [{"total": 1}]);
    assert_like!(of_type(&frames, "message.appended"), [
        {"conversationId": chat.id, "messageId": message["id"], "offset": 8, "text": "aus Kö", "done": false},
        {"offset": 15, "text": "ln", "done": true},
    ]);
    assert_like!(app.ben.unread().await, {"total": 1});
}

async fn repeats_log_nothing_and_gaps_are_refused(app: TestApp) {
    let message = app.ana.begin_stream(&app.ana.direct(&app.ben).await).await;
    let cursor = app.ben.cursor().await;
    let devices = [0, 1, 2, 3].map(|node| app.ana.via(node));
    let everywhere = async |offset, text, done| {
        for reply in join_all(devices.iter().map(|device| device.append(&message, offset, text, done))).await {
            reply.ok();
        }
    };

    everywhere(0, "é1", false).await;
    everywhere(3, "two", false).await;
    everywhere(0, "é1", false).await;
    for (offset, text, done) in
        [(7, "gap", false), (0, "other", false), (1, "x", false), (3, "two!", false), (0, "é1", true)]
    {
        app.ana.append(&message, offset, text, done).await.problem(409, "OFFSET_MISMATCH").naming("6");
    }
    app.ana.append(&message, i64::MAX as usize, "far", false).await.problem(409, "OFFSET_MISMATCH");
    everywhere(3, "two", true).await;
    app.ana.append(&message, 6, "late", false).await.problem(409, "OFFSET_MISMATCH");

    assert_like!(app.ben.resume(&cursor).await.replayed, [
        {"offset": 0, "text": "é1"}, {"offset": 3, "text": "two", "done": false}, {"offset": 6, "text": "", "done": true},
    ]);
}

async fn whoever_comes_in_mid_stream_ends_with_the_full_text(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.begin_stream(&chat).await;
    let pieces = pieces(0, 60);
    let mut pacer = app.ben.connect().await;
    let mut flaky = app.ben.connect().await;

    let opening = async {
        let mut copies = Vec::new();
        for node in 0..6 {
            pacer.through(|frame| frame["version"].as_u64() > Some(8 * node as u64)).await;
            let page = app.ben.via(node).get(&chat.path("/messages")).await.ok();
            let socket = app.ben.via(node + 1).resume(page["cursor"].text()).await;
            copies.push(Copy(page["items"][0].clone()).follow(socket));
        }
        join_all(copies).await
    };
    let reconnecting = async {
        let mut copy = Copy(message.clone());
        let mut node = 0;
        while copy.0["streaming"] == true {
            copy.fold(&flaky.next().await);
            node += 1;
            flaky = app.ben.via(node).resume(&flaky.cursor).await;
            for event in flaky.replayed.iter() {
                copy.fold(event);
            }
        }
        copy.0["body"].take()
    };
    let ((), opened, reconnected) = tokio::join!(write(&app.ana, &message, &pieces), opening, reconnecting);

    assert_eq!(opened, vec![pieces.concat(); 6]);
    assert_eq!(reconnected, pieces.concat());
}

async fn a_vanished_writers_stream_is_finished_once(setup: Setup) {
    const TIMEOUT: Duration = Duration::from_secs(2);
    let mut app = setup.with("TIDINGS_STREAM_TIMEOUT", "2s").start().await;
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.begin_stream(&chat).await;
    let deleted = app.ana.begin_stream(&chat).await;
    app.ana.delete_message(&deleted).await;
    let cursor = app.ben.cursor().await;
    let began = Instant::now();
    app.ana.append(&message, 0, "half a thought", false).await.ok();
    // Neither a restart nor a conversation that has become read-only keeps it open.
    app.ben.block(&app.ana).await;
    app.restart().await;

    eventually("the stream is finished", async || app.ben.fetch(&message).await["streaming"] == false).await;

    assert!(began.elapsed() >= TIMEOUT);
    assert_like!(app.ben.search("thought").await, [{"body": "half a thought"}]);
    let events = app.ben.resume(&cursor).await.replayed;
    assert_like!(of_type(&events, "message.appended"), [{"done": false}, {"offset": 14, "text": "", "done": true}]);
}

async fn a_hundred_streams_at_once_stay_exact(app: TestApp) {
    const PIECES: usize = 20;
    let writers = app.users(100);
    let begin = async |writer: &Client| writer.begin_stream(&writer.direct(&app.ben).await).await;
    let messages = join_all(writers.iter().map(begin)).await;
    let mut socket = app.ben.connect().await;

    let writing = (0..100).map(async |index| write(&writers[index], &messages[index], &pieces(index, PIECES)).await);
    let mut finished = 0;
    let reading = socket.through(|frame| {
        finished += usize::from(frame["done"] == true);
        finished == 100
    });
    let (_, frames) = tokio::join!(join_all(writing), reading);

    for (index, message) in messages.iter().enumerate() {
        let own: Vec<_> = frames.iter().filter(|frame| frame["messageId"] == message["id"]).cloned().collect();
        assert_eq!(pluck(&own, "/text"), pieces(index, PIECES));
        assert_eq!(app.ben.fetch(message).await["body"], pieces(index, PIECES).concat());
    }
    assert_like!(app.ben.unread().await, {"total": 100});
}

async fn a_stream_is_bounded_and_only_its_senders(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let message = app.ana.begin_stream(&chat).await;
    let plain = app.ana.send(&chat, "plain").await;

    app.ben.append(&message, 0, "not mine", false).await.forbidden();
    app.ana.append(&plain, 5, "more", false).await.problem(409, "OFFSET_MISMATCH");
    app.ana.post(&append_path(&message), json!({"offset": -1, "text": "x"})).await.invalid("offset");
    app.ana.patch(&message_path(&message), json!({"body": "edited"})).await.invalid("body");
    app.ana.append(&message, 0, &"x".repeat(65_536), false).await.ok();
    app.ana.append(&message, 65_536, "x", false).await.too_large("body");
    app.ana.append(&message, 65_536, "", true).await.ok();
}

async fn replay_gives_no_piece_of_an_edited_or_deleted_text(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let edited = app.ana.begin_stream(&chat).await;
    let deleted = app.ana.begin_stream(&chat).await;
    let cursor = app.ben.cursor().await;
    app.ana.append(&edited, 0, "regretted", true).await.ok();
    app.ana.append(&deleted, 0, "regretted", false).await.ok();

    app.ana.edit(&edited, json!({"body": "a longer and better text"})).await;
    app.ana.delete_message(&deleted).await;

    app.ana.append(&deleted, 9, "more", false).await.not_found();
    let socket = app.ben.resume(&cursor).await;
    assert!(!json!(socket.replayed).to_string().contains("regretted"));
    assert_eq!(Copy(edited).follow(socket).await, "a longer and better text");
    assert_eq!(Copy(deleted).follow(app.ben.resume(&cursor).await).await, Value::Null);
}
