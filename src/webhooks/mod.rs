//! Delivering the log to the app's backend over HTTP.

mod courier;

mod round;
mod unread;

pub use courier::WebhookDispatcher;
