//! Yardstick's adapter for Tidings. The variable `SEATS` names the file that holds each user's token and conversation
//! id. With `RANDOM_IDS` set, `clientId`s do not count up.

use super::{Event, Participant, Protocol, text, unexpected};
use crate::body;
use anyhow::Result;
use memchr::memmem;
use std::{collections::HashMap, sync::LazyLock};
use tokio_tungstenite::tungstenite::Message;

/// Maps each user to their token and the id of their conversation.
static CREDENTIALS: LazyLock<HashMap<u32, (String, String)>> = LazyLock::new(|| {
    let file = std::fs::read(std::env::var("SEATS").expect("SEATS is set")).expect("SEATS is readable");
    serde_json::from_slice(&file).expect("SEATS holds seats")
});

static HAS_RANDOM_IDS: LazyLock<bool> = LazyLock::new(|| std::env::var_os("RANDOM_IDS").is_some());

pub struct Tidings {
    token: &'static str,
    conversation_id: &'static str,
    /// The ids of the sent messages that have not come back to this socket yet. Such an echo is not a delivery.
    echoes: Vec<u32>,
    /// Whether the socket subscribes to the conversation.
    is_viewer: bool,
}

impl Tidings {
    pub fn new(participant: Participant) -> Self {
        let (token, conversation_id) = &CREDENTIALS[&participant.user];
        Self { token, conversation_id, echoes: Vec::new(), is_viewer: false }
    }

    pub fn viewer(participant: Participant) -> Self {
        Self { is_viewer: true, ..Self::new(participant) }
    }
}

impl Protocol for Tidings {
    fn path(&self) -> String {
        "/v1/ws".into()
    }

    fn greeting(&self) -> Option<Message> {
        Some(Message::text(format!(r#"{{"type":"connect","token":"{}"}}"#, self.token)))
    }

    fn send(&mut self, id: u32, body: String, events: &mut Vec<Event>) {
        self.echoes.push(id);
        let to = self.conversation_id;
        let client_id = match *HAS_RANDOM_IDS {
            true => format!("{:032x}", u128::from(id).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835)),
            false => format!("c{id}"),
        };
        events.push(text(format!(
            r#"{{"type":"send","id":{id},"conversationId":"{to}","clientId":"{client_id}","body":"{body}"}}"#
        )));
    }

    fn receive(&mut self, frame: &[u8], events: &mut Vec<Event>) -> Result<()> {
        let has = |word: &[u8]| memmem::find(frame, word).is_some();
        events.push(match body::find(frame) {
            Some(id) if has(br#""message.new""#) => match self.echoes.iter().position(|&own| own == id) {
                Some(index) => {
                    self.echoes.swap_remove(index);
                    Event::Notice
                }
                None => Event::Delivery(id),
            },
            Some(id) if has(br#""ack""#) => Event::Ack(id),
            None if has(br#""delta""#) || has(br#""viewers""#) => Event::Notice,
            None if self.is_viewer && has(br#""ready""#) => {
                text(format!(r#"{{"type":"subscribe","conversationId":"{}"}}"#, self.conversation_id))
            }
            None if self.is_viewer && has(br#""ack""#) => Event::Ready,
            None if has(br#""ready""#) => Event::Ready,
            _ => return Err(unexpected(frame)),
        });
        Ok(())
    }
}
