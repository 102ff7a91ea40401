//! Asking the tenant's endpoint about a user's text, before the writer sees it. Each command is rehearsed first, so
//! the endpoint hears nothing that the rules refuse.

use crate::{
    metrics::METRICS,
    model::{
        Attachment, Code, ConversationId, Error, Label, Message, MessageCheck, MessageId, Metadata, OnFailure, Result,
        Timestamp, UserId, limits, named::named_enum,
    },
    outbound::{Answer, Failure},
    service::node::{Caller, Turn},
};
use serde::{Deserialize, Serialize};
use std::{str::FromStr, time::Duration};

const REASON_CHARS: usize = 500;

named_enum!(Subject { Message = "message", Title = "title", FileName = "fileName" });

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Question<'a> {
    subject: Subject,
    /// Null for the title of a conversation that is being created.
    conversation_id: Option<ConversationId>,
    sender_id: Option<&'a UserId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message_id: Option<MessageId>,
    body: &'a str,
    metadata: &'a Metadata,
    attachments: Vec<Attachment>,
}

#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "lowercase")]
enum Verdict {
    Allow,
    Rewrite { body: Option<serde_json::Value> },
    Refuse { reason: Option<serde_json::Value> },
}

/// A place among those who wait for the endpoint.
pub(super) struct Check<'a> {
    caller: &'a Caller,
    endpoint: MessageCheck,
    _turn: Turn,
}

pub(super) fn applies_to(caller: &Caller) -> bool {
    caller.actor.user().is_some() && caller.terms().check.is_some()
}

impl<'a> Check<'a> {
    /// `None` if this caller's text is not checked. A full line is 429 even without rate limits, and never lets
    /// text pass.
    pub async fn begin(caller: &'a Caller) -> Result<Option<Self>> {
        let Some(endpoint) = caller.terms().check.clone().filter(|_| caller.actor.user().is_some()) else {
            return Ok(None);
        };
        Ok(Some(Self { caller, endpoint, _turn: caller.tenant.shares.checks.take(&caller.actor, false).await? }))
    }

    /// Gives the body to store in its place, if any.
    pub async fn message(&self, message: &Message, is_edit: bool) -> Result<Option<String>> {
        let question = Question {
            message_id: is_edit.then_some(message.id),
            // No link works before the message is stored.
            attachments: message.attachments.iter().map(|it| Attachment { url: None, ..it.clone() }).collect(),
            ..self.question(
                Some(message.conversation_id),
                message.body.as_deref().unwrap_or_default(),
                &message.metadata,
            )
        };
        let may_be_blank = message.is_streaming() || !message.attachments.is_empty();
        match self.ask(question).await? {
            Some(body) if crate::rules::check_body(Some(&body), may_be_blank).is_err() => Err(unusable()),
            body => Ok(body),
        }
    }

    /// Rewrites it in place.
    pub async fn label(&self, subject: Subject, conversation: Option<ConversationId>, label: &mut Label) -> Result<()> {
        if let Some(text) =
            self.ask(Question { subject, ..self.question(conversation, label, &Metadata::default()) }).await?
        {
            *label = Label::from_str(&text).map_err(|_| unusable())?;
        }
        Ok(())
    }

    fn question(&self, conversation_id: Option<ConversationId>, body: &'a str, metadata: &'a Metadata) -> Question<'a> {
        let subject = Subject::Message;
        let sender_id = self.caller.actor.user();
        Question { subject, conversation_id, sender_id, message_id: None, body, metadata, attachments: Vec::new() }
    }

    async fn ask(&self, question: Question<'_>) -> Result<Option<String>> {
        match self.request(question).await {
            Ok(Verdict::Allow) => Ok(None),
            Ok(Verdict::Rewrite { body }) => {
                body.and_then(|it| Some(Some(it.as_str()?.to_owned()))).ok_or_else(unusable)
            }
            Ok(Verdict::Refuse { reason }) => {
                let reason = reason.as_ref().and_then(|it| it.as_str()).filter(|it| !it.trim().is_empty());
                let reason = reason.unwrap_or("this text is not allowed here");
                Err(Code::MessageRefused.because(reason.chars().take(REASON_CHARS).collect::<String>()))
            }
            // Without the answer, which may quote the message.
            Err(Failure { cause, .. }) => {
                METRICS.check_failures.inc();
                tracing::warn!(tenant = self.caller.tenant.id, "the message check failed: {cause}");
                match self.endpoint.on_failure {
                    OnFailure::Allow => Ok(None),
                    OnFailure::Refuse => {
                        Err(Code::Unavailable.because("the message check gave no verdict; nothing was stored"))
                    }
                }
            }
        }
    }

    async fn request(&self, data: Question<'_>) -> Result<Verdict, Failure> {
        let MessageCheck { url, secret, timeout_ms, .. } = &self.endpoint;
        let body = serde_json::json!({ "type": "message.check", "timestamp": Timestamp::now(), "data": data });
        let id = format!("msg_{}", uuid::Uuid::now_v7().simple());
        let request = self.caller.tenant.sender.signed(url, secret, &id, body.to_string().into())?;
        let answer = Answer::to(request, Duration::from_millis(*timeout_ms), limits::REQUEST_BYTES).await?;
        let body = answer.require_success()?.body;
        // Only a rewrite is ever this long.
        if body.len() == limits::REQUEST_BYTES && body.trim_ascii_start().starts_with(b"{") {
            return Ok(Verdict::Rewrite { body: None });
        }
        crate::json::parse(&body)
            .map_err(|_| String::from("its answer is no JSON object whose action is allow, rewrite or refuse").into())
    }
}

/// The endpoint has said that the text must not pass as it is.
fn unusable() -> Error {
    Code::MessageRefused.because("the message check rewrote this text to one that is blank or too long")
}
