//! The commands for a member's own view of a conversation: read, unread, archive, delete, pin, mute and tags.
//!
//! A member has two positions in a conversation. The read marker (`read_seq`) is private, decides what is unread, and
//! may move back. The receipt (`receipt_seq`) is what the other members see, and only moves forward.

use super::{
    Command, Draft, Wants, at_most,
    sizes::{COMMAND_BYTES, list_bytes},
    wants::MAX_COUNTED_PER_BATCH,
};
use crate::model::{
    Actor, Blocks, Code, ConversationId, Counts, Error, Event, InboxState, Me, MePatch, Micros, Result, Seq, UserId,
    distinct, limits,
    state::{EarlierCount, Marker, Membership, Tally},
};
use serde::{Deserialize, Serialize};

/// Roughly the bytes that a queued [`MarkRead`] holds.
const MARK_READ_BYTES: usize = 256;

/// Moves the actor's read marker and receipt forward.
#[derive(Serialize, Deserialize)]
pub struct MarkRead {
    pub conversation: ConversationId,
    /// The last message that is read. `None` stands for the conversation's last.
    pub seq: Option<Seq>,
    /// What is unread above the new marker, if the caller has counted that outside the writer.
    pub earlier: Option<EarlierCount>,
}

impl Command for MarkRead {
    /// The new `lastReadAt`. `None` means that there were too many messages to count: the caller must count them, and
    /// send the command again with `earlier`.
    type Output = Option<Micros>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        let seq = self.seq.unwrap_or(Seq::MAX);
        wants.unread_above(self.conversation, seq, actor, self.earlier, |read_seq| read_seq < seq);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output> {
        let mut edit = MembershipEdit::begin(draft, self.conversation, actor)?;
        let seq = self.seq.unwrap_or(Seq::MAX).min(edit.tally.last_seq);
        if seq > edit.member.read_seq {
            let has_moved = edit.try_move_marker(draft, seq);
            if !has_moved {
                return Ok(None);
            }
        }

        let now = draft.next_time();
        edit.member.last_read_at = Some(now);
        edit.member.updated_at = now;
        if seq > edit.member.receipt_seq {
            edit.save_with_receipt(draft, seq);
        } else {
            edit.save_privately(draft);
        }
        Ok(Some(now.into()))
    }

    fn estimated_bytes(&self) -> usize {
        MARK_READ_BYTES
    }
}

/// Moves the actor's read marker back. Their receipt stays where it is.
#[derive(Serialize, Deserialize)]
pub struct MarkUnread {
    pub conversation: ConversationId,
    /// The first message to be unread again.
    pub seq: Seq,
    /// What is unread above the new marker, if the caller has counted that outside the writer.
    pub earlier: Option<EarlierCount>,
}

impl Command for MarkUnread {
    /// When it took effect. `None` asks for the command again with `earlier`, as for [`MarkRead`].
    type Output = Option<Micros>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.unread_above(self.conversation, self.seq.plus(-1), actor, self.earlier, |read_seq| self.seq <= read_seq);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output> {
        let mut edit = MembershipEdit::begin(draft, self.conversation, actor)?;
        if !(Seq(1)..=edit.tally.last_seq).contains(&self.seq) {
            return Err(Error::invalid("seq", format_args!("names no message; the last is {}", edit.tally.last_seq.0)));
        }

        if self.seq <= edit.member.read_seq {
            let has_moved = edit.try_move_marker(draft, self.seq.plus(-1));
            if !has_moved {
                return Ok(None);
            }
            // A badge must not count a conversation that the list hides, so a deleted one comes back.
            edit.member.deleted_seq = None;
            edit.save_privately(draft);
        }
        Ok(Some(draft.clock().into()))
    }
}

/// Changes how the actor keeps a conversation in their inbox.
#[derive(Serialize, Deserialize)]
pub struct UpdateMe {
    pub conversation: ConversationId,
    pub patch: MePatch,
}

impl Command for UpdateMe {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.conversation(self.conversation, actor.user());
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let mut edit = MembershipEdit::begin(draft, self.conversation, actor)?;
        if let Some(tags) = &self.patch.tags {
            let tags = tags.as_deref().unwrap_or_default();
            at_most("tags", tags, limits::TAGS)?;
            edit.member.tags = distinct(tags.iter().cloned());
        }

        if let Some(state) = self.patch.state {
            edit.member.archived = state == InboxState::Archived;
            edit.member.deleted_seq = (state == InboxState::Deleted).then_some(edit.tally.last_seq);
            if state == InboxState::Deleted {
                // A deleted conversation has nothing unread. A move to the end needs no count, so it cannot fail.
                edit.try_move_marker(draft, edit.tally.last_seq);
            }
        }

        edit.member.pinned = self.patch.pinned.unwrap_or(edit.member.pinned);
        edit.member.muted = self.patch.muted.unwrap_or(edit.member.muted);
        edit.member.notify = self.patch.notify.unwrap_or(edit.member.notify);
        edit.save_privately(draft);
        Ok(())
    }

    fn estimated_bytes(&self) -> usize {
        let tags = self.patch.tags.as_ref().and_then(Option::as_deref).unwrap_or_default();
        COMMAND_BYTES + list_bytes(tags)
    }
}

/// A copy of the actor's membership for a command to change. The batch sees nothing of it until it is saved.
struct MembershipEdit {
    conversation: ConversationId,
    user: UserId,
    /// The conversation's counters.
    tally: Tally,
    blocks: Blocks,
    /// The member's view before the command, which shows whether their devices must be told of a change.
    before: Me,
    member: Membership,
}

impl MembershipEdit {
    fn begin(draft: &Draft, conversation: ConversationId, actor: &Actor) -> Result<Self> {
        let user = actor.require_user()?.clone();
        let access = draft.access(conversation, actor)?;
        let member = access.member.cloned().ok_or_else(|| Code::NotMember.no_conversation())?;
        let tally = access.conversation.tally.clone();
        let blocks = access.blocks;
        let before = member.me(&tally, blocks);
        Ok(Self { conversation, user, tally, blocks, before, member })
    }

    /// Moves the read marker, and counts what is unread above it. Returns false, and changes nothing, if the batch had
    /// no room for that count.
    fn try_move_marker(&mut self, draft: &Draft, seq: Seq) -> bool {
        let marker = Marker { conversation: self.conversation, user: self.user.clone(), seq };
        let Some(unread) = unread_above(draft, &marker) else { return false };
        self.member.read_seq = seq;
        self.member.seen = self.tally.counted - unread.count;
        self.member.mentions = unread.mentions;
        true
    }

    /// Saves the membership, and tells only the member's own devices if their view changed.
    fn save_privately(self, draft: &mut Draft) {
        let me = self.member.me(&self.tally, self.blocks);
        if me != self.before {
            draft.log(Event::MeUpdated { conversation: self.conversation, user: self.user.clone(), me });
        }
        draft.put_member(self.conversation, &self.user, Some(self.member));
    }

    /// Saves the membership with its receipt at `seq`, and tells the other members too, unless they are very many.
    fn save_with_receipt(self, draft: &mut Draft, seq: Seq) {
        let Self { conversation, user, tally, mut member, .. } = self;
        member.receipt_seq = seq;
        let private = tally.member_count > limits::RECEIPT_AUDIENCE;
        draft.log(Event::Read { conversation, user: user.clone(), seq, standing: member.standing(&tally), private });
        draft.put_member(conversation, &user, Some(member));
    }
}

/// Returns what is unread above `marker`, or `None` if the database has not counted it and memory cannot.
fn unread_above(draft: &Draft, marker: &Marker) -> Option<Counts> {
    let Some(&at_start_of_batch) = draft.state.unread_above.get(marker) else {
        return draft.state.count_in_memory(marker, MAX_COUNTED_PER_BATCH);
    };

    // Earlier commands of this batch may have sent, changed or deleted messages since that count.
    let mut unread = at_start_of_batch;
    for entry in &draft.changes.entries {
        if let Some(change) = entry.event.message_change()
            && change.conversation == marker.conversation
        {
            unread = unread + change.effect_on(&marker.user, marker.seq);
        }
    }
    Some(unread)
}
