//! Picks the frames of a replay for one user. If they asked for summaries, the joins and reactions of a large group
//! are merged, as they would have been live.

use crate::{
    fanout::{Delivery, Frame},
    model::{LargeGroups, Summary, SummaryKey, UserId},
};
use foldhash::HashMap;

#[derive(Default)]
pub struct ReplayFrames {
    pub frames: Vec<Frame>,
    /// How many of them are summaries.
    pub summaries: usize,
}

/// Returns the user's frames in order. Each summary stands in the place of the last event that it covers.
pub fn frames_for(user: &UserId, large_groups: LargeGroups, deliveries: &[&Delivery]) -> ReplayFrames {
    let mut last_index = HashMap::default();
    for (index, delivery) in deliveries.iter().enumerate() {
        if let Some((key, _)) = summary_in_place_of(delivery, user, large_groups) {
            last_index.insert(key, index);
        }
    }

    let mut frames = Vec::with_capacity(deliveries.len());
    for (index, delivery) in deliveries.iter().enumerate() {
        match summary_in_place_of(delivery, user, large_groups) {
            Some((key, summary)) if last_index.get(&key) == Some(&index) => {
                frames.push(Frame::json(&summary.frame(key.conversation, delivery.entry.cursor)));
            }
            None if !delivery.frame.is_blank() => frames.push(delivery.frame.clone()),
            _ => {}
        }
    }
    ReplayFrames { frames, summaries: last_index.len() }
}

fn summary_in_place_of<'a>(
    delivery: &'a Delivery,
    user: &UserId,
    large_groups: LargeGroups,
) -> Option<(SummaryKey, &'a Summary)> {
    let event = delivery.entry.event.mergeable()?;
    let summary = delivery.summary.as_ref()?;
    event.is_merged_for(user, large_groups).then_some((event.key, summary))
}
