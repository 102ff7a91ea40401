//! A tenant's ordered log, once it is written: the feed brings it to the hub, and replay reads it back.

mod feed;
mod frames;
mod new_entries;
mod replay;
mod short_replays;
mod wire;

pub use self::{
    feed::Feed,
    frames::LogPager,
    new_entries::NewEntries,
    replay::Replay,
    short_replays::{Replayed, ShortReplay, replay_together},
    wire::seal as seal_batch,
};
