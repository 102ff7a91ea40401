//! Lets a command name the rows that it will read, so that the writer can load them for a whole batch at once.
//!
//! Each method of [`Wants`] asks for one kind of row, and notes it only if it is not in memory yet. Commands are asked
//! again after each load, so one row can lead to the next: first a message, and then its conversation.

use crate::model::{
    Actor, AttachmentId, ConversationId, Message, MessageId, ProjectId, Role, Seq, UserId, limits,
    state::{ConversationKey, EarlierCount, Marker, MarkerSpan, Needs, ReactionKey, ReportKey, SendKey, State},
};
use foldhash::{HashMap, HashSet};
use std::hash::Hash;

/// The most messages that one batch counts in order to move read markers. A move that does not fit is counted outside
/// the writer.
pub(super) const MAX_COUNTED_PER_BATCH: u64 = 4096;
/// A read marker with more messages above it is counted by the database, which leaves the writer free meanwhile.
const MAX_COUNTED_IN_MEMORY: u64 = 256;
/// In a conversation of up to this many members, a change of an old message updates all their unread counts at once.
pub(super) const MAX_MEMBERS_RECOUNTED_AT_ONCE: i64 = 20;

/// Collects the rows that commands want to read and that are not loaded yet.
pub struct Wants<'a> {
    /// The rows that are loaded already.
    pub(super) state: &'a State,
    /// The rows that must still be loaded.
    needs: Needs,
    /// How much of [`MAX_COUNTED_PER_BATCH`] is used up.
    messages_counted: u64,
    misses: usize,
}

impl<'a> Wants<'a> {
    pub fn new(state: &'a State) -> Self {
        Self::adding_to(Needs::default(), state)
    }

    /// Goes on collecting into `needs`, which earlier commands have begun to fill.
    pub fn adding_to(needs: Needs, state: &'a State) -> Self {
        let yet_to_count: u64 = needs.markers.values().map(MarkerSpan::messages).sum();
        Self { state, needs, messages_counted: state.messages_counted + yet_to_count, misses: 0 }
    }

    /// Returns how often a missing row was wanted that can be loaded ahead of its batch. Earlier sends, reports,
    /// projects and counts of blocks cannot be, because the writer does not cache them, so they add no miss.
    pub fn misses(&self) -> usize {
        self.misses
    }

    pub fn into_needs(self) -> Needs {
        self.needs
    }

    /// Asks for the conversation and, if a user is given, for their membership. In a direct conversation it then asks
    /// for the blocks between them and the other party.
    pub(super) fn conversation(&mut self, id: ConversationId, user: Option<&UserId>) {
        let is_loaded = match self.state.conversations.get(&id) {
            Some(Some(conversation)) => user.is_none_or(|user| conversation.members.contains_key(user)),
            // The conversation is known not to exist.
            Some(None) => true,
            None => false,
        };
        if !is_loaded {
            self.needs.memberships.insert((id, user.cloned()));
            self.misses += 1;
            return;
        }

        if let Some(user) = user
            && let Some(member) = self.state.member(id, user)
            && let Some(peer) = &member.peer
        {
            self.blocks_between(user, peer);
        }
    }

    /// Asks for the conversation, and for the actor's rows in it as a member or as a viewer.
    pub(super) fn conversation_for(&mut self, id: ConversationId, actor: &Actor) {
        self.conversation(id, actor.user());
        if let Some(user) = actor.user() {
            self.viewer(id, user);
        }
    }

    /// Asks for what an open group keeps of `user`, unless they are known to be a member.
    pub(super) fn viewer(&mut self, id: ConversationId, user: &UserId) {
        if self.state.conversation(id).is_some_and(|group| group.is_open() && group.member(user).is_none()) {
            self.former_member(id, user);
        }
    }

    /// Asks for the memberships of the first `limit` users. The limit keeps a list that is too long, and will be
    /// refused, from loading many rows.
    pub(super) fn members<'u>(
        &mut self,
        id: ConversationId,
        users: impl IntoIterator<Item = &'u UserId>,
        limit: usize,
    ) {
        for user in users.into_iter().take(limit) {
            self.conversation(id, Some(user));
        }
    }

    /// Asks for the conversation's title and metadata.
    pub(super) fn details(&mut self, id: ConversationId) {
        self.misses += need_unless_loaded(&self.state.details, &mut self.needs.details, id);
    }

    /// Asks for the id of the conversation that has this unique key, if there is one.
    pub(super) fn conversation_with_key(&mut self, key: ConversationKey) {
        self.misses += need_unless_loaded(&self.state.keys, &mut self.needs.keys, key);
    }

    /// Asks for a message, and returns it once it is loaded.
    pub(super) fn message(&mut self, id: MessageId) -> Option<&'a Message> {
        self.misses += need_unless_loaded(&self.state.messages, &mut self.needs.messages, id);
        self.state.message(id).map(AsRef::as_ref)
    }

    /// Asks for a message, its conversation and the actor's rows there. Returns the message once it is loaded.
    pub fn message_for(&mut self, id: MessageId, actor: &Actor) -> Option<&'a Message> {
        let message = self.message(id)?;
        self.conversation_for(message.conversation_id, actor);
        Some(message)
    }

    /// If `message` is shown as its conversation's last, asks which one would be shown once it is deleted.
    pub(super) fn shown_before(&mut self, message: &Message) {
        let id = message.conversation_id;
        if self.state.conversation(id).is_some_and(|conversation| conversation.tally.shown_seq == message.seq) {
            self.misses += need_unless_loaded(&self.state.shown_before, &mut self.needs.shown_before, id);
        }
    }

    pub fn ban(&mut self, user: &UserId) {
        self.misses += need_unless_loaded(&self.state.bans, &mut self.needs.bans, user.clone());
    }

    /// Asks for the message that was sent before with the same `clientId`, if there is one.
    pub(super) fn earlier_send(&mut self, key: SendKey) {
        need_unless_loaded(&self.state.sent, &mut self.needs.sent, key);
    }

    /// Asks for the blocks between the actor and each of `others`.
    pub(super) fn blocks<'u>(&mut self, actor: &Actor, others: impl IntoIterator<Item = &'u UserId>) {
        let Some(user) = actor.user() else { return };
        for other in others.into_iter().take(limits::MEMBERS_PER_CALL) {
            self.blocks_between(user, other);
        }
    }

    fn blocks_between(&mut self, user: &UserId, other: &UserId) {
        let pair = (user.clone(), other.clone());
        self.misses += need_unless_loaded(&self.state.blocks, &mut self.needs.blocks, pair);
    }

    pub(super) fn block_count(&mut self, user: &UserId) {
        need_unless_loaded(&self.state.block_counts, &mut self.needs.block_counts, user.clone());
    }

    pub(super) fn reaction(&mut self, key: ReactionKey) {
        let are_all_loaded = self.state.whole_reactions.contains(&key.message);
        if !are_all_loaded {
            self.misses += need_unless_loaded(&self.state.reactions, &mut self.needs.reactions, key);
        }
    }

    pub(super) fn upload(&mut self, id: AttachmentId) {
        self.misses += need_unless_loaded(&self.state.uploads, &mut self.needs.uploads, id);
    }

    pub(super) fn project_owner(&mut self, id: ProjectId) {
        need_unless_loaded(&self.state.project_owners, &mut self.needs.projects, id);
    }

    pub(super) fn former_member(&mut self, id: ConversationId, user: &UserId) {
        self.misses +=
            need_unless_loaded(&self.state.former_members, &mut self.needs.former_members, (id, user.clone()));
    }

    pub(super) fn pin_count(&mut self, id: ConversationId) {
        self.misses += need_unless_loaded(&self.state.pins, &mut self.needs.pins, id);
    }

    pub(super) fn report(&mut self, key: ReportKey) {
        need_unless_loaded(&self.state.reports, &mut self.needs.reports, key);
    }

    pub(super) fn account(&mut self, user: &UserId) {
        self.misses += need_unless_loaded(&self.state.accounts, &mut self.needs.accounts, user.clone());
    }

    /// Asks for the actor's membership, and for what they would have unread with their read marker at `seq`.
    ///
    /// `earlier` is a count that was made outside the writer, and only needs bringing up to date. `would_move` is given
    /// the present marker, and says whether the command would move it at all.
    pub(super) fn unread_above(
        &mut self,
        id: ConversationId,
        seq: Seq,
        actor: &Actor,
        earlier: Option<EarlierCount>,
        would_move: impl FnOnce(Seq) -> bool,
    ) {
        self.conversation(id, actor.user());
        let Some(user) = actor.user() else { return };
        let Some(conversation) = self.state.conversation(id) else { return };

        let marker = Marker { conversation: id, user: user.clone(), seq };
        let last_seq = conversation.tally.last_seq;
        if seq >= last_seq || self.state.unread_above.contains_key(&marker) {
            return;
        }

        if let Some(earlier) = earlier {
            let to = earlier.last_seq.max(seq);
            let span = MarkerSpan { from: last_seq, to, known: earlier.above, known_at: Some(earlier.position) };
            self.needs.markers.insert(marker, span);
            self.misses += 1;
            return;
        }

        let moves = conversation.member(user).is_some_and(|member| would_move(member.read_seq));
        if !moves || self.state.count_in_memory(&marker, MAX_COUNTED_IN_MEMORY).is_some() {
            return;
        }
        let span = MarkerSpan::shortest(conversation, &marker);
        if self.messages_counted + span.messages() <= MAX_COUNTED_PER_BATCH {
            self.messages_counted += span.messages();
            self.needs.markers.insert(marker, span);
            self.misses += 1;
        }
    }

    /// If `user` is an owner of the group, asks who would own it in their place.
    pub(super) fn successors(&mut self, id: ConversationId, user: &UserId) {
        let is_owner = self.state.member(id, user).is_some_and(|member| member.role == Role::Owner);
        if is_owner && !self.state.successors.contains_key(&id) {
            self.needs.successors.insert(id);
            self.misses += 1;
        }
    }

    /// Asks for all members, if they are few enough to have their unread counts updated at once.
    pub(super) fn all_members_if_few(&mut self, id: ConversationId) {
        let Some(conversation) = self.state.conversation(id) else { return };
        let are_few = conversation.tally.member_count <= MAX_MEMBERS_RECOUNTED_AT_ONCE;
        if are_few && !conversation.has_all_members() && !self.state.all_members.contains(&id) {
            self.needs.all_members.insert(id);
            self.misses += 1;
        }
    }
}

/// Adds `key` to `needed`, unless it is in `loaded`. Returns the number of misses, which is 0 or 1.
fn need_unless_loaded<K: Eq + Hash, V>(loaded: &HashMap<K, V>, needed: &mut HashSet<K>, key: K) -> usize {
    if loaded.contains_key(&key) {
        return 0;
    }
    needed.insert(key);
    1
}
