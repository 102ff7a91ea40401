//! Delivers a tenant's events to the app's backend over HTTP, at least once and in order within each conversation.
//!
//! Each webhook has one `dispatcher`, which runs a `round` for each version of the webhook's row. A round makes two
//! `passes` over the log: one posts the `logged` events, and one posts `message.unread`, which `unread` works out. A
//! conversation that would hold up its pass is `deferred`, and catches up by itself. Every `request` first waits for
//! one of the webhook's `slots`.

mod deferred;
mod dispatcher;
mod entries;
mod leased;
mod logged;
mod merged_unread;
mod passes;
mod request;
mod round;
mod slots;
mod unread;

pub use self::{dispatcher::WebhookDispatcher, leased::LeasedWebhook};
