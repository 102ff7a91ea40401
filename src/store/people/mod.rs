//! The queries about users: their profiles, names, bans and presence, and the data that they leave behind.

pub(super) mod bans;
pub(super) mod data;
pub(super) mod names;
pub(super) mod presence;
pub(super) mod users;
pub(super) mod viewing;
