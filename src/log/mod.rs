//! Reads a tenant's log, which is the ordered list of all its events, and turns its entries into frames for clients.
//!
//! The feed brings new entries to the connected clients. Replay gives a client the entries that it missed.

mod feed;
mod frames;
mod new_entries;
mod pager;
mod replay;
mod short_replays;
mod wire;

pub use self::{
    feed::Feed,
    new_entries::NewEntries,
    pager::LogPager,
    replay::Replay,
    short_replays::{Replayed, ShortReplay, replay_together},
    wire::encode_batch,
};
