//! Push notifications. The planner follows the log and queues rows; a lane for each service sends them.

mod courier;
mod lane;
mod notice;
mod places;
mod planner;
mod providers;

pub use self::{
    courier::PushDispatcher,
    notice::{Notification, Parcel},
    providers::{Providers, check_keys, webpush::public_key},
};
