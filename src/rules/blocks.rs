//! The command by which a user blocks or unblocks another.
//!
//! A block in either direction makes their direct conversations read-only, and keeps each from adding the other to a
//! conversation. Both users are told of it.

use super::{Command, Draft, Wants};
use crate::model::{Actor, Blocks, Error, Event, Result, UserId, limits};
use serde::{Deserialize, Serialize};

/// Sets whether the actor blocks `other`. Setting what is set already changes nothing.
#[derive(Serialize, Deserialize)]
pub struct SetBlock {
    pub other: UserId,
    pub is_blocked: bool,
}

impl Command for SetBlock {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.blocks(actor, [&self.other]);
        // Only a user's own new block is held to the limit, so only that needs their count.
        if let Actor::User(user) = actor
            && self.is_blocked
        {
            wants.block_count(user);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let user = actor.require_user()?;
        let other = &self.other;
        if user == other {
            return Err(Error::invalid("userId", "you cannot block yourself"));
        }
        let old = draft.state.blocks_between(user, other);
        if old.is_blocked == self.is_blocked {
            return Ok(());
        }

        if let Some(count) = draft.state.block_counts.get_mut(user) {
            if self.is_blocked && !actor.is_backend() && *count >= limits::BLOCKS_PER_USER {
                let cause = format!("a user may block at most {} others", limits::BLOCKS_PER_USER);
                return Err(Error::invalid("blocks", cause));
            }
            *count += if self.is_blocked { 1 } else { -1 };
        }

        let blocks = Blocks { is_blocked: self.is_blocked, ..old };
        draft.state.set_blocks(user, other, blocks);
        draft.changes.blocks.insert((user.clone(), other.clone()));
        // The blocked user may never have signed in, and needs a profile to be listed.
        draft.changes.named_users.insert(other.clone());
        draft.log(Event::BlockUpdated { user: user.clone(), other: other.clone(), blocks });
        draft.log(Event::BlockUpdated { user: other.clone(), other: user.clone(), blocks: blocks.reversed() });
        Ok(())
    }
}
