//! One type for all commands, so that a queue can hold them and one node can send them to another.

use crate::{
    model::{Actor, ConversationId, Result},
    rules::{self, Command, Draft, Output, OutputValue, Wants},
};
use serde::{Deserialize, Serialize};

/// A command that the writer takes. The others are only rehearsed.
pub trait WriteCommand: Command<Output: OutputValue> + Into<AnyCommand> {}

macro_rules! write_commands {
    ($($name:ident),* $(,)?) => {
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

            fn weight(&self) -> usize {
                match self {
                    $(Self::$name(command) => command.weight(),)*
                }
            }

            fn rows(&self) -> usize {
                match self {
                    $(Self::$name(command) => command.rows(),)*
                }
            }

            fn claim(&self) -> Option<ConversationId> {
                match self {
                    $(Self::$name(command) => command.claim(),)*
                }
            }
        }

        impl AnyCommand {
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
    Dissolve,
    EditMessage,
    FileReport,
    FinishStream,
    ForgetUser,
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
    ShowProfile,
    StopStream,
    Unfile,
    UpdateConversation,
    UpdateMe,
    UpdateMember,
    Withdraw,
    WithdrawReaction,
}
