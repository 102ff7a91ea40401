//! Sends push notifications and badge counts to users' phones and browsers.
//!
//! Each tenant with devices has one `dispatcher`. Its `planner` follows the event log and queues pushes in the
//! database, and a `lane` for each push service sends them through the `providers`.

mod admission;
mod dispatcher;
mod entries;
mod lane;
mod notification;
mod planner;
mod providers;

pub use self::{
    dispatcher::PushDispatcher,
    notification::{Notification, OutgoingPush},
    providers::{Providers, check_subscription_keys, webpush::vapid_public_key},
};
