//! Delivers a tenant's events to the app's backend over HTTP, in the order of the log and at least once.
//!
//! Each webhook has one `dispatcher`, which works in rounds. A `round` posts the logged events, and `unread` adds the
//! `message.unread` events, which are not in the log.

mod dispatcher;
mod merged_unread;
mod round;
mod unread;

pub use dispatcher::WebhookDispatcher;
