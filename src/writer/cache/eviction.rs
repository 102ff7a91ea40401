//! Removes rows from the writer's cache: those that hold for one batch only, those whose batch was not stored, and those
//! for which there is no more room.

use crate::model::{
    ConversationId, Message, MessageId,
    state::{Changes, ConversationState, State},
};
use foldhash::HashMap;
use std::{
    cmp::Reverse,
    hash::Hash,
    sync::{Arc, LazyLock},
};

/// Beyond this many rows other than messages, the cache keeps only the conversations that changed last.
const MOST_ENTRIES: usize = 100_000;
/// A conversation with more members here is forgotten, since each deleted message walks them all.
const MOST_MEMBERS: usize = 10_000;
/// Counting the entries walks them all, so it is done once for this much of commands' cost.
const COUNTED_EVERY: usize = 4 * 1024 * 1024;

/// The caches of a node's tenants divide this much room for messages evenly.
const NODE_MESSAGE_BYTES: usize = 128 * 1024 * 1024;
const LEAST_MESSAGE_BYTES: usize = 256 * 1024;
/// A message takes about this many bytes besides its text.
const MESSAGE_OVERHEAD: usize = 512;

/// Each cache holds a clone, so the count of references is the number of caches.
static CACHES: LazyLock<Arc<()>> = LazyLock::new(Arc::default);

/// Estimates of how much a cache has grown, which say when it is worth measuring.
pub struct Growth {
    uncounted_cost: usize,
    message_bytes: usize,
    most_message_bytes: usize,
    caches: Arc<()>,
}

impl Growth {
    pub fn new(most_message_bytes: usize) -> Self {
        Self { uncounted_cost: 0, message_bytes: 0, most_message_bytes, caches: CACHES.clone() }
    }

    fn room_for_messages(&self) -> usize {
        (NODE_MESSAGE_BYTES / Arc::strong_count(&self.caches)).max(LEAST_MESSAGE_BYTES).min(self.most_message_bytes)
    }
}

/// Tidies up after a stored batch of this `cost`. Returns true if it may have forgotten a row that a batch has changed.
pub fn after_storing(state: &mut State, size: &mut Growth, changes: &Changes, cost: usize) -> bool {
    end_batch(state);
    let mut has_forgotten = !changes.are_independent();
    if has_forgotten {
        // The database has worked out these changes, so the rules do not know the result.
        state.keys.clear();
        for &id in &changes.last_message_deleted {
            forget_conversation(state, id);
        }
    }
    for &id in &changes.tallies {
        if state.conversation(id).is_some_and(|room| room.members.len() > MOST_MEMBERS) {
            forget_conversation(state, id);
            has_forgotten = true;
        }
    }

    size.uncounted_cost += cost;
    if size.uncounted_cost > COUNTED_EVERY {
        size.uncounted_cost = 0;
        has_forgotten |= evict_entries(state, MOST_ENTRIES);
    }
    size.message_bytes += cost + std::mem::take(&mut state.bytes_loaded);
    if size.message_bytes > size.room_for_messages() {
        size.message_bytes = evict_messages(state, size.room_for_messages() / 2);
        has_forgotten = true;
    }
    has_forgotten
}

/// Forgets every row that a batch has changed, because the batch was not stored.
pub fn forget_changes(state: &mut State, changes: &Changes) {
    // It is taken apart in full, so that a new kind of change does not compile without its rule here.
    let Changes {
        tallies,
        members,
        member_counts,
        details,
        new_keys,
        deleted_conversations,
        new_messages,
        messages,
        message_extras,
        reactions,
        sent_uploads,
        blocks,
        bans,
        former_members,
        accounts,
        // These come with one of the changes above, or with none to the state.
        entries: _,
        new_conversations: _,
        removed_keys: _,
        removed_from_project: _,
        last_message_deleted: _,
        recounts: _,
        grown: _,
        stripped_of_reactions: _,
        dropped_attachments: _,
        pins: _,
        new_reports: _,
        named_users: _,
        receipts: _,
    } = changes;
    end_batch(state);
    let of_members = members.iter().chain(member_counts).map(|(id, _)| id);
    for &id in tallies.iter().chain(details).chain(of_members) {
        forget_conversation(state, id);
    }
    if !new_keys.is_empty() || !deleted_conversations.is_empty() {
        state.keys.clear();
    }
    let new = new_messages.iter().map(|(id, _)| id);
    for &id in new.chain(messages).chain(message_extras) {
        forget_message(state, id);
    }
    remove_all(&mut state.reactions, reactions);
    remove_all(&mut state.uploads, sent_uploads);
    remove_all(&mut state.bans, bans.keys());
    remove_all(&mut state.former_members, former_members);
    remove_all(&mut state.accounts, accounts);
    // Blocks are loaded in both directions at once, so they must be forgotten together.
    for (user, other) in blocks {
        state.blocks.remove(&(user.clone(), other.clone()));
        state.blocks.remove(&(other.clone(), user.clone()));
    }
}

fn remove_all<'a, K: Eq + Hash + 'a, V>(rows: &mut HashMap<K, V>, keys: impl IntoIterator<Item = &'a K>) {
    for key in keys {
        rows.remove(key);
    }
}

/// Drops all that holds for one batch only.
fn end_batch(state: &mut State) {
    state.sent.clear();
    state.reports.clear();
    state.project_owners.clear();
    state.block_counts.clear();
    state.unread_above.clear();
    state.successors.clear();
    state.all_members.clear();
    state.messages_counted = 0;
}

fn forget_conversation(state: &mut State, id: ConversationId) {
    state.conversations.remove(&id);
    state.details.remove(&id);
    state.shown_before.remove(&id);
    state.pins.remove(&id);
}

fn forget_message(state: &mut State, id: MessageId) {
    if let Some(Some(message)) = state.messages.remove(&id) {
        state.sent_here.remove(&(message.conversation_id, message.seq));
    }
    state.whole_reactions.remove(&id);
}

/// Keeps the messages that were sent or streamed to last, up to `limit` bytes, and returns their size.
fn evict_messages(state: &mut State, limit: usize) -> usize {
    let last_used = |message: &Message| message.appended_at.unwrap_or(message.created_at);
    let mut by_age: Vec<_> = state.messages.drain().filter_map(|(_, message)| message).collect();
    by_age.sort_by_cached_key(|message| Reverse(last_used(message)));
    let mut bytes = 0;
    for message in by_age {
        let size = MESSAGE_OVERHEAD + message.text_bytes();
        if bytes + size > limit {
            break;
        }
        bytes += size;
        state.messages.insert(message.id, Some(message));
    }
    state.sent_here.retain(|_, id| state.messages.contains_key(id));
    state.whole_reactions.retain(|id| state.messages.contains_key(id));
    state.reactions.retain(|key, _| state.messages.contains_key(&key.message));
    // Details can be as large as messages, and few commands want them.
    state.details.clear();
    bytes
}

/// Does nothing, and returns false, if there are at most `limit` entries. Otherwise it keeps half as many.
fn evict_entries(state: &mut State, limit: usize) -> bool {
    let size = |room: &Option<ConversationState>| 1 + room.as_ref().map_or(0, |room| room.members.len());
    let of_users = state.blocks.len() + state.bans.len() + state.accounts.len() + state.former_members.len();
    let others = state.keys.len() + state.uploads.len() + state.reactions.len();
    if state.conversations.values().map(size).sum::<usize>() + of_users + others <= limit {
        return false;
    }
    let mut old = std::mem::take(state);
    state.messages = old.messages;
    state.sent_here = old.sent_here;

    let mut by_age = Vec::from_iter(old.conversations);
    by_age.sort_unstable_by_key(|(_, room)| Reverse(room.as_ref().map(|room| room.tally.updated_at)));
    let mut kept = 0;
    for (id, room) in by_age {
        if kept + state.bans.len() + state.blocks.len() + size(&room) > limit / 2 {
            continue;
        }
        kept += size(&room);
        for (user, member) in room.iter().flat_map(ConversationState::loaded_members) {
            state.bans.extend(old.bans.remove_entry(user));
            if let Some(peer) = &member.peer {
                state.blocks.extend(old.blocks.remove_entry(&(user.clone(), peer.clone())));
                state.blocks.extend(old.blocks.remove_entry(&(peer.clone(), user.clone())));
            }
        }
        state.conversations.insert(id, room);
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Controls, ConversationKind, Timestamp, state::Tally};
    use foldhash::HashSet;

    fn room(time: i64, members: usize) -> Option<ConversationState> {
        let tally = Tally::empty(ConversationKind::Group, Timestamp(time));
        let members = (0..members).map(|number| (number.to_string().parse().unwrap(), None)).collect();
        Some(ConversationState { tally, controls: Controls::default(), members })
    }

    #[test]
    fn the_conversations_that_changed_longest_ago_are_forgotten() {
        let mut state = State::default();
        let ids = [(); 10].map(|()| ConversationId::generate());
        state.conversations.extend((0..).zip(ids).map(|(time, id)| (id, room(time, 0))));

        assert!(!evict_entries(&mut state, 10));
        assert_eq!(state.conversations.len(), 10);
        assert!(evict_entries(&mut state, 8));
        assert_eq!(state.conversations.into_keys().collect::<HashSet<_>>(), ids[6..].iter().copied().collect());
    }

    #[test]
    fn a_crowded_conversation_is_forgotten_after_its_batch() {
        let mut state = State::default();
        let [full, crowded] = [(); 2].map(|()| ConversationId::generate());
        state.conversations.extend([(full, room(0, MOST_MEMBERS)), (crowded, room(0, MOST_MEMBERS + 1))]);
        let changes = Changes { tallies: [full, crowded].into_iter().collect(), ..Changes::default() };

        assert!(after_storing(&mut state, &mut Growth::new(usize::MAX), &changes, 0));
        assert_eq!(Vec::from_iter(state.conversations.into_keys()), [full]);
    }
}
