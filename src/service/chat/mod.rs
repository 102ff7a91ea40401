//! The use cases of the chat, with one function for each. REST, sockets and polls all come through here. A function
//! that reads authorises the caller and asks the store. One that writes submits a command to the tenant's writer, whose
//! rules decide whether the caller may do it.

pub mod attachments;
pub mod blocks;
pub mod conversations;
pub mod devices;
pub mod events;
pub mod inbox;
pub mod listings;
pub mod members;
mod message_check;
pub mod messages;
mod paging;
pub mod participants;
pub mod pins;
pub mod polling;
pub mod presence;
pub mod projects;
pub mod public;
pub mod reactions;
pub mod reports;
pub mod search;
pub mod sending;
pub mod streams;
pub mod subscriptions;
pub mod unread;
mod upload_quotas;
pub mod uploads;
pub mod users;

pub use paging::{Page, Paging};
