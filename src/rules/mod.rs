//! The rules: what each command needs to know, whether it is allowed, and what it changes. No I/O.
//!
//! A rule checks everything before it changes anything, so a refused command leaves its batch untouched.

mod access;
mod any_command;
mod bans;
mod blocks;
mod conversations;
mod deletion;
mod draft;
mod erasure;
mod inbox;
mod members;
mod messages;
mod output;
mod permits;
mod policy;
mod profiles;
mod projects;
mod reports;
mod wants;

pub use self::{
    any_command::{AnyCommand, WriteCommand},
    bans::{SetBan, banned, check_bans},
    blocks::SetBlock,
    conversations::{CreateConversation, UpdateConversation, check_conversation_metadata, direct_key},
    deletion::Dissolve,
    draft::Draft,
    erasure::{ForgetUser, Withdraw, WithdrawReaction},
    inbox::{MarkRead, MarkUnread, UpdateMe},
    members::{AddMembers, Join, RemoveMember, ShowProfile, UpdateMember},
    messages::{
        AppendText, DeleteMessage, EditMessage, FinishStream, SendMessage, SetPin, SetReaction, StopStream, check_body,
        check_pins,
    },
    output::{Made, Output, OutputValue},
    permits::{MayType, MayUpload},
    policy::Terms,
    profiles::{ApplyClaims, PutProfile},
    projects::Unfile,
    reports::{FileReport, Reported},
    wants::Wants,
};

use crate::model::{Actor, ConversationId, Error, Result};

/// One kind of change.
pub trait Command: Send + Sync + 'static {
    type Output: Send + 'static;

    /// Names the state that `apply` reads. It is asked again after each load, until it wants nothing more.
    fn wants(&self, actor: &Actor, wants: &mut Wants);

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output>;

    /// Roughly the bytes that it holds. The queue is bounded by it.
    fn weight(&self) -> usize {
        1024
    }

    /// Roughly the rows that it touches beyond a plain send's. With its weight, they bound a batch and a
    /// caller's share of the queue.
    fn rows(&self) -> usize {
        0
    }

    /// A conversation whose owners it may change. What is loaded about them serves one such command in a batch.
    fn claim(&self) -> Option<ConversationId> {
        None
    }
}

pub fn at_most<T>(field: &str, items: &[T], limit: usize) -> Result<()> {
    if items.len() > limit { Err(Error::invalid(field, format_args!("more than {limit} entries"))) } else { Ok(()) }
}
