//! The demo's fictional users and the conversations that it starts with.
//!
//! A visitor chats as Ana and Ben. Each conversation shows them something else: a long history, right-to-left text, a
//! streamed answer, a group with a file and a report, and a direct chat.

use super::{
    assistant,
    user::{SampleUser, id_of},
};
use crate::auth::TokenTrust;
use anyhow::Result;
use reqwest::Method;
use serde_json::json;
use std::time::Duration;

/// The "Weather log" conversation has one message for each of this many days. That is more than two pages of history,
/// so scrolling back has something to load.
const WEATHER_LOG_DAYS: usize = 120;

pub struct SampleUsers {
    pub ana: SampleUser,
    pub ben: SampleUser,
    pub assistant: SampleUser,
    cleo: SampleUser,
    nur: SampleUser,
}

impl SampleUsers {
    pub fn new(trust: &TokenTrust, url: &str) -> Result<Self> {
        let user = |id, name| SampleUser::new(trust, url, id, name);
        Ok(Self {
            ana: user("ana", "Ana Sample")?,
            ben: user("ben", "Ben Example")?,
            assistant: user("assistant", "Demo Assistant")?,
            cleo: user("cleo", "Cleo Placeholder")?,
            nur: user("nur", "نور مثال")?,
        })
    }
}

/// Creates the conversations. The order matters: the last is at the top of both inboxes, and the page opens it.
pub async fn seed(users: &SampleUsers) -> Result<()> {
    long_history(users).await?;
    right_to_left(users).await?;
    assistant_chats(users).await?;
    group(users).await?;
    direct(users).await
}

async fn long_history(SampleUsers { ana, ben, cleo, .. }: &SampleUsers) -> Result<()> {
    let chat = cleo
        .create_conversation(json!({ "type": "group", "title": "Weather log", "memberIds": [ana.id, ben.id] }))
        .await?;
    let skies = ["clear skies", "light rain", "fog until noon", "a west wind", "scattered clouds"];
    for (day, sky) in (1..=WEATHER_LOG_DAYS).zip(skies.into_iter().cycle()) {
        cleo.send_text(&chat, &format!("Day {day}: {sky}")).await?;
    }

    for user in [ana, ben] {
        user.call(Method::POST, &format!("conversations/{chat}/read"), json!({})).await?;
        user.call(Method::PATCH, &format!("conversations/{chat}/me"), json!({ "muted": true })).await?;
    }
    Ok(())
}

async fn right_to_left(SampleUsers { ana, nur, .. }: &SampleUsers) -> Result<()> {
    let chat = nur.start_direct(ana).await?;
    nur.send_text(&chat, "مرحبًا! هل نلتقي غدًا في المقهى؟").await?;
    ana.send_text(&chat, "Yes! Is ten o'clock good?").await?;
    nur.send_text(&chat, "ممتاز، أراك في الساعة 10 ☕").await?;
    Ok(())
}

async fn assistant_chats(users: &SampleUsers) -> Result<()> {
    for user in [&users.ana, &users.ben] {
        let chat = user.start_direct(&users.assistant).await?;
        user.send_text(&chat, "What can you do?").await?;
        let answer = "Write anything here, and watch my scripted answer arrive word by word.";
        assistant::stream(&users.assistant, &chat, answer, Duration::ZERO).await?;
    }
    Ok(())
}

async fn group(SampleUsers { ana, ben, cleo, nur, .. }: &SampleUsers) -> Result<()> {
    let members = [ben.id, cleo.id, nur.id];
    let chat =
        ana.create_conversation(json!({ "type": "group", "title": "Saturday picnic", "memberIds": members })).await?;

    let question = ana.send_text(&chat, "Picnic by the lighthouse on Saturday. Who is in?").await?;
    for user in [ben, cleo, nur] {
        user.react(&question, "🎉").await?;
    }
    ben.send(&chat, json!({ "body": "Me! I will bring the kite.", "replyTo": id_of(&question) })).await?;

    cleo.send_file(&chat, "packing-list.txt", "Blanket\nLemonade\nKite\n").await?;
    let cake = cleo.send_text(&chat, "Here is the list. The cake is on me 🍰").await?;
    nur.react(&cake, "❤️").await?;

    // This gives the console a report to show.
    let advert = nur.send_text(&chat, "Cheap kites! Send me your card number for 90% off.").await?;
    let report = json!({ "messageId": id_of(&advert), "reason": "This looks like a scam." });
    cleo.call(Method::POST, "reports", report).await?;
    Ok(())
}

async fn direct(SampleUsers { ana, ben, .. }: &SampleUsers) -> Result<()> {
    let chat = ana.start_direct(ben).await?;
    ana.send_text(&chat, "Hi Ben! Did you get to the coast?").await?;
    let tunnels = ben.send_text(&chat, "Still on the train. So many tunnels 🚂").await?;
    ana.react(&tunnels, "😂").await?;

    ben.send_text(&chat, "What if I go offline while you write?").await?;
    let answer = json!({ "body": "Try it! Switch to Offline, and I will keep typing.", "replyTo": id_of(&tunnels) });
    ana.send(&chat, answer).await?;
    let promise = ana.send_text(&chat, "When you are back, it is all there: once, and in order.").await?;
    ben.react(&promise, "👍").await
}
