//! The parts of the hub's frames and answers that the harness reads. They borrow, since parsing is much of its work.

use serde::Deserialize;
use std::borrow::Cow;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Frame<'a> {
    #[serde(rename = "type")]
    pub kind: &'a str,
    pub id: Option<u64>,
    pub cursor: Option<&'a str>,
    pub message: Option<Message<'a>>,
    pub result: Option<Stored>,
    pub conversation_id: &'a str,
    pub delta: i64,
    pub count: i64,
    pub total: i64,
    pub resumed: bool,
    pub unread: Option<Unread>,
    pub code: &'a str,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Message<'a> {
    pub conversation_id: &'a str,
    pub seq: u64,
    pub client_id: &'a str,
    #[serde(borrow)]
    pub body: Cow<'a, str>,
}

#[derive(Deserialize)]
pub struct Stored {
    pub seq: u64,
}

#[derive(Deserialize)]
pub struct Unread {
    pub total: i64,
    pub conversations: Vec<Count>,
    pub truncated: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Count {
    pub conversation_id: String,
    pub count: i64,
}

#[derive(Deserialize)]
pub struct Poll<'a> {
    #[serde(borrow)]
    pub events: Vec<Frame<'a>>,
    pub cursor: &'a str,
    pub resumed: bool,
    pub unread: Unread,
}

#[derive(Deserialize)]
pub struct Page {
    pub items: Vec<serde::de::IgnoredAny>,
}
