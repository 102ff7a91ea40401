use super::{Command, Draft, Wants};
use crate::model::{Actor, Ban, Code, Error, Event, NewBan, Result, Timestamp, UserId, limits};
use serde::{Deserialize, Serialize};

/// It goes through the log, so that on every node the user gets no event that comes after it.
#[derive(Serialize, Deserialize)]
pub struct SetBan {
    pub user: UserId,
    /// `None` lifts it.
    pub ban: Option<NewBan>,
}

impl Command for SetBan {
    type Output = ();

    fn wants(&self, _: &Actor, _: &mut Wants) {}

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        actor.require_backend_itself("ban a user")?;
        let user = self.user.clone();
        let until = self.ban.as_ref().and_then(|ban| ban.until);
        if until.is_some_and(|until| until <= draft.wall) {
            return Err(Error::invalid("until", "must lie in the future"));
        }
        let ban = |new: &NewBan| Ban {
            user_id: user.clone(),
            until,
            reason: new.reason.clone(),
            created_at: Some(draft.wall),
        };
        let ends_at = self.ban.as_ref().map(|_| until.unwrap_or(Timestamp::MAX));
        draft.state.bans.insert(user.clone(), ends_at);
        draft.changes.bans.insert(user.clone(), self.ban.as_ref().map(ban));
        draft.log(Event::BanUpdated { user, is_banned: self.ban.is_some(), until: until.map(Into::into) });
        Ok(())
    }
}

/// The refusal for a user whose ban ends at `until`.
pub fn banned(until: Timestamp) -> Error {
    match until {
        Timestamp::MAX => Code::Banned.because("this user is banned"),
        until => Code::Banned.because(format!("this user is banned until {}", until.format(0))),
    }
}

pub fn check_bans(count: usize) -> Result<()> {
    if count > limits::BANS {
        return Err(Error::invalid("userId", format_args!("a tenant has at most {} bans", limits::BANS)));
    }
    Ok(())
}
