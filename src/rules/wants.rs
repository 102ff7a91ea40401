use crate::model::{
    Actor, AttachmentId, ConversationId, Message, MessageId, ProjectId, Role, Seq, UserId, limits,
    state::{ConversationKey, EarlierCount, Marker, Needs, ReactionKey, ReportKey, SendKey, Span, State},
};
use foldhash::{HashMap, HashSet};
use std::hash::Hash;

/// The most messages that a batch counts for its markers. Any other marker is counted outside the writer.
pub(super) const COUNTED_AT_ONCE: u64 = 4096;
/// A marker with more messages above it is counted by the database, which leaves the writer free meanwhile.
const COUNTED_IN_MEMORY: u64 = 256;
/// A conversation of up to this many members has all their counts moved at once.
pub(super) const SMALL_ROOM: i64 = 20;

/// Collects what commands want to read and is not loaded yet.
pub struct Wants<'a> {
    pub(super) state: &'a State,
    needs: Needs,
    messages_counted: u64,
    misses: usize,
}

impl<'a> Wants<'a> {
    pub fn new(state: &'a State) -> Self {
        Self::adding_to(Needs::default(), state)
    }

    pub fn adding_to(needs: Needs, state: &'a State) -> Self {
        let messages_counted = state.messages_counted + needs.markers.values().map(Span::messages).sum::<u64>();
        Self { state, needs, messages_counted, misses: 0 }
    }

    /// How often something was wanted that can be loaded ahead of its batch. Repeated sends, reports, projects
    /// and counts of blocks cannot, because the writer does not remember them.
    pub fn misses(&self) -> usize {
        self.misses
    }

    pub fn into_needs(self) -> Needs {
        self.needs
    }

    /// The conversation, and `user`'s membership with the blocks between them and their peer.
    pub(super) fn seat(&mut self, id: ConversationId, user: Option<&UserId>) {
        let known = match self.state.rooms.get(&id) {
            Some(Some(room)) => user.is_none_or(|user| room.members.contains_key(user)),
            Some(None) => true,
            None => false,
        };
        if !known {
            self.needs.seats.insert((id, user.cloned()));
            self.misses += 1;
        } else if let Some(user) = user
            && let Some(peer) = self.state.room(id).and_then(|room| room.member(user)?.peer.as_ref())
        {
            self.blocks_between(user, peer);
        }
    }

    pub(super) fn seats<'u>(&mut self, id: ConversationId, users: impl IntoIterator<Item = &'u UserId>, limit: usize) {
        users.into_iter().take(limit).for_each(|user| self.seat(id, Some(user)));
    }

    pub(super) fn details(&mut self, id: ConversationId) {
        self.misses += unless_loaded(&self.state.details, &mut self.needs.details, id);
    }

    pub(super) fn key(&mut self, key: ConversationKey) {
        self.misses += unless_loaded(&self.state.keys, &mut self.needs.keys, key);
    }

    /// Gives the message once it is loaded.
    pub(super) fn message(&mut self, id: MessageId) -> Option<&'a Message> {
        self.misses += unless_loaded(&self.state.messages, &mut self.needs.messages, id);
        self.state.message(id).map(AsRef::as_ref)
    }

    /// The message, and the actor's seat in its conversation.
    pub fn message_for(&mut self, id: MessageId, actor: &Actor) -> Option<&'a Message> {
        let message = self.message(id)?;
        self.seat(message.conversation_id, actor.user());
        Some(message)
    }

    /// The message that would be shown in place of this one, if this is its conversation's last.
    pub(super) fn shown_before(&mut self, message: &Message) {
        let id = message.conversation_id;
        if self.state.room(id).is_some_and(|room| room.tally.shown_seq == message.seq) {
            self.misses += unless_loaded(&self.state.shown_before, &mut self.needs.shown_before, id);
        }
    }

    pub fn ban(&mut self, user: &UserId) {
        self.misses += unless_loaded(&self.state.bans, &mut self.needs.bans, user.clone());
    }

    pub(super) fn sent(&mut self, key: SendKey) {
        unless_loaded(&self.state.sent, &mut self.needs.sent, key);
    }

    pub(super) fn blocks<'u>(&mut self, actor: &Actor, others: impl IntoIterator<Item = &'u UserId>) {
        let Some(user) = actor.user() else { return };
        others.into_iter().take(limits::MEMBERS_PER_CALL).for_each(|other| self.blocks_between(user, other));
    }

    fn blocks_between(&mut self, user: &UserId, other: &UserId) {
        let pair = (user.clone(), other.clone());
        self.misses += unless_loaded(&self.state.blocks, &mut self.needs.blocks, pair);
    }

    pub(super) fn block_count(&mut self, user: &UserId) {
        unless_loaded(&self.state.block_counts, &mut self.needs.block_counts, user.clone());
    }

    pub(super) fn reaction(&mut self, key: ReactionKey) {
        if !self.state.whole_reactions.contains(&key.message) {
            self.misses += unless_loaded(&self.state.reactions, &mut self.needs.reactions, key);
        }
    }

    pub(super) fn upload(&mut self, id: AttachmentId) {
        self.misses += unless_loaded(&self.state.uploads, &mut self.needs.uploads, id);
    }

    pub(super) fn project(&mut self, id: ProjectId) {
        unless_loaded(&self.state.project_owners, &mut self.needs.projects, id);
    }

    pub(super) fn absence(&mut self, id: ConversationId, user: &UserId) {
        self.misses += unless_loaded(&self.state.absences, &mut self.needs.absences, (id, user.clone()));
    }

    pub(super) fn pins(&mut self, id: ConversationId) {
        self.misses += unless_loaded(&self.state.pins, &mut self.needs.pins, id);
    }

    pub(super) fn report(&mut self, key: ReportKey) {
        unless_loaded(&self.state.reports, &mut self.needs.reports, key);
    }

    pub(super) fn account(&mut self, user: &UserId) {
        self.misses += unless_loaded(&self.state.accounts, &mut self.needs.accounts, user.clone());
    }

    /// The actor's seat, and what they would have unread with their marker at `seq`, if it `moves` from where it is.
    pub(super) fn marker(
        &mut self,
        (conversation, seq): (ConversationId, Seq),
        actor: &Actor,
        earlier: Option<EarlierCount>,
        moves: impl FnOnce(Seq) -> bool,
    ) {
        self.seat(conversation, actor.user());
        let (Some(user), Some(room)) = (actor.user(), self.state.room(conversation)) else { return };
        let marker = Marker { conversation, user: user.clone(), seq };
        if seq >= room.tally.last_seq || self.state.unread_above.contains_key(&marker) {
            return;
        }
        if let Some(EarlierCount { above, last_seq, position }) = earlier {
            let span =
                Span { from: room.tally.last_seq, to: last_seq.max(seq), known: above, known_at: Some(position) };
            self.needs.markers.insert(marker, span);
            self.misses += 1;
        } else if room.member(user).is_some_and(|member| moves(member.read_seq))
            && self.state.count_in_memory(&marker, COUNTED_IN_MEMORY).is_none()
        {
            let span = Span::shortest(room, &marker);
            if self.messages_counted + span.messages() <= COUNTED_AT_ONCE {
                self.messages_counted += span.messages();
                self.needs.markers.insert(marker, span);
                self.misses += 1;
            }
        }
    }

    /// Who would own the group in place of `user`, if they are an owner.
    pub(super) fn successors(&mut self, id: ConversationId, user: &UserId) {
        let is_owner = self.state.room(id).and_then(|room| room.member(user)).is_some_and(|it| it.role == Role::Owner);
        if is_owner && !self.state.successors.contains_key(&id) {
            self.needs.successors.insert(id);
            self.misses += 1;
        }
    }

    /// All members, if they are few.
    pub(super) fn small_room(&mut self, id: ConversationId) {
        let Some(room) = self.state.room(id).filter(|room| room.tally.member_count <= SMALL_ROOM) else { return };
        if !room.is_whole() && !self.state.whole_rooms.contains(&id) {
            self.needs.whole_rooms.insert(id);
            self.misses += 1;
        }
    }
}

/// Gives the number of misses, which is 0 or 1.
fn unless_loaded<K: Eq + Hash, V>(loaded: &HashMap<K, V>, needed: &mut HashSet<K>, key: K) -> usize {
    if loaded.contains_key(&key) {
        return 0;
    }
    needed.insert(key);
    1
}
