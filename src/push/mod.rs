//! Push notifications. The planner follows the log and queues rows; a lane for each service sends them.

mod admission;
mod dispatcher;
mod lane;
mod notification;
mod planner;
mod providers;

pub use self::{
    dispatcher::PushDispatcher,
    notification::{Notification, Parcel},
    providers::{Providers, check_keys, webpush::public_key},
};
