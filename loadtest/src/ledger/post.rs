//! What the hub must hold of one message.

use super::{Extra, Sequence};
use crate::{
    frame::Message,
    text::{PIECE_BYTES, Text},
};

#[derive(Clone, Copy)]
pub struct PostKey {
    pub conversation: usize,
    pub seq: u64,
}

/// Each of these raises a message's version by one, and causes one event.
#[derive(Clone, Copy)]
pub enum Change {
    /// Adds this user's reaction, or removes it if it is there.
    ToggleReaction(usize),
    TogglePin,
    /// The number of the new body.
    Edit(u64),
    Delete,
    AddReply,
    RemoveReply,
    Append {
        is_last: bool,
    },
}

/// A change is booked when it is asked for, so a post is ahead of the hub until that change's events have arrived.
pub struct Post {
    pub id: String,
    /// The number of its send.
    pub number: u64,
    pub sender: usize,
    pub reply_to: Option<PostKey>,
    pub reactors: Vec<usize>,
    pub is_pinned: bool,
    pub is_deleted: bool,
    pub is_streaming: bool,
    /// The length of its body.
    pub length: usize,
    /// The number from which its body follows.
    text_number: u64,
    has_file: bool,
    replies: u64,
    pub(super) version: u64,
    /// The versions that have reached each member, in the order of the conversation's members.
    pub(super) seen: Vec<Sequence>,
    /// A change of it has failed, so what the hub holds is unknown.
    pub(super) is_in_doubt: bool,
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
            is_in_doubt: false,
        }
    }

    pub(super) fn apply(&mut self, change: Change, body_bytes: usize) {
        self.version += 1;
        match change {
            Change::ToggleReaction(user) if self.reactors.contains(&user) => self.reactors.retain(|&it| it != user),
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

    /// Copies of its changes that have not arrived.
    pub(super) fn missing(&self) -> u64 {
        if self.is_in_doubt { 0 } else { self.seen.iter().map(|seen| seen.missing(self.version)).sum() }
    }

    /// Whether the hub's copy shows every change that was booked.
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
