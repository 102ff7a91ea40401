//! One type for the results of all commands, so that the writer can queue, store and forward a result without knowing
//! its command. [`OutputValue`] converts between it and the type that each command returns.

use crate::model::{ConversationId, MemberChange, Message, Micros, ReportId, StreamState};
use serde::{Deserialize, Serialize};
use std::{convert::Infallible, sync::Arc};

/// The result of a command that is safe to repeat: what it created, or found to exist already.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct CreatedOrFound<T> {
    pub value: T,
    pub is_new: bool,
}

/// The result of any command. `M` is the form in which it holds a message. No other part may hold a user's text,
/// because an output is stored with only the message's id in place of `M`.
#[derive(Serialize, Deserialize)]
pub enum Output<M = Arc<Message>> {
    Done(()),
    Flag(bool),
    Time(Option<Micros>),
    Sent(CreatedOrFound<M>),
    Message(M),
    Stream(StreamState),
    Conversation(CreatedOrFound<ConversationId>),
    Member(MemberChange),
    Report(CreatedOrFound<ReportId>),
}

impl<M> Output<M> {
    pub fn message(&self) -> Option<&M> {
        match self {
            Self::Sent(CreatedOrFound { value: message, .. }) | Self::Message(message) => Some(message),
            _ => None,
        }
    }

    /// Returns a copy in which `convert` has replaced the message, if there is one.
    pub fn map_message<N>(&self, convert: impl FnOnce(&M) -> N) -> Output<N> {
        let Ok(output) = self.try_map_message(|message| Ok::<N, Infallible>(convert(message)));
        output
    }

    /// Works like [`Self::map_message`], for a conversion that may fail.
    pub fn try_map_message<N, E>(&self, convert: impl FnOnce(&M) -> Result<N, E>) -> Result<Output<N>, E> {
        Ok(match self {
            Self::Sent(CreatedOrFound { value, is_new }) => {
                Output::Sent(CreatedOrFound { value: convert(value)?, is_new: *is_new })
            }
            Self::Message(message) => Output::Message(convert(message)?),
            Self::Done(()) => Output::Done(()),
            Self::Flag(flag) => Output::Flag(*flag),
            Self::Time(time) => Output::Time(*time),
            Self::Stream(state) => Output::Stream(*state),
            Self::Conversation(made) => Output::Conversation(*made),
            Self::Member(change) => Output::Member(change.clone()),
            Self::Report(made) => Output::Report(*made),
        })
    }
}

/// A type that a command may give as its result.
pub trait OutputValue: Sized {
    fn into_output(self) -> Output;

    /// Returns `None` if the output is of another type.
    fn from_output(output: Output) -> Option<Self>;
}

/// Implements [`OutputValue`] for the type inside each variant of [`Output`].
macro_rules! output_values {
    ($($variant:ident($type:ty)),* $(,)?) => {$(
        impl OutputValue for $type {
            fn into_output(self) -> Output {
                Output::$variant(self)
            }

            fn from_output(output: Output) -> Option<Self> {
                if let Output::$variant(value) = output { Some(value) } else { None }
            }
        }
    )*};
}

output_values! {
    Done(()),
    Flag(bool),
    Time(Option<Micros>),
    Sent(CreatedOrFound<Arc<Message>>),
    Message(Arc<Message>),
    Stream(StreamState),
    Conversation(CreatedOrFound<ConversationId>),
    Member(MemberChange),
    Report(CreatedOrFound<ReportId>),
}
