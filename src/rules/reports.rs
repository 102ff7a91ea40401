use super::{
    Command, Draft, Made, Wants,
    messages::{STORED_MESSAGE_ROWS, find_live},
};
use crate::model::{
    Actor, Code, Error, Event, MessageId, Note, Report, ReportId, ReportState, Result, UserId,
    state::{self, ReportKey},
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct FileReport {
    pub subject: Reported,
    pub reason: Note,
}

#[derive(Serialize, Deserialize)]
pub enum Reported {
    Message(MessageId),
    /// With whether the reporter may see them.
    User(UserId, bool),
}

impl FileReport {
    fn key(&self, reporter: &UserId, state: &state::State) -> Option<ReportKey> {
        let (user, message) = match &self.subject {
            Reported::Message(id) => (state.message(*id)?.sender_id.clone(), Some(*id)),
            Reported::User(user, _) => (Some(user.clone()), None),
        };
        Some(ReportKey { reporter: reporter.clone(), user, message })
    }
}

impl Command for FileReport {
    type Output = Made<ReportId>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        if let Reported::Message(id) = self.subject {
            wants.message_for(id, actor);
        }
        actor.user().and_then(|user| self.key(user, wants.state)).into_iter().for_each(|key| wants.report(key));
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Made<ReportId>> {
        let key = self.key(actor.require_user()?, draft.state).ok_or_else(|| Code::NotFound.no_message())?;
        if let Some(Some(earlier)) = draft.state.reports.get(&key) {
            return Ok(Made { value: earlier.id, is_new: false });
        }
        let message = match self.subject {
            Reported::Message(id) => Some(find_live(draft, id, actor)?.0),
            Reported::User(_, true) => None,
            Reported::User(_, false) => return Err(Code::NotFound.because("userId: no such user")),
        };
        if key.user.as_ref() == Some(&key.reporter) {
            return Err(Error::invalid(
                if message.is_some() { "messageId" } else { "userId" },
                "you cannot report yourself",
            ));
        }
        let report = Report {
            id: ReportId::generate(),
            reporter_id: Some(key.reporter.clone()),
            user_id: key.user.clone(),
            conversation_id: message.as_ref().map(|it| it.conversation_id),
            message_id: key.message,
            sent_at: message.as_ref().map(|it| it.created_at.min(draft.wall)),
            body: message.and_then(|it| it.body.clone()),
            reason: Some(self.reason.clone()),
            state: ReportState::Open,
            created_at: draft.tick(),
            decided_at: None,
        };
        draft.log(Event::ReportCreated { report: report.id });
        draft.state.reports.insert(key, Some(report.clone()));
        let id = report.id;
        draft.changes.new_reports.push(report);
        Ok(Made { value: id, is_new: true })
    }

    fn rows(&self) -> usize {
        STORED_MESSAGE_ROWS
    }
}
