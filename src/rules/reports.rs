//! The command by which a user reports a message or another user to the moderators.
//!
//! A report keeps a copy of the message's text, so that it outlasts an edit or a deletion. Reporting the same thing
//! again returns the first report.

use super::{Command, CreatedOrFound, Draft, Wants, messages::find_undeleted, sizes::STORED_MESSAGE_ROWS};
use crate::model::{
    Actor, Code, Error, Event, MessageId, Note, Report, ReportId, ReportState, Result, UserId,
    state::{ReportKey, State},
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct FileReport {
    pub subject: Reported,
    pub reason: Note,
}

/// What a report is about.
#[derive(Serialize, Deserialize)]
pub enum Reported {
    Message(MessageId),
    /// A user, and whether the reporter may see them. One whom they may not see is treated as unknown.
    User(UserId, bool),
}

impl FileReport {
    /// Returns what makes this report unique, or `None` if its message is not loaded or does not exist.
    fn key(&self, reporter: &UserId, state: &State) -> Option<ReportKey> {
        let (user, message) = match &self.subject {
            Reported::Message(id) => (state.message(*id)?.sender_id.clone(), Some(*id)),
            Reported::User(user, _) => (Some(user.clone()), None),
        };
        Some(ReportKey { reporter: reporter.clone(), user, message })
    }
}

impl Command for FileReport {
    type Output = CreatedOrFound<ReportId>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        if let Reported::Message(id) = self.subject {
            wants.message_for(id, actor);
        }
        if let Some(reporter) = actor.user()
            && let Some(key) = self.key(reporter, wants.state)
        {
            wants.report(key);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<CreatedOrFound<ReportId>> {
        let reporter = actor.require_user()?;
        let key = self.key(reporter, draft.state).ok_or_else(|| Code::NotFound.no_message())?;
        if let Some(Some(earlier)) = draft.state.reports.get(&key) {
            return Ok(CreatedOrFound { value: earlier.id, is_new: false });
        }

        let message = match self.subject {
            Reported::Message(id) => {
                let (message, _) = find_undeleted(draft, id, actor)?;
                Some(message)
            }
            Reported::User(_, is_visible) if is_visible => None,
            Reported::User(..) => return Err(Code::NotFound.because("userId: no such user")),
        };
        if key.user.as_ref() == Some(&key.reporter) {
            let field = if message.is_some() { "messageId" } else { "userId" };
            return Err(Error::invalid(field, "you cannot report yourself"));
        }

        let id = ReportId::generate();
        let report = Report {
            id,
            reporter_id: Some(key.reporter.clone()),
            user_id: key.user.clone(),
            conversation_id: message.as_ref().map(|message| message.conversation_id),
            message_id: key.message,
            // A message's time comes from the tenant's clock, which may be ahead of the real one.
            sent_at: message.as_ref().map(|message| message.created_at.min(draft.wall_clock)),
            body: message.and_then(|message| message.body.clone()),
            reason: Some(self.reason.clone()),
            state: ReportState::Open,
            created_at: draft.next_time(),
            decided_at: None,
        };
        draft.log(Event::ReportCreated { report: id });
        draft.state.reports.insert(key, Some(report.clone()));
        draft.changes.new_reports.push(report);
        Ok(CreatedOrFound { value: id, is_new: true })
    }

    fn extra_rows(&self) -> usize {
        STORED_MESSAGE_ROWS
    }
}
