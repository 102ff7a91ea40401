//! The use cases that only an app's backend or the hub's operator has, with one function for each. Those that take a
//! caller serve the REST API, and record what they change in the audit trail. Those that take a store serve the command
//! line.

pub mod audit;
pub mod bans;
pub mod deletion;
pub mod directory;
pub mod erasure;
pub mod keys;
pub mod message_check;
pub mod profiles;
pub mod push;
pub mod reports;
pub mod settings;
pub mod stats;
pub mod tenants;
mod user_data;
pub mod user_export;
pub mod webhooks;
