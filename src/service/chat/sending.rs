//! Sends messages, over REST or over a socket. If the tenant has a message check, which is an endpoint that may refuse
//! or rewrite a user's text, each message passes it on the way to the writer.

use super::{
    message_check::{self, Checker},
    messages::with_my_reactions,
};
use crate::{
    model::{ConversationId, Message, NewMessage, Result},
    rules::{CreatedOrFound, SendMessage},
    service::node::Caller,
};
use std::sync::Arc;
use tokio::sync::oneshot::{self, error::TryRecvError};

/// Sends a message. If its client id repeats that of an earlier one, that message is returned instead.
pub async fn send(
    caller: &Caller,
    conversation: ConversationId,
    message: NewMessage,
) -> Result<CreatedOrFound<Message>> {
    let mut command = SendMessage::new(conversation, message);
    if message_check::applies_to(caller) {
        command = Box::pin(apply_check(caller, command)).await?;
    }

    let sent = caller.run(command).await?;
    let message = with_my_reactions(caller, sent.value).await?;
    Ok(CreatedOrFound { value: message, is_new: sent.is_new })
}

/// Keeps one socket's sends in order. Their checks run side by side, but the sends reach the writer in the order of the
/// calls, because each waits for the one before it.
#[derive(Default)]
pub struct OrderedSends {
    /// This channel carries nothing. It closes once the last send that had to wait is queued with the writer or
    /// refused.
    last: Option<oneshot::Receiver<()>>,
}

impl OrderedSends {
    /// Sends a message, and calls `reply` with the outcome before the message is delivered.
    pub fn send(
        &mut self,
        caller: &Caller,
        conversation: ConversationId,
        message: NewMessage,
        reply: impl FnOnce(Result<CreatedOrFound<Arc<Message>>>) + Send + 'static,
    ) {
        let command = SendMessage::new(conversation, message);
        if let Some(last) = &mut self.last
            && last.try_recv() == Err(TryRecvError::Closed)
        {
            self.last = None;
        }
        if self.last.is_none() && !message_check::applies_to(caller) {
            caller.run_then(command, reply);
            return;
        }

        let (done_sender, done) = oneshot::channel();
        let previous = self.last.replace(done);
        let caller = caller.clone();
        tokio::spawn(async move {
            // This is dropped when the task ends, which lets the next send go on.
            let _done_sender = done_sender;
            let checked = apply_check(&caller, command).await;
            if let Some(previous) = previous {
                _ = previous.await;
            }

            // The caller may have been banned during the wait.
            let admitted = checked.and_then(|command| caller.check_admitted().map(|()| command));
            match admitted {
                Ok(command) => caller.run_then(command, reply),
                Err(error) => reply(Err(error)),
            }
        });
    }
}

/// Returns the command as the tenant's message check allows or rewrites it. A repeat of a stored message is not checked
/// again.
async fn apply_check(caller: &Caller, mut command: SendMessage) -> Result<SendMessage> {
    let Some(checker) = Checker::begin(caller).await? else { return Ok(command) };
    let CreatedOrFound { value: message, is_new } = caller.dry_run(&command).await?;
    if !is_new {
        return Ok(command);
    }

    match checker.check_message(&message, false).await {
        Ok(None) => {}
        Ok(Some(rewritten)) => command.replace_body(rewritten),
        Err(refusal) => {
            // An earlier try of this send may have been stored during the check, and then that is the answer.
            let is_stored = message.client_id.is_some() && !caller.dry_run(&command).await?.is_new;
            if !is_stored {
                return Err(refusal);
            }
        }
    }
    Ok(command)
}
