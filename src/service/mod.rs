//! One function for each use: it authorises the caller, then reads the store or submits a command.
//! REST, sockets and polls all come through here.

pub mod blocks;
mod caller;
mod capacity;
pub mod conversations;
pub mod events;
mod identity;
pub mod inbox;
mod limiter;
pub mod listings;
pub mod members;
pub mod messages;
mod node;
mod paging;
pub mod projects;
pub mod search;
pub mod settings;
mod tenant;
pub mod tenants;
pub mod unread;
mod upkeep;
pub mod users;
mod window;

pub use self::{
    caller::Caller,
    identity::Credentials,
    node::{Node, open_store},
    paging::{Page, Paging},
};
