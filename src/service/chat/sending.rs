use super::{
    message_check::{self, Check},
    messages::as_own,
};
use crate::{
    model::{ConversationId, Message, NewMessage, Result},
    rules::{Made, SendMessage},
    service::node::Caller,
};
use std::sync::Arc;
use tokio::sync::oneshot::{self, error::TryRecvError};

pub async fn send(caller: &Caller, conversation: ConversationId, message: NewMessage) -> Result<Made<Message>> {
    let mut command = SendMessage::new(conversation, message);
    if message_check::applies_to(caller) {
        command = Box::pin(checked(caller, command)).await?;
    }
    let Made { value, is_new } = caller.run(command).await?;
    Ok(Made { value: as_own(caller, value).await?, is_new })
}

/// A socket's sends. They are checked side by side, and reach the writer in the order of the calls.
#[derive(Default)]
pub struct Line {
    /// Closes once the last send that had to wait is queued.
    last: Option<oneshot::Receiver<()>>,
}

impl Line {
    /// Replies before the message is delivered.
    pub fn send(
        &mut self,
        caller: &Caller,
        conversation: ConversationId,
        message: NewMessage,
        reply: impl FnOnce(Result<Made<Arc<Message>>>) + Send + 'static,
    ) {
        let command = SendMessage::new(conversation, message);
        self.last.take_if(|last| last.try_recv() == Err(TryRecvError::Closed));
        if self.last.is_none() && !message_check::applies_to(caller) {
            return caller.run_then(command, reply);
        }
        let (_place, last) = oneshot::channel();
        let caller = caller.clone();
        let ahead = self.last.replace(last);
        tokio::spawn(async move {
            let _place = _place;
            let command = checked(&caller, command).await;
            if let Some(ahead) = ahead {
                _ = ahead.await;
            }
            match command.and_then(|command| caller.check_admitted().map(|()| command)) {
                Ok(command) => caller.run_then(command, reply),
                Err(error) => reply(Err(error)),
            }
        });
    }
}

async fn checked(caller: &Caller, mut command: SendMessage) -> Result<SendMessage> {
    let Some(check) = Check::begin(caller).await? else { return Ok(command) };
    let Made { value: message, is_new: true } = caller.rehearse(&command).await? else { return Ok(command) };
    match check.message(&message, false).await {
        Ok(body) => body.into_iter().for_each(|body| command.rewrite(body)),
        // An earlier try may have been stored meanwhile.
        Err(_) if message.client_id.is_some() && !caller.rehearse(&command).await?.is_new => {}
        Err(refusal) => return Err(refusal),
    }
    Ok(command)
}
