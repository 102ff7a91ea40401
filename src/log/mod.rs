//! Reads a tenant's log, which is the ordered list of all its events, and turns its entries into frames for clients.
//!
//! The feed brings new entries to the connected clients. Replay gives a client the entries that it missed.

mod feed;
mod frames;
mod held_summaries;
mod merge;
mod new_entries;
mod pager;
mod replay;
mod short_replays;
mod subscriptions;
mod wire;

pub use self::{
    feed::Feed,
    held_summaries::held_summaries,
    merge::ReplayFrames,
    new_entries::NewEntries,
    pager::{LogPager, PAGE_ENTRIES},
    replay::Replay,
    short_replays::{Replayed, ShortReplay, replay_together},
    subscriptions::{SubscriptionRequest, SubscriptionStart, read_subscriptions},
    wire::encode_batch,
};
