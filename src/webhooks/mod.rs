//! Delivering the log to the app's backend over HTTP.

mod courier;
mod endpoint;
mod guard;
mod unread;

pub use self::{
    courier::Courier,
    endpoint::{Sender, generate_secret},
};
