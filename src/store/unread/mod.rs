//! The queries that count unread messages, and that find who should be notified of one.

pub(super) mod badges;
pub(super) mod markers;
pub(super) mod notices;
pub(super) mod recounts;
