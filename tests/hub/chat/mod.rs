//! Tests of everyday chat over REST: conversations, members, messages, lists, search and unread counts.

pub mod blocks;
pub mod conversations;
pub mod inbox;
mod large;
pub mod members;
pub mod messages;
mod paging;
mod paid;
mod profiles;
pub mod projects;
mod search;
mod unread;
