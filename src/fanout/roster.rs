//! The index of who is connected to this node, which conversations they are in, and what they have unread.
//!
//! An event finds its recipients here, and moves their counts. Users and members refer to each other by their index
//! in a slab, so that delivering to a large group hashes nothing.

use super::{Delivery, Frame, local_user::LocalUser};
use crate::model::{
    Audience, Badge, CloseReason, ConversationId, Counts, Event, LargeGroups, LiveFrame, MergeableEvent, MessageChange,
    ReadState, Standing, Timestamp, UserId, limits,
};
use foldhash::HashMap;
use slab::Slab;
use std::collections::hash_map;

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

struct LocalConversation {
    active_at: Timestamp,
    members: Slab<LocalMember>,
    /// Counts the members who want each event. While it is 0, a crowd's join or reaction need not visit them all.
    wanting_each_event: usize,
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

    pub fn has_conversation(&self, conversation: ConversationId) -> bool {
        self.conversations.contains_key(&conversation)
    }

    pub fn is_member(&self, user: &UserId, conversation: ConversationId) -> bool {
        self.user_indexes.get(user).is_some_and(|&index| self.users[index].memberships.contains_key(&conversation))
    }

    /// Notes that one of the user's connections wants each event of large groups.
    pub fn note_wants_each_event(&mut self, user: &UserId) {
        let Some(&index) = self.user_indexes.get(user) else { return };
        let user = &mut self.users[index];
        if user.wants_each_event {
            return;
        }
        user.wants_each_event = true;
        for id in user.memberships.keys() {
            if let Some(conversation) = self.conversations.get_mut(id) {
                conversation.wanting_each_event += 1;
            }
        }
    }

    /// Adds a user with one badge for each of their conversations. Does nothing if the user is here already.
    pub fn add(&mut self, user: &UserId, badges: &[Badge]) {
        let hash_map::Entry::Vacant(vacancy) = self.user_indexes.entry(user.clone()) else { return };
        let unread_total = badges.iter().map(|badge| badge.standing.share_of_total()).sum();
        let index = self.users.insert(LocalUser::new(user.clone(), unread_total));
        vacancy.insert(index);
        for badge in badges {
            self.add_member(index, *badge);
        }
    }

    pub fn remove(&mut self, user: &UserId) {
        let Some(index) = self.user_indexes.remove(user) else { return };
        let Some(user) = self.users.try_remove(index) else { return };
        for (conversation, member) in user.memberships {
            self.remove_member(conversation, member, user.wants_each_event);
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
    pub fn apply(&mut self, Delivery { entry, frame, summary, .. }: &Delivery) {
        if let Event::ConversationAdded { conversation, users, read_seq, active_at } = &entry.event {
            let standing = Standing { read_seq: *read_seq, ..Standing::default() };
            let badge = Badge { conversation_id: *conversation, active_at: (*active_at).into(), standing };
            for user in users {
                if let Some(&index) = self.user_indexes.get(user) {
                    self.add_member(index, badge);
                }
            }
        }
        match entry.event.mergeable() {
            _ if frame.is_blank() => {}
            Some(event) if event.is_in_large_group && summary.is_some() => self.send_unmerged(&event, frame),
            _ => self.send_event(&entry.event, frame),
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

    /// Sends a summary to the members who asked for summaries.
    pub fn send_summary(&mut self, conversation: ConversationId, frame: &Frame) {
        let Some(conversation) = self.conversations.get(&conversation) else { return };
        for (_, member) in &conversation.members {
            self.users[member.user].send_if_chosen(frame, LargeGroups::Summary);
        }
    }

    /// Sends a join, a leave or a reaction in a large group to its own user, and to the members who want each event.
    fn send_unmerged(&mut self, event: &MergeableEvent, frame: &Frame) {
        let Some(conversation) = self.conversations.get(&event.key.conversation) else { return };
        if conversation.wanting_each_event > 0 {
            for (_, member) in &conversation.members {
                self.users[member.user].send_if_chosen(frame, LargeGroups::Events);
            }
        }
        if self.is_member(event.user, event.key.conversation)
            && let Some(user) = self.user_mut(event.user)
        {
            user.send_if_chosen(frame, LargeGroups::Summary);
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
        let wants_each_event = user.wants_each_event;
        if let Some(member) = user.memberships.remove(&conversation) {
            self.remove_member(conversation, member, wants_each_event);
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
        let new_conversation =
            || LocalConversation { active_at, members: Slab::with_capacity(2), wanting_each_event: 0 };
        let conversation = self.conversations.entry(conversation_id).or_insert_with(new_conversation);
        let LocalUser { memberships, wants_each_event, .. } = &mut self.users[user];
        if let hash_map::Entry::Vacant(vacancy) = memberships.entry(conversation_id) {
            vacancy.insert(conversation.members.insert(LocalMember { user, standing, has_unsent_counts: false }));
            conversation.wanting_each_event += usize::from(*wants_each_event);
        }
    }

    fn remove_member(&mut self, conversation: ConversationId, member: MemberIndex, wanted_each_event: bool) {
        let hash_map::Entry::Occupied(mut conversation) = self.conversations.entry(conversation) else { return };
        conversation.get_mut().members.try_remove(member);
        conversation.get_mut().wanting_each_event -= usize::from(wanted_each_event);
        if conversation.get().members.is_empty() {
            conversation.remove();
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
