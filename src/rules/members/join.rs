//! The commands by which users enter a group: an admin adds them, or they join a public one by themselves.
//! [`add_members`] does the work for both, and for a new conversation.

use super::{member_change, require_group};
use crate::{
    model::{
        Actor, Code, ConversationId, ConversationKind, Error, Event, MemberChange, Position, Result, Role, Timestamp,
        UserId, distinct, limits,
        state::{ConversationState, Membership},
    },
    rules::{
        Command, Draft, Wants, access, at_most,
        sizes::{COMMAND_BYTES, list_bytes},
    },
};
use serde::{Deserialize, Serialize};

/// Adds users to a group. Those who are members already are passed over.
#[derive(Serialize, Deserialize)]
pub struct AddMembers {
    pub conversation: ConversationId,
    pub users: Vec<UserId>,
}

impl Command for AddMembers {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.conversation(self.conversation, actor.user());
        wants.members(self.conversation, &self.users, limits::MEMBERS_PER_CALL);
        wants.blocks(actor, &self.users);
        for user in self.users.iter().take(limits::MEMBERS_PER_CALL) {
            wants.former_member(self.conversation, user);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let access = draft.access(self.conversation, actor)?;
        require_group(&access)?;
        access.require_admin("add members")?;
        access.require_unlocked()?;
        access.require_not_blocked_or_silenced()?;
        actor.require_backend_unless(draft.policy.clients_add_members, "add members here")?;
        actor.require_no_guest("add anyone")?;
        if self.users.is_empty() {
            return Err(Error::invalid("memberIds", "must name at least one user"));
        }
        at_most("memberIds", &self.users, limits::MEMBERS_PER_CALL)?;

        let non_members = self.users.iter().filter(|user| access.conversation.member(user).is_none());
        let joiners = distinct(non_members.cloned());
        require_space(access.conversation, joiners.len())?;
        draft.require_no_blocks(actor, &joiners)?;
        if joiners.is_empty() {
            return Ok(());
        }

        let now = draft.next_time();
        add_members(draft, self.conversation, joiners, Role::Owner, now)?;
        Ok(())
    }

    fn estimated_bytes(&self) -> usize {
        COMMAND_BYTES + list_bytes(&self.users)
    }

    fn extra_rows(&self) -> usize {
        self.users.len().min(limits::MEMBERS_PER_CALL)
    }
}

/// Makes the actor a member of a public or open group.
#[derive(Serialize, Deserialize)]
pub struct Join(pub ConversationId);

impl Command for Join {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.conversation(self.0, actor.user());
        if let Some(user) = actor.user() {
            wants.former_member(self.0, user);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let Self(id) = *self;
        let user = actor.require_user()?;
        let conversation = draft.state.conversation(id).ok_or_else(|| Code::NotFound.no_conversation())?;
        if conversation.member(user).is_some() {
            return Ok(());
        }
        // A stranger must not learn that a private conversation exists.
        if !conversation.controls.visibility.is_joinable() {
            return Err(Code::NotFound.no_conversation());
        }

        actor.require_no_guest("join a group")?;
        if draft.state.former_member_or_default(id, user).was_removed {
            return Err(Code::Forbidden.because("you were removed from this group, so an admin must add you"));
        }
        if !actor.is_backend() {
            access::require_unlocked(conversation)?;
        }
        access::require_open(conversation)?;
        require_space(conversation, 1)?;

        let now = draft.next_time();
        add_members(draft, id, vec![user.clone()], Role::Member, now)?;
        Ok(())
    }
}

fn require_space(conversation: &ConversationState, joiners: usize) -> Result<()> {
    if conversation.tally.member_count + joiners as i64 > limits::MEMBERS {
        return Err(Error::invalid("memberIds", format_args!("a group holds at most {} members", limits::MEMBERS)));
    }
    Ok(())
}

/// Makes members of `joiners`, with nothing unread. The first to enter an empty group gets `first_role`. Returns the
/// log position of the event that tells them of the conversation.
pub fn add_members(
    draft: &mut Draft,
    conversation: ConversationId,
    joiners: Vec<UserId>,
    first_role: Role,
    now: Timestamp,
) -> Result<Position> {
    let tally = draft.touch(conversation, now)?;
    let was_empty = tally.member_count == 0;
    tally.member_count += joiners.len() as i64;
    let tally = tally.clone();
    let is_direct = tally.kind == ConversationKind::Direct;

    let mut members = Vec::with_capacity(joiners.len());
    for (index, user) in joiners.iter().enumerate() {
        let is_first_in_group = was_empty && index == 0 && !is_direct;
        let peer = if is_direct { joiners.iter().find(|joiner| *joiner != user).cloned() } else { None };
        let joined_at = draft.next_time();
        // Joining must end neither a silence nor the pause of slow mode, from a time as a member or as a viewer.
        let former = draft.state.former_member_or_default(conversation, user);
        let member = Membership {
            role: if is_first_in_group { first_role } else { Role::Member },
            peer,
            read_seq: tally.last_seq,
            receipt_seq: tally.last_seq,
            seen: tally.counted,
            joined_at,
            updated_at: joined_at,
            silenced_until: former.silenced_until,
            sent_at: former.sent_at,
            // A direct conversation never has viewers, so a first message there need not be recorded.
            never_sent: former.never_sent && !is_direct,
            ..Membership::default()
        };
        if !was_empty {
            let change = member_change(conversation, user, &member);
            draft.log(Event::MemberAdded(MemberChange { member_count: Some(tally.member_count), ..change }));
        }
        members.push(member);
    }

    let joined_position = draft.log(Event::ConversationAdded {
        conversation,
        users: joiners.clone(),
        read_seq: tally.last_seq,
        active_at: tally.active_at.into(),
    });
    for (user, member) in joiners.into_iter().zip(members) {
        draft.put_member(conversation, &user, Some(Membership { joined_position, ..member }));
        draft.changes.named_users.insert(user);
    }
    Ok(joined_position)
}
