//! The parts of the hub's frames and REST answers that the harness reads. They borrow from the received text, since
//! parsing is much of the harness's work.

use crate::api::Refusal;
use serde::Deserialize;

/// Any frame or event from the hub. Each `kind` fills only some of the fields, and the rest keep their defaults.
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
    pub message_id: &'a str,
    pub version: u64,
    pub offset: usize,
    pub text: &'a str,
    pub done: bool,
    pub delta: i64,
    pub count: i64,
    pub total: i64,
    pub resumed: bool,
    pub unread: Option<Unread>,
    pub code: &'a str,
    pub detail: String,
}

impl Frame<'_> {
    /// Returns what an `error` frame says.
    pub fn refusal(&self) -> Refusal {
        Refusal { status: None, code: self.code.into(), detail: self.detail.clone() }
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Message<'a> {
    pub id: &'a str,
    pub conversation_id: &'a str,
    pub seq: u64,
    pub client_id: &'a str,
    /// The harness writes nothing that JSON escapes, so an intact body can be borrowed.
    pub body: Option<&'a str>,
    pub version: u64,
    pub reply_to: Option<&'a str>,
    pub reply_count: u64,
    pub pinned_at: Option<&'a str>,
    pub streaming: bool,
    pub reactions: Vec<Reaction>,
    pub attachments: Vec<Attachment>,
}

#[derive(Deserialize)]
pub struct Reaction {
    pub count: usize,
}

#[derive(Deserialize)]
pub struct Attachment {
    pub url: String,
}

/// The answer to a write. Each kind of write fills only some of the fields.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Stored {
    pub id: String,
    pub seq: u64,
    /// The length of a stream's body.
    pub length: usize,
}

/// A user's unread counts. If `truncated` is false, a conversation that is not listed has no unread messages.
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

/// The answer to a long poll.
#[derive(Deserialize)]
pub struct Poll<'a> {
    #[serde(borrow)]
    pub events: Vec<Frame<'a>>,
    pub cursor: &'a str,
    pub resumed: bool,
    pub unread: Unread,
}

/// A page of any listing, whose items are only counted.
#[derive(Deserialize)]
pub struct Page {
    pub items: Vec<serde::de::IgnoredAny>,
}

#[derive(Deserialize)]
pub struct MessagePage<'a> {
    #[serde(borrow)]
    pub items: Vec<Message<'a>>,
}
