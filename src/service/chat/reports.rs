//! Lets a user report a message or another user to the app's moderators.

use crate::{
    model::{Budget, Code, Error, NewReport, Report, Result},
    rules::{CreatedOrFound, FileReport, Reported},
    service::node::Caller,
};

/// Files the report, or returns the one that the caller has filed about the same thing before.
pub async fn file(
    caller: &Caller,
    NewReport { message_id, user_id, reason }: NewReport,
) -> Result<CreatedOrFound<Report>> {
    let reporter = caller.actor.require_user()?;
    if reason.trim().is_empty() {
        return Err(Error::invalid("reason", "must not be blank"));
    }

    let subject = match (message_id, user_id) {
        (Some(message), None) => Reported::Message(message),
        (None, Some(user)) => {
            let mut db = caller.reader().await?;
            // A guest only reads an open group, so seeing a sender there gives no right to report them.
            let as_viewer = !caller.actor.is_guest();
            let known = db.users_known_to(caller.tenant.key, reporter, std::slice::from_ref(&user), as_viewer).await?;
            let may_see_user = !known.is_empty();
            Reported::User(user, may_see_user)
        }
        _ => return Err(Error::invalid("messageId, userId", "give one of them")),
    };

    let command = FileReport { subject, reason };
    caller.spend_if_new(Budget::Reports, &command).await?;
    let CreatedOrFound { value: id, is_new } = caller.run(command).await?;

    let report = caller.ignoring_timeouts().reader().await?.report(caller.tenant.key, id).await?;
    let report = report.ok_or_else(|| Code::NotFound.no_message())?;
    Ok(CreatedOrFound { value: report, is_new })
}
