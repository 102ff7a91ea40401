//! Records who has taken part in a group, which decides who may read their profile.
//!
//! A viewer has no membership, so their first write gives them a [`FormerMember`] record. Erasure and export find their
//! messages through it. Their later writes change no row of theirs, except in slow mode.

use crate::{
    model::{
        ConversationId, Timestamp, UserId,
        state::{FormerMember, Membership},
    },
    rules::Draft,
};

/// Notes that a member or a viewer has sent a message. `pause_start` is set if slow mode applies to them.
pub fn record_send(draft: &mut Draft, id: ConversationId, user: &UserId, pause_start: Option<Timestamp>) {
    if let Some(member) = draft.state.member(id, user) {
        if member.never_sent || pause_start.is_some() {
            let member = Membership { never_sent: false, sent_at: pause_start.or(member.sent_at), ..member.clone() };
            draft.put_member(id, user, Some(member));
        }
    } else if let Some(old) = draft.state.viewer(id, user) {
        let new = FormerMember { never_sent: false, sent_at: pause_start.or(old.sent_at), ..old };
        record_viewer(draft, id, user, old, new);
    }
}

/// Notes that a viewer has reacted. A member's reaction needs no record.
pub fn record_reaction(draft: &mut Draft, id: ConversationId, user: &UserId) {
    if let Some(viewer) = draft.state.viewer(id, user) {
        record_viewer(draft, id, user, viewer, viewer);
    }
}

fn record_viewer(draft: &mut Draft, id: ConversationId, user: &UserId, old: FormerMember, new: FormerMember) {
    if old.only_viewed {
        // A user whose tokens hold no profile has no row of their own yet.
        draft.changes.named_users.insert(user.clone());
    }

    let new = FormerMember { only_viewed: false, ..new };
    if new != old {
        draft.put_former_member(id, user, new);
    }
}
