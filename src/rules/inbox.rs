//! A member's own view of a conversation: read markers, archive, delete, pin, mute and tags.

use super::{Command, Draft, Wants, at_most, wants::COUNTED_AT_ONCE};
use crate::model::{
    Actor, Blocks, Code, ConversationId, Counts, Error, Event, InboxState, Me, MePatch, Micros, Result, Seq, UserId,
    distinct, limits,
    state::{EarlierCount, Marker, Membership, Tally},
};
use serde::{Deserialize, Serialize};

/// One member's state while a command works on it.
struct Own {
    conversation: ConversationId,
    user: UserId,
    tally: Tally,
    blocks: Blocks,
    before: Me,
    member: Membership,
}

impl Own {
    fn load(draft: &Draft, conversation: ConversationId, actor: &Actor) -> Result<Self> {
        let user = actor.require_user()?.clone();
        let access = draft.access(conversation, actor)?;
        let member = access.member.cloned().ok_or_else(|| Code::NotMember.no_conversation())?;
        let tally = access.room.tally.clone();
        let blocks = access.blocks;
        Ok(Self { conversation, user, before: member.me(&tally, blocks), tally, blocks, member })
    }

    /// Moves the private marker, and counts what is unread above it. False if the batch had no room for that count.
    fn move_marker(&mut self, draft: &Draft, seq: Seq) -> bool {
        let marker = Marker { conversation: self.conversation, user: self.user.clone(), seq };
        let Some(counts) = unread_above(draft, &marker) else { return false };
        self.member.read_seq = seq;
        self.member.seen = self.tally.counted - counts.count;
        self.member.mentions = counts.mentions;
        true
    }

    /// Saves the member, and tells their devices if their view changed.
    fn save_privately(self, draft: &mut Draft) {
        let me = self.member.me(&self.tally, self.blocks);
        if me != self.before {
            draft.log(Event::MeUpdated { conversation: self.conversation, user: self.user.clone(), me });
        }
        draft.put_member(self.conversation, &self.user, Some(self.member));
    }
}

fn unread_above(draft: &Draft, marker: &Marker) -> Option<Counts> {
    let Some(&at_start) = draft.state.unread_above.get(marker) else {
        return draft.state.count_in_memory(marker, COUNTED_AT_ONCE);
    };
    let changes = draft.changes.entries.iter().filter_map(|entry| entry.event.message_change());
    let changes = changes.filter(|change| change.conversation == marker.conversation);
    Some(changes.fold(at_start, |counts, change| counts + change.effect_on(&marker.user, marker.seq)))
}

#[derive(Serialize, Deserialize)]
pub struct MarkRead {
    pub conversation: ConversationId,
    /// The last message if `None`.
    pub seq: Option<Seq>,
    pub earlier: Option<EarlierCount>,
}

impl Command for MarkRead {
    /// The new `lastReadAt`. `None` asks for the command again, with an earlier count.
    type Output = Option<Micros>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        let seq = self.seq.unwrap_or(Seq::MAX);
        wants.marker((self.conversation, seq), actor, self.earlier, |read_seq| read_seq < seq);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output> {
        let mut own = Own::load(draft, self.conversation, actor)?;
        let seq = self.seq.unwrap_or(Seq::MAX).min(own.tally.last_seq);
        if seq > own.member.read_seq && !own.move_marker(draft, seq) {
            return Ok(None);
        }
        let now = draft.tick();
        own.member.last_read_at = Some(now);
        own.member.updated_at = now;
        if seq <= own.member.receipt_seq {
            own.save_privately(draft);
            return Ok(Some(now.into()));
        }
        own.member.receipt_seq = seq;
        let Own { conversation, user, tally, member, .. } = own;
        let private = tally.member_count > limits::RECEIPT_AUDIENCE;
        draft.log(Event::Read { conversation, user: user.clone(), seq, standing: member.standing(&tally), private });
        draft.put_member(conversation, &user, Some(member));
        Ok(Some(now.into()))
    }

    fn weight(&self) -> usize {
        256
    }
}

#[derive(Serialize, Deserialize)]
pub struct MarkUnread {
    pub conversation: ConversationId,
    /// The first message to be unread again.
    pub seq: Seq,
    pub earlier: Option<EarlierCount>,
}

impl Command for MarkUnread {
    /// When it took effect. `None` asks for the command again, with an earlier count.
    type Output = Option<Micros>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.marker((self.conversation, self.seq.plus(-1)), actor, self.earlier, |read_seq| self.seq <= read_seq);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output> {
        let mut own = Own::load(draft, self.conversation, actor)?;
        if !(Seq(1)..=own.tally.last_seq).contains(&self.seq) {
            return Err(Error::invalid("seq", format_args!("names no message; the last is {}", own.tally.last_seq.0)));
        }
        if self.seq <= own.member.read_seq {
            if !own.move_marker(draft, self.seq.plus(-1)) {
                return Ok(None);
            }
            // A badge must not count a conversation that the list hides.
            own.member.deleted_seq = None;
            own.save_privately(draft);
        }
        Ok(Some(draft.clock().into()))
    }
}

#[derive(Serialize, Deserialize)]
pub struct UpdateMe {
    pub conversation: ConversationId,
    pub patch: MePatch,
}

impl Command for UpdateMe {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.seat(self.conversation, actor.user());
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let mut own = Own::load(draft, self.conversation, actor)?;
        if let Some(tags) = &self.patch.tags {
            let tags = tags.as_deref().unwrap_or_default();
            at_most("tags", tags, limits::TAGS)?;
            own.member.tags = distinct(tags.iter().cloned());
        }
        if let Some(state) = self.patch.state {
            own.member.archived = state == InboxState::Archived;
            own.member.deleted_seq = (state == InboxState::Deleted).then_some(own.tally.last_seq);
            if state == InboxState::Deleted {
                own.move_marker(draft, own.tally.last_seq);
            }
        }
        own.member.pinned = self.patch.pinned.unwrap_or(own.member.pinned);
        own.member.muted = self.patch.muted.unwrap_or(own.member.muted);
        own.member.notify = self.patch.notify.unwrap_or(own.member.notify);
        own.save_privately(draft);
        Ok(())
    }

    fn weight(&self) -> usize {
        1024 + self.patch.tags.iter().flatten().flatten().map(|tag| 32 + tag.len()).sum::<usize>()
    }
}
