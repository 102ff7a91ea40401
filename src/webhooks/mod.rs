//! Delivering the log to the app's backend over HTTP.

mod dispatcher;

mod round;
mod unread;

pub use dispatcher::WebhookDispatcher;
