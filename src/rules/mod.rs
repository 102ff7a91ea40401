//! The rules of the chat: for each command, what it needs to know, whether it is allowed, and what it changes. Nothing
//! here does I/O.
//!
//! The writer takes queued commands as one batch, loads the rows that they want, applies them in order to a [`Draft`],
//! and saves the result in one transaction. A rule checks everything before it changes anything, so a refused command
//! leaves its batch untouched.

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
mod sizes;
mod wants;

pub use self::{
    any_command::{AnyCommand, WriteCommand},
    bans::{SetBan, banned_error, check_bans},
    blocks::SetBlock,
    conversations::{CreateConversation, UpdateConversation, check_conversation_metadata, direct_key},
    deletion::DeleteConversation,
    draft::Draft,
    erasure::{EraseMembership, EraseProfile, EraseReaction},
    inbox::{MarkRead, MarkUnread, UpdateMe},
    members::{AddMembers, AnnounceProfile, Join, RemoveMember, UpdateMember},
    messages::{
        AppendText, DeleteMessage, EditMessage, FinishStream, SendMessage, SetPin, SetReaction, StopStream, check_body,
        check_pins,
    },
    output::{CreatedOrFound, Output, OutputValue},
    permits::{MayType, MayUpload},
    policy::ChatPolicy,
    profiles::{ApplyClaims, PutProfile},
    projects::RemoveFromProject,
    reports::{FileReport, Reported},
    wants::Wants,
};

use crate::model::{Actor, ConversationId, Error, Result};

/// One kind of change that an actor can ask for, such as sending a message.
pub trait Command: Send + Sync + 'static {
    /// What the caller gets if the command succeeds.
    type Output: Send + 'static;

    /// Names the rows that `apply` reads. It is called again after each load, until it wants nothing more.
    fn wants(&self, actor: &Actor, wants: &mut Wants);

    /// Checks that the actor may do this, and then makes the change in `draft` and logs its events.
    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output>;

    /// Returns roughly the bytes that the command holds. The writer's queue is bounded by their sum.
    fn estimated_bytes(&self) -> usize {
        sizes::COMMAND_BYTES
    }

    /// Returns roughly how many rows it touches beyond those of a plain send. Rows and bytes together bound a batch,
    /// and a caller's share of the queue.
    fn extra_rows(&self) -> usize {
        0
    }

    /// Returns the conversation whose owners this command may change. A batch takes only one such command for each
    /// conversation, because what is loaded about its owners and their successors serves only one.
    fn changes_owners_of(&self) -> Option<ConversationId> {
        None
    }
}

/// Refuses a request whose list `field` has more than `limit` entries.
pub fn at_most<T>(field: &str, items: &[T], limit: usize) -> Result<()> {
    if items.len() > limit {
        return Err(Error::invalid(field, format_args!("more than {limit} entries")));
    }
    Ok(())
}
