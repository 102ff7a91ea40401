//! The one error type of the crate. An [`Error`] is a [`Code`], which decides the HTTP status and the name that clients
//! see, and a sentence for the caller. Most are made as `Code::Forbidden.because("...")`.

use super::Position;
use serde::{Deserialize, Serialize};
use std::{borrow::Cow, fmt::Display, time::Duration};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A refusal or a failure. `detail` is shown to the caller.
#[derive(Debug, Clone, Serialize, Deserialize, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    pub code: Code,
    pub detail: Cow<'static, str>,
}

/// The kind of an error. Some kinds look alike to clients of `/v1`, and are told apart for the compatible APIs and for
/// the server itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Code {
    InvalidRequest,
    /// An id in the path is malformed.
    InvalidPath,
    /// The request is no JSON at all.
    Unreadable,
    Unauthenticated,
    Forbidden,
    Banned,
    /// One of two users has blocked the other.
    Blocked,
    /// An admin keeps this member from writing for a time.
    Silenced,
    /// The text holds a blocked word, or the tenant's message check has refused it.
    MessageRefused,
    NotFound,
    /// The conversation exists, but the caller is no member. `/v1` shows this exactly like `NotFound`.
    NotMember,
    MethodNotAllowed,
    ConversationClosed,
    /// A piece of a streamed message does not start where the text ends.
    OffsetMismatch,
    StreamStopped,
    Conflict,
    TooLarge,
    RangeNotSatisfiable,
    /// The caller must wait this long.
    RateLimited(Duration),
    MessagingDisabled,
    /// The outcome is unknown: the caller should try again.
    Unavailable,
    /// This node cannot read the log's entry at this position. Another node may be able to.
    BadEntry(Position),
    Internal,
}

impl Code {
    /// Returns the stable name that clients see, and the HTTP status.
    pub fn name_and_status(self) -> (&'static str, u16) {
        match self {
            Self::InvalidRequest | Self::InvalidPath | Self::Unreadable => ("INVALID_REQUEST", 400),
            Self::Unauthenticated => ("UNAUTHENTICATED", 401),
            Self::Forbidden | Self::Banned => ("FORBIDDEN", 403),
            Self::Blocked => ("BLOCKED", 403),
            Self::Silenced => ("SILENCED", 403),
            Self::MessageRefused => ("MESSAGE_REFUSED", 403),
            Self::NotFound | Self::NotMember => ("NOT_FOUND", 404),
            Self::MethodNotAllowed => ("METHOD_NOT_ALLOWED", 405),
            Self::ConversationClosed => ("CONVERSATION_CLOSED", 409),
            Self::OffsetMismatch => ("OFFSET_MISMATCH", 409),
            Self::StreamStopped => ("STREAM_STOPPED", 409),
            Self::Conflict => ("CONFLICT", 409),
            Self::RangeNotSatisfiable => ("RANGE_NOT_SATISFIABLE", 416),
            Self::TooLarge => ("TOO_LARGE", 413),
            Self::RateLimited(_) => ("RATE_LIMITED", 429),
            Self::MessagingDisabled => ("MESSAGING_DISABLED", 503),
            Self::Unavailable | Self::BadEntry(_) => ("UNAVAILABLE", 503),
            Self::Internal => ("INTERNAL", 500),
        }
    }

    /// Returns the whole seconds after which the same call may succeed, or `None` if waiting does not help.
    pub fn retry_after(self) -> Option<u64> {
        match self {
            Self::RateLimited(wait) => Some(wait.as_millis().div_ceil(1000).max(1) as u64),
            Self::MessagingDisabled => Some(5),
            Self::Unavailable | Self::BadEntry(_) => Some(1),
            _ => None,
        }
    }

    pub fn because(self, detail: impl Into<Cow<'static, str>>) -> Error {
        Error { code: self, detail: detail.into() }
    }

    pub fn no_conversation(self) -> Error {
        self.because("no such conversation")
    }

    pub fn no_message(self) -> Error {
        self.because("no such message")
    }
}

impl Error {
    pub fn invalid(field: &str, cause: impl Display) -> Self {
        Code::InvalidRequest.because(format!("{field}: {cause}"))
    }

    pub fn too_large(field: &str, limit: usize) -> Self {
        Code::TooLarge.because(format!("{field}: larger than {} KiB", limit / 1024))
    }

    /// Logs the cause and keeps it from the caller.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!(%cause, "internal error");
        Code::Internal.because("internal error; the server's log has the cause")
    }

    /// Turns "no such conversation" into "no such message", so that a caller who asks for a message of someone else's
    /// conversation does not learn that it exists.
    pub fn about_message(self) -> Self {
        if matches!(self.code, Code::NotFound | Code::NotMember) { self.code.no_message() } else { self }
    }

    pub fn bad_entry(position: Position, cause: &str) -> Self {
        Code::BadEntry(position).because(format!("this node cannot read log entry {}: {cause}", position.0))
    }

    pub fn unconfirmed() -> Self {
        Code::Unavailable.because("this write was not confirmed; it may or may not have been made")
    }

    pub fn shutting_down() -> Self {
        Code::Unavailable.because("this node is shutting down")
    }
}

/// Treats `NotFound` as success, for work on something that may be deleted meanwhile.
pub fn unless_deleted(outcome: Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.code == Code::NotFound => Ok(()),
        outcome => outcome,
    }
}
