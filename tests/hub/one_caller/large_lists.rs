//! A list that is too large to write at once still arrives whole.

use futures_util::{StreamExt, stream};

use super::heavy_message;
use crate::support::*;

run_on! { [sqlite, postgres]: a_large_list_arrives_whole_in_every_envelope; }

async fn a_large_list_arrives_whole_in_every_envelope(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let sending = stream::iter(0..16).then(|_| app.ben.send_with(&chat, heavy_message(65_000)));
    let mut sent: Vec<_> = sending.collect().await;
    sent.reverse();

    let page = app.ana.get(&chat.path("/messages?limit=15")).await;
    assert_eq!(page.header("transfer-encoding"), Some("chunked"));
    assert!(page.ok()["items"].list() == &sent[..15] && page.body["nextPageToken"].is_string());
    let small = app.ana.get(&chat.path("/messages?limit=1")).await;
    assert_eq!(small.header("content-length"), Some(&*small.text.len().to_string()));

    let thread = app.ana.get(&format!("/client/messaging/conversations/{}/messages", chat.id)).await.ok();
    assert!(pluck(thread["data"].list(), "/body") == pluck(&sent, "/body"));
    let received = app.ana.get("/api/v1/messages?role=creator").await.ok();
    assert_eq!(received["data"]["total"], 16);
    assert_eq!(pluck(received["data"]["items"].list(), "/id"), pluck(&sent, "/id"));
    app.ana.await_metric("tidings_answer_memory_bytes", 0.0).await;
}
