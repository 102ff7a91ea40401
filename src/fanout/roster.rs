//! The index of who is connected to this node, which conversations they are in, and what they have unread.
//!
//! An event finds its recipients here, and moves their counts. Users and members refer to each other by their index
//! in a slab, so that delivering to a large group hashes nothing.

use super::{Delivery, Frame, Outbox, Transport};
use crate::model::{
    Audience, Badge, CloseReason, ConversationId, Counts, Cursor, Event, LiveFrame, MessageChange, MessageId,
    ReadState, Standing, Timestamp, UserId, limits,
};
use foldhash::HashMap;
use slab::Slab;
use std::{collections::hash_map, sync::Arc, time::Instant};

type UserIndex = usize;
type MemberIndex = usize;

#[derive(Default)]
pub struct Roster {
    users: Slab<LocalUser>,
    user_indexes: HashMap<UserId, UserIndex>,
    /// Holds the conversations that have at least one member in `users`.
    conversations: HashMap<ConversationId, LocalConversation>,
    unsent_counts: Vec<UnsentCounts>,
}

/// A user who is connected to this node, or who has polled it lately.
pub struct LocalUser {
    pub id: UserId,
    /// Holds one outbox for each of their sockets and waiting polls.
    pub outboxes: Vec<Arc<Outbox>>,
    memberships: HashMap<ConversationId, MemberIndex>,
    /// The unread total that they were last sent.
    unread_total: i64,
    /// A cursor after which they have had no event.
    pub quiet_since: Option<Cursor>,
    /// Until this time, their state is kept for their next poll.
    pub keep_until: Option<Instant>,
}

struct LocalConversation {
    active_at: Timestamp,
    members: Slab<LocalMember>,
}

struct LocalMember {
    user: UserIndex,
    standing: Standing,
    /// Whether the roster's `unsent_counts` lists this member already.
    has_unsent_counts: bool,
}

/// Names a member whose counts have moved since their clients were last sent them.
struct UnsentCounts {
    conversation: ConversationId,
    member: MemberIndex,
    last_sent: Standing,
}

impl Roster {
    pub fn len(&self) -> usize {
        self.users.len()
    }

    pub fn user_mut(&mut self, user: &UserId) -> Option<&mut LocalUser> {
        let index = *self.user_indexes.get(user)?;
        self.users.get_mut(index)
    }

    pub fn users(&self) -> impl Iterator<Item = &LocalUser> {
        self.users.iter().map(|(_, user)| user)
    }

    /// Adds a user with one badge for each of their conversations. Does nothing if the user is here already.
    pub fn add(&mut self, user: &UserId, badges: &[Badge]) {
        let hash_map::Entry::Vacant(vacancy) = self.user_indexes.entry(user.clone()) else { return };
        let index = self.users.insert(LocalUser {
            id: user.clone(),
            outboxes: Vec::with_capacity(1),
            memberships: HashMap::default(),
            unread_total: badges.iter().map(|badge| badge.standing.share_of_total()).sum(),
            quiet_since: None,
            keep_until: None,
        });
        vacancy.insert(index);
        for badge in badges {
            self.add_member(index, *badge);
        }
    }

    pub fn remove(&mut self, user: &UserId) {
        let Some(index) = self.user_indexes.remove(user) else { return };
        let Some(user) = self.users.try_remove(index) else { return };
        for (conversation, member) in user.memberships {
            self.remove_member(conversation, member);
        }
    }

    pub fn badges(&self, user: &UserId) -> impl Iterator<Item = Badge> {
        let user = self.user_indexes.get(user).map(|&index| &self.users[index]);
        let memberships = user.into_iter().flat_map(|user| &user.memberships);
        memberships.filter_map(|(&conversation_id, &member)| {
            let conversation = self.conversations.get(&conversation_id)?;
            let standing = conversation.members.get(member)?.standing;
            Some(Badge { conversation_id, active_at: conversation.active_at, standing })
        })
    }

    pub fn read_state(&self, user: &UserId, conversation: ConversationId) -> Option<ReadState> {
        let user = &self.users[*self.user_indexes.get(user)?];
        let index = *user.memberships.get(&conversation)?;
        let member = self.conversations.get(&conversation)?.members.get(index)?;
        Some(ReadState::new(member.standing, user.unread_total))
    }

    /// Sends an event to its audience, and moves their counts. Call [`Self::send_changed_counts`] after the last one.
    pub fn apply(&mut self, Delivery { entry, frame }: &Delivery) {
        if let Event::ConversationAdded { conversation, users, read_seq, active_at } = &entry.event {
            let standing = Standing { read_seq: *read_seq, ..Standing::default() };
            let badge = Badge { conversation_id: *conversation, active_at: (*active_at).into(), standing };
            for user in users {
                if let Some(&index) = self.user_indexes.get(user) {
                    self.add_member(index, badge);
                }
            }
        }
        if !frame.is_blank() {
            self.send_event(&entry.event, frame);
        }
        match &entry.event {
            Event::MessageNew(change) => self.recount(change, Some(entry.at)),
            Event::MessageUpdated(change) | Event::MessageDeleted(change) => self.recount(change, None),
            Event::Read { conversation, user, standing, .. } => self.set_standing(user, *conversation, *standing),
            Event::MeUpdated { conversation, user, me } => self.set_standing(user, *conversation, me.standing()),
            Event::ConversationRemoved { conversation, user } => self.end_membership(user, *conversation),
            Event::UserErased { user } | Event::BanUpdated { user, is_banned: true, .. } => self.disconnect(user),
            _ => {}
        }
    }

    /// Sends one `unread` frame for each member whose counts changed, however many events moved them.
    pub fn send_changed_counts(&mut self) {
        for UnsentCounts { conversation: conversation_id, member, last_sent } in self.unsent_counts.drain(..) {
            let Some(conversation) = self.conversations.get_mut(&conversation_id) else { continue };
            let Some(member) = conversation.members.get_mut(member) else { continue };
            member.has_unsent_counts = false;

            let standing = member.standing;
            let change_of_total = standing.share_of_total() - last_sent.share_of_total();
            if standing.counts == last_sent.counts && change_of_total == 0 {
                continue;
            }
            let user = &mut self.users[member.user];
            user.unread_total += change_of_total;
            user.send_to_sockets(&Frame::json(&LiveFrame::Unread {
                conversation_id,
                delta: standing.counts.count - last_sent.counts.count,
                count: standing.counts.count,
                mentions: standing.counts.mentions,
                total: user.unread_total,
            }));
        }
    }

    pub fn send_to_other_members(&self, conversation: ConversationId, sender: &UserId, frame: &Frame) {
        let Some(conversation) = self.conversations.get(&conversation) else { return };
        for (_, member) in &conversation.members {
            let user = &self.users[member.user];
            if user.id != *sender {
                user.send_to_sockets(frame);
            }
        }
    }

    fn send_event(&mut self, event: &Event, frame: &Frame) {
        let large_update = match event {
            Event::MessageUpdated(change) if frame.as_bytes().len() > limits::LARGE_MESSAGE_BYTES => {
                Some(change.message)
            }
            _ => None,
        };
        let users = match event.audience() {
            Audience::Nobody => return,
            Audience::Members(conversation) => {
                let Some(conversation) = self.conversations.get(&conversation) else { return };
                for (_, member) in &conversation.members {
                    self.users[member.user].send_event(frame, large_update);
                }
                return;
            }
            Audience::Joiners(_, users) => users,
            Audience::Member(_, user) | Audience::User(user) => std::slice::from_ref(user),
        };
        for user in users {
            if let Some(user) = self.user_mut(user) {
                user.send_event(frame, large_update);
            }
        }
    }

    /// Moves every local member's counts by a message that came, changed or went. Only a new one has `sent_at`.
    fn recount(&mut self, change: &MessageChange, sent_at: Option<Timestamp>) {
        let Some(conversation) = self.conversations.get_mut(&change.conversation) else { return };
        if let Some(sent_at) = sent_at {
            conversation.active_at = conversation.active_at.max(sent_at);
        }
        for (index, member) in &mut conversation.members {
            let effect = change.effect_on(&self.users[member.user].id, member.standing.read_seq);
            if effect == Counts::default() {
                continue;
            }
            let standing = Standing { counts: member.standing.counts + effect, ..member.standing };
            if let Some(last_sent) = member.move_to(standing) {
                self.unsent_counts.push(UnsentCounts { conversation: change.conversation, member: index, last_sent });
            }
        }
    }

    fn set_standing(&mut self, user: &UserId, conversation_id: ConversationId, standing: Standing) {
        let Some(user) = self.user_mut(user) else { return };
        let Some(&index) = user.memberships.get(&conversation_id) else { return };
        let Some(conversation) = self.conversations.get_mut(&conversation_id) else { return };
        let Some(member) = conversation.members.get_mut(index) else { return };
        if let Some(last_sent) = member.move_to(standing) {
            self.unsent_counts.push(UnsentCounts { conversation: conversation_id, member: index, last_sent });
        }
    }

    fn end_membership(&mut self, user: &UserId, conversation: ConversationId) {
        // The user's total must lose this conversation's messages while the member still exists to be told.
        self.set_standing(user, conversation, Standing::default());
        self.send_changed_counts();

        let Some(user) = self.user_mut(user) else { return };
        if let Some(member) = user.memberships.remove(&conversation) {
            self.remove_member(conversation, member);
        }
    }

    fn disconnect(&mut self, user: &UserId) {
        let Some(user) = self.user_mut(user) else { return };
        for outbox in &user.outboxes {
            // The check comes first, so that a waiting poll answers with the reason.
            outbox.ask_recheck();
            outbox.close(CloseReason::ShutOut);
        }
    }

    fn add_member(&mut self, user: UserIndex, Badge { conversation_id, active_at, standing }: Badge) {
        let new_conversation = || LocalConversation { active_at, members: Slab::with_capacity(2) };
        let conversation = self.conversations.entry(conversation_id).or_insert_with(new_conversation);
        let insert = || conversation.members.insert(LocalMember { user, standing, has_unsent_counts: false });
        self.users[user].memberships.entry(conversation_id).or_insert_with(insert);
    }

    fn remove_member(&mut self, conversation: ConversationId, member: MemberIndex) {
        let hash_map::Entry::Occupied(mut conversation) = self.conversations.entry(conversation) else { return };
        conversation.get_mut().members.try_remove(member);
        if conversation.get().members.is_empty() {
            conversation.remove();
        }
    }
}

impl LocalUser {
    pub fn is_connected(&self) -> bool {
        !self.outboxes.is_empty()
    }

    pub fn can_be_forgotten(&self, now: Instant) -> bool {
        !self.is_connected() && self.keep_until.is_none_or(|until| until < now)
    }

    /// Queues a logged event. If the frame repeats the whole of a large message, `large_update` names that message.
    fn send_event(&mut self, frame: &Frame, large_update: Option<MessageId>) {
        self.quiet_since = None;
        for outbox in &self.outboxes {
            match large_update {
                Some(message) => outbox.push_update(message, frame.clone()),
                None => outbox.push(frame.clone()),
            }
        }
    }

    /// Queues a frame that is not logged. Polls do not get those.
    fn send_to_sockets(&self, frame: &Frame) {
        for outbox in &self.outboxes {
            if outbox.transport == Transport::Socket {
                outbox.push(frame.clone());
            }
        }
    }
}

impl LocalMember {
    /// Returns the standing that the member's clients know, if this is the first change since they were sent it.
    fn move_to(&mut self, standing: Standing) -> Option<Standing> {
        let previous = self.standing;
        let is_first_change = !self.has_unsent_counts;
        self.standing = standing;
        self.has_unsent_counts = true;
        is_first_change.then_some(previous)
    }
}
