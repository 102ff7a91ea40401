//! One type for all commands, so that a queue can hold them and one node can send them to another. A new command must
//! be added to the list at the end of this file.

use crate::{
    model::{Actor, ConversationId, Result},
    rules::{self, Command, Draft, Output, OutputValue, Wants},
};
use serde::{Deserialize, Serialize};

/// A command that the writer can queue and save. Any other command is only a check, and is run without saving.
pub trait WriteCommand: Command<Output: OutputValue> + Into<AnyCommand> {}

/// Declares [`AnyCommand`] with a variant for each listed command, and passes every method of [`Command`] on to the
/// command inside.
macro_rules! write_commands {
    ($($name:ident),* $(,)?) => {
        /// Any one of the commands. Each is boxed, so that small ones do not take the room of the largest.
        #[derive(Serialize, Deserialize)]
        pub enum AnyCommand {
            $($name(Box<rules::$name>),)*
        }

        $(
            impl WriteCommand for rules::$name {}

            impl From<rules::$name> for AnyCommand {
                fn from(command: rules::$name) -> Self {
                    Self::$name(Box::new(command))
                }
            }
        )*

        impl Command for AnyCommand {
            type Output = Output;

            fn wants(&self, actor: &Actor, wants: &mut Wants) {
                match self {
                    $(Self::$name(command) => command.wants(actor, wants),)*
                }
            }

            fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Output> {
                match self {
                    $(Self::$name(command) => command.apply(actor, draft).map(OutputValue::into_output),)*
                }
            }

            fn estimated_bytes(&self) -> usize {
                match self {
                    $(Self::$name(command) => command.estimated_bytes(),)*
                }
            }

            fn extra_rows(&self) -> usize {
                match self {
                    $(Self::$name(command) => command.extra_rows(),)*
                }
            }

            fn changes_owners_of(&self) -> Option<ConversationId> {
                match self {
                    $(Self::$name(command) => command.changes_owners_of(),)*
                }
            }
        }

        impl AnyCommand {
            /// The names of all commands, by which the simulation checks that it has tried each.
            #[cfg(test)]
            pub const NAMES: &[&str] = &[$(stringify!($name)),*];
        }
    };
}

write_commands! {
    AddMembers,
    AppendText,
    ApplyClaims,
    CreateConversation,
    DeleteMessage,
    DeleteConversation,
    EditMessage,
    FileReport,
    FinishStream,
    EraseProfile,
    Join,
    MarkRead,
    MarkUnread,
    PutProfile,
    RemoveMember,
    SendMessage,
    SetBan,
    SetBlock,
    SetPin,
    SetReaction,
    AnnounceProfile,
    StopStream,
    RemoveFromProject,
    UpdateConversation,
    UpdateMe,
    UpdateMember,
    EraseMembership,
    EraseReaction,
}
