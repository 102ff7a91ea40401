//! The demo's scripted assistant, which answers each message by streaming a canned text word by word.
//!
//! It polls for events like any other client. Each poll takes a cursor, a place in the event log, and gives the next
//! one.

use super::user::{SampleUser, id_of};
use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::{Value, json};
use std::{convert::Infallible, time::Duration};

/// The pause before each word of an answer, so that a visitor can watch it arrive.
const WORD_INTERVAL: Duration = Duration::from_millis(60);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// The assistant gives these answers in turn, whatever it is asked.
const ANSWERS: [&str; 3] = [
    "I am a script, not a model, but my words travel as a model's would: one message, appended piece by piece. \
     It counts as a single unread, and you can search for it as soon as I am done.",
    "Try switching to Offline while I am still writing, and then back. Every piece is an event in an ordered log, \
     so your client presents its cursor and gets exactly the words that it missed, once and in order.",
    "Switch to Polling and ask again. The same events arrive with the same cursors over plain HTTP, \
     which is how the client carries on behind a proxy that blocks sockets.",
];

/// Returns the present end of the event log. Starting there, the assistant does not answer the sample messages.
pub async fn current_cursor(assistant: &SampleUser) -> Result<String> {
    let page = assistant.call(Method::GET, "events", Value::Null).await?;
    cursor_of(&page)
}

/// Answers the messages that come after `cursor`. An error is only logged: a visitor can make an answer fail, by a
/// block for example, and that must not end the demo.
pub async fn answer_forever(assistant: &SampleUser, mut cursor: String) -> Infallible {
    let mut answers = ANSWERS.into_iter().cycle();
    loop {
        if let Err(error) = answer_next(assistant, &mut cursor, &mut answers).await {
            tracing::warn!("the sample assistant could not answer: {error:#}");
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }
}

/// Polls once, moves `cursor` on, and answers in the conversations where someone else has written.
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
    let mut conversations: Vec<_> = questions.filter_map(|event| event["message"]["conversationId"].as_str()).collect();
    // Several messages in a row in one conversation get one answer.
    conversations.dedup();

    for (conversation, answer) in conversations.into_iter().zip(answers) {
        stream(assistant, conversation, answer, WORD_INTERVAL).await?;
    }
    Ok(())
}

/// Sends an empty streamed message, and appends `text` to it one word every `interval`.
pub async fn stream(assistant: &SampleUser, conversation: &str, text: &str, interval: Duration) -> Result<()> {
    let message = assistant.send(conversation, json!({ "body": "", "streaming": true })).await?;
    let path = format!("messages/{}/append", id_of(&message));

    let mut offset = 0;
    for word in text.split_inclusive(' ') {
        tokio::time::sleep(interval).await;
        let is_last = offset + word.len() == text.len();
        let piece = json!({ "offset": offset, "text": word, "done": is_last });
        assistant.call(Method::POST, &path, piece).await?;
        offset += word.len();
    }
    Ok(())
}

fn cursor_of(page: &Value) -> Result<String> {
    page["cursor"].as_str().map(Into::into).context("a poll gave no cursor")
}
