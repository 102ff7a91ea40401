//! The command by which the backend bans a user from the whole tenant, or lifts the ban.
//!
//! A ban goes through the log like any event, so that on every node the user gets no event that comes after it.

use super::{Command, Draft, Wants};
use crate::model::{Actor, Ban, Code, Error, Event, NewBan, Result, Timestamp, UserId, limits};
use serde::{Deserialize, Serialize};

/// Sets, replaces or lifts one user's ban.
#[derive(Serialize, Deserialize)]
pub struct SetBan {
    pub user: UserId,
    /// The new ban. `None` lifts the present one.
    pub ban: Option<NewBan>,
}

impl Command for SetBan {
    type Output = ();

    fn wants(&self, _: &Actor, _: &mut Wants) {}

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        actor.require_backend_itself("ban a user")?;
        let user = self.user.clone();
        let until = self.ban.as_ref().and_then(|ban| ban.until);
        if until.is_some_and(|until| until <= draft.wall_clock) {
            return Err(Error::invalid("until", "must lie in the future"));
        }

        let ban = self.ban.as_ref().map(|new| Ban {
            user_id: user.clone(),
            until,
            reason: new.reason.clone(),
            created_at: Some(draft.wall_clock),
        });
        let is_banned = ban.is_some();
        let ends_at = until.unwrap_or(Timestamp::MAX);
        draft.state.bans.insert(user.clone(), is_banned.then_some(ends_at));
        draft.changes.bans.insert(user.clone(), ban);
        draft.log(Event::BanUpdated { user, is_banned, until: until.map(Into::into) });
        Ok(())
    }
}

/// Returns the refusal for a user whose ban ends at `until`. [`Timestamp::MAX`] stands for a ban without an end.
pub fn banned_error(until: Timestamp) -> Error {
    match until {
        Timestamp::MAX => Code::Banned.because("this user is banned"),
        until => Code::Banned.because(format!("this user is banned until {}", until.format(0))),
    }
}

/// Refuses if `count` bans are more than a tenant may have.
pub fn check_bans(count: usize) -> Result<()> {
    if count > limits::BANS {
        return Err(Error::invalid("userId", format_args!("a tenant has at most {} bans", limits::BANS)));
    }
    Ok(())
}
