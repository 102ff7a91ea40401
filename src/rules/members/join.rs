use super::{describe, require_group};
use crate::{
    model::{
        Actor, Code, ConversationId, ConversationKind, Error, Event, Position, Result, Role, Timestamp, UserId,
        Visibility, distinct, limits,
        state::{ConversationState, Membership},
    },
    rules::{Command, Draft, Wants, access, at_most},
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct AddMembers {
    pub conversation: ConversationId,
    pub users: Vec<UserId>,
}

impl Command for AddMembers {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.seat(self.conversation, actor.user());
        wants.seats(self.conversation, &self.users, limits::MEMBERS_PER_CALL);
        wants.blocks(actor, &self.users);
        self.users.iter().take(limits::MEMBERS_PER_CALL).for_each(|user| wants.absence(self.conversation, user));
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let access = draft.access(self.conversation, actor)?;
        require_group(&access)?;
        access.require_admin("add members")?;
        access.require_unlocked()?;
        access.require_heard()?;
        actor.require_backend_unless(draft.terms.clients_add_members, "add members here")?;
        actor.require_no_guest("add anyone")?;
        if self.users.is_empty() {
            return Err(Error::invalid("memberIds", "must name at least one user"));
        }
        at_most("memberIds", &self.users, limits::MEMBERS_PER_CALL)?;
        let joiners = distinct(self.users.iter().filter(|user| access.room.member(user).is_none()).cloned());
        require_space(access.room, joiners.len())?;
        draft.refuse_blocked(actor, &joiners)?;
        if joiners.is_empty() {
            return Ok(());
        }
        let now = draft.tick();
        admit(draft, self.conversation, joiners, Role::Owner, now).map(drop)
    }

    fn weight(&self) -> usize {
        weight(&self.users)
    }

    fn rows(&self) -> usize {
        self.users.len().min(limits::MEMBERS_PER_CALL)
    }
}

/// A user enters a public group.
#[derive(Serialize, Deserialize)]
pub struct Join(pub ConversationId);

impl Command for Join {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.seat(self.0, actor.user());
        actor.user().into_iter().for_each(|user| wants.absence(self.0, user));
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let user = actor.require_user()?;
        let is_visible =
            |room: &&ConversationState| room.controls.visibility == Visibility::Public || room.member(user).is_some();
        let room = draft.state.room(self.0).filter(is_visible).ok_or_else(|| Code::NotFound.no_conversation())?;
        if room.member(user).is_some() {
            return Ok(());
        }
        actor.require_no_guest("join a group")?;
        if draft.state.absence(self.0, user).was_removed {
            return Err(Code::Forbidden.because("you were removed from this group, so an admin must add you"));
        }
        if !actor.is_backend() {
            access::require_unlocked(room)?;
        }
        access::require_open(room)?;
        require_space(room, 1)?;
        let now = draft.tick();
        admit(draft, self.0, vec![user.clone()], Role::Member, now).map(drop)
    }
}

fn require_space(room: &ConversationState, joiners: usize) -> Result<()> {
    if room.tally.member_count + joiners as i64 > limits::MEMBERS {
        return Err(Error::invalid("memberIds", format_args!("a group holds at most {} members", limits::MEMBERS)));
    }
    Ok(())
}

pub fn weight(joiners: &[UserId]) -> usize {
    1024 + joiners.iter().map(|user| 32 + user.len()).sum::<usize>()
}

/// Makes members of `joiners`, with nothing unread. The first to enter an empty group gets `founder`.
pub fn admit(
    draft: &mut Draft,
    conversation: ConversationId,
    joiners: Vec<UserId>,
    founder: Role,
    now: Timestamp,
) -> Result<Position> {
    let tally = draft.touch(conversation, now)?;
    let was_empty = tally.member_count == 0;
    tally.member_count += joiners.len() as i64;
    let tally = tally.clone();
    let is_direct = tally.kind == ConversationKind::Direct;

    let mut members = Vec::with_capacity(joiners.len());
    for (index, user) in joiners.iter().enumerate() {
        let joined_at = draft.tick();
        let absence = draft.state.absence(conversation, user);
        let member = Membership {
            role: if was_empty && index == 0 && !is_direct { founder } else { Role::Member },
            peer: is_direct.then(|| joiners.iter().find(|other| *other != user).cloned()).flatten(),
            read_seq: tally.last_seq,
            receipt_seq: tally.last_seq,
            seen: tally.counted,
            joined_at,
            updated_at: joined_at,
            silenced_until: absence.silenced_until,
            sent_at: absence.sent_at,
            ..Membership::default()
        };
        if !was_empty {
            draft.log(Event::MemberAdded(describe(conversation, user, &member)));
        }
        members.push(member);
    }
    let users = joiners.clone();
    let read_seq = tally.last_seq;
    let active_at = tally.active_at.into();
    let joined_position = draft.log(Event::ConversationAdded { conversation, users, read_seq, active_at });
    for (user, member) in joiners.into_iter().zip(members) {
        draft.put_member(conversation, &user, Some(Membership { joined_position, ..member }));
        draft.changes.named_users.insert(user);
    }
    Ok(joined_position)
}
