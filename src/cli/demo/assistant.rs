//! A scripted assistant, which answers by streaming. It polls for events like any other client.

use super::user::{SampleUser, id_of};
use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::{Value, json};
use std::{convert::Infallible, time::Duration};

const WORD_INTERVAL: Duration = Duration::from_millis(60);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

const ANSWERS: [&str; 3] = [
    "I am a script, not a model, but my words travel as a model's would: one message, appended piece by piece. \
     It counts as a single unread, and you can search for it as soon as I am done.",
    "Try switching to Offline while I am still writing, and then back. Every piece is an event in an ordered log, \
     so your client presents its cursor and gets exactly the words that it missed, once and in order.",
    "Switch to Polling and ask again. The same events arrive with the same cursors over plain HTTP, \
     which is how the client carries on behind a proxy that blocks sockets.",
];

/// The cursor from which on the assistant answers.
pub async fn start(assistant: &SampleUser) -> Result<String> {
    cursor_of(&assistant.call(Method::GET, "events", Value::Null).await?)
}

/// A visitor can make an answer fail, by a block for example, and that must not end the demo.
pub async fn answer_forever(assistant: &SampleUser, mut cursor: String) -> Infallible {
    let mut answers = ANSWERS.into_iter().cycle();
    loop {
        if let Err(error) = answer_next(assistant, &mut cursor, &mut answers).await {
            tracing::warn!("the sample assistant could not answer: {error:#}");
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }
}

async fn answer_next(
    assistant: &SampleUser,
    cursor: &mut String,
    answers: &mut impl Iterator<Item = &'static str>,
) -> Result<()> {
    let page = assistant.call(Method::GET, &format!("events?wait=30&cursor={cursor}"), Value::Null).await?;
    *cursor = cursor_of(&page)?;
    let events = page["events"].as_array().into_iter().flatten();
    let questions =
        events.filter(|event| event["type"] == "message.new" && event["message"]["senderId"] != assistant.id);
    let mut asked_in: Vec<_> = questions.filter_map(|event| event["message"]["conversationId"].as_str()).collect();
    asked_in.dedup();
    for (conversation, answer) in asked_in.into_iter().zip(answers) {
        stream(assistant, conversation, answer, WORD_INTERVAL).await?;
    }
    Ok(())
}

pub async fn stream(assistant: &SampleUser, conversation: &str, text: &str, interval: Duration) -> Result<()> {
    let message = assistant.send(conversation, json!({ "body": "", "streaming": true })).await?;
    let path = format!("messages/{}/append", id_of(&message));
    let mut offset = 0;
    for word in text.split_inclusive(' ') {
        tokio::time::sleep(interval).await;
        let piece = json!({ "offset": offset, "text": word, "done": offset + word.len() == text.len() });
        assistant.call(Method::POST, &path, piece).await?;
        offset += word.len();
    }
    Ok(())
}

fn cursor_of(page: &Value) -> Result<String> {
    page["cursor"].as_str().map(Into::into).context("a poll gave no cursor")
}
