//! A post is the ledger's record of one message: what the hub must hold of it after all the changes that the load
//! test has requested. Events and histories are compared with it.

use super::{Extra, Sequence};
use crate::{
    frame::Message,
    text::{PIECE_BYTES, Text},
};

/// Names a message by the index of its conversation and its `seq`, which is its number in that conversation.
#[derive(Clone, Copy)]
pub struct PostKey {
    pub conversation: usize,
    pub seq: u64,
}

/// A change to a message. Each raises the message's version by one, and causes one event.
#[derive(Clone, Copy)]
pub enum Change {
    /// Adds this user's reaction, or removes it if it is there.
    ToggleReaction(usize),
    TogglePin,
    /// Replaces the body with the text that [`Text`] derives from this number.
    Edit(u64),
    Delete,
    AddReply,
    RemoveReply,
    /// Adds a piece of text to a streamed message, which is one that is sent empty and then grows.
    Append {
        is_last: bool,
    },
}

/// The expected state of a message. A change is recorded when it is requested, so a post is ahead of the hub until that
/// change's events have arrived.
pub struct Post {
    pub id: String,
    /// The unique number that the ledger gave to its send.
    pub number: u64,
    pub sender: usize,
    pub reply_to: Option<PostKey>,
    /// The users who have reacted. They all use the same emoji.
    pub reactors: Vec<usize>,
    pub is_pinned: bool,
    pub is_deleted: bool,
    pub is_streaming: bool,
    /// The length of its body, in bytes.
    pub length: usize,
    /// The number from which [`Text`] derives its body.
    text_number: u64,
    has_file: bool,
    replies: u64,
    pub(super) version: u64,
    /// The versions that have reached each member, in the order of the conversation's members.
    pub(super) seen: Vec<Sequence>,
    /// Whether a change to it has failed, so that what the hub holds is unknown.
    pub(super) is_uncertain: bool,
}

impl Post {
    pub(super) fn new(id: &str, number: u64, sender: usize, extra: &Extra, body_bytes: usize, members: usize) -> Self {
        let is_streaming = matches!(extra, Extra::Stream);
        Self {
            id: id.to_owned(),
            number,
            sender,
            reply_to: if let Extra::ReplyTo(parent) = extra { Some(*parent) } else { None },
            reactors: Vec::new(),
            is_pinned: false,
            is_deleted: false,
            is_streaming,
            length: if is_streaming { 0 } else { body_bytes },
            text_number: number,
            has_file: matches!(extra, Extra::File(_)),
            replies: 0,
            version: 1,
            seen: vec![Sequence::after(1); members],
            is_uncertain: false,
        }
    }

    pub(super) fn apply(&mut self, change: Change, body_bytes: usize) {
        self.version += 1;
        match change {
            Change::ToggleReaction(user) if self.reactors.contains(&user) => {
                self.reactors.retain(|&reactor| reactor != user)
            }
            Change::ToggleReaction(user) => self.reactors.push(user),
            Change::TogglePin => self.is_pinned = !self.is_pinned,
            Change::Edit(number) => {
                self.text_number = number;
                self.length = body_bytes;
            }
            Change::Delete => {
                self.is_deleted = true;
                self.is_pinned = false;
            }
            Change::AddReply => self.replies += 1,
            Change::RemoveReply => self.replies -= 1,
            Change::Append { is_last } => {
                self.length += PIECE_BYTES;
                self.is_streaming = !is_last;
            }
        }
    }

    /// Returns how many deliveries of its changes have not arrived.
    pub(super) fn missing(&self) -> u64 {
        if self.is_uncertain { 0 } else { self.seen.iter().map(|seen| seen.missing(self.version)).sum() }
    }

    /// Returns whether the hub's copy shows every change that was recorded.
    pub(super) fn matches(&self, message: &Message, text: &Text) -> bool {
        if message.id != self.id || message.version != self.version {
            return false;
        }
        if self.is_deleted {
            return message.body.is_none() && message.attachments.is_empty();
        }
        let reactions: usize = message.reactions.iter().map(|reaction| reaction.count).sum();
        message.body == Some(text.start_of(self.text_number, self.length))
            && reactions == self.reactors.len()
            && message.reply_count == self.replies
            && message.reply_to.is_some() == self.reply_to.is_some()
            && message.pinned_at.is_some() == self.is_pinned
            && message.streaming == self.is_streaming
            && message.attachments.len() == usize::from(self.has_file)
    }
}
