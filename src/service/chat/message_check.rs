//! Runs the tenant's message check: an endpoint of the app that may allow, rewrite or refuse a user's text before it is
//! stored. It is asked about messages, titles and file names. Whoever uses this module first makes a dry run of their
//! command, so that the endpoint sees nothing that the rules would refuse anyway.

use crate::{
    metrics::METRICS,
    model::{
        Attachment, Code, ConversationId, Error, Label, Message, MessageCheck, MessageId, Metadata, OnFailure, Result,
        Timestamp, UserId, limits, named::named_enum,
    },
    outbound::{BoundedResponse, RequestFailure},
    service::node::{Caller, Permits},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::{str::FromStr, time::Duration};

/// The endpoint's reason for a refusal is cut to this many characters before the user sees it.
const REASON_CHARS: usize = 500;

named_enum!(Subject { Message = "message", Title = "title", FileName = "fileName" });

/// The `data` of the request to the endpoint.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct CheckRequest<'a> {
    subject: Subject,
    /// This is null for the title of a conversation that is being created.
    conversation_id: Option<ConversationId>,
    sender_id: Option<&'a UserId>,
    /// Only an edit names its message.
    #[serde(skip_serializing_if = "Option::is_none")]
    message_id: Option<MessageId>,
    body: &'a str,
    metadata: &'a Metadata,
    attachments: Vec<Attachment>,
}

/// The endpoint's answer. Its fields take any JSON, so that a refusal or a rewrite with a malformed field does not
/// count as a failure, which might let the text pass.
#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "lowercase")]
enum Verdict {
    Allow,
    Rewrite { body: Option<Value> },
    Refuse { reason: Option<Value> },
}

/// One caller's use of the endpoint. It holds a place in their share of the checks under way until it is dropped.
pub(super) struct Checker<'a> {
    caller: &'a Caller,
    endpoint: MessageCheck,
    _permits: Permits,
}

/// Whether the caller's text is checked. What the backend writes in its own name never is.
pub(super) fn applies_to(caller: &Caller) -> bool {
    caller.actor.user().is_some() && caller.chat_policy().check.is_some()
}

impl<'a> Checker<'a> {
    /// Waits for a place among the checks under way. Returns `None` if this caller's text is not checked. Too long a
    /// wait ends in 429 even without rate limits, and never lets text pass unchecked.
    pub async fn begin(caller: &'a Caller) -> Result<Option<Self>> {
        if caller.actor.user().is_none() {
            return Ok(None);
        }
        let Some(endpoint) = caller.chat_policy().check.clone() else { return Ok(None) };

        let permits = caller.tenant.shares.checks.acquire(&caller.actor, false).await?;
        Ok(Some(Self { caller, endpoint, _permits: permits }))
    }

    /// Checks a message. Returns the body to store instead of its own, if the endpoint rewrote it.
    pub async fn check_message(&self, message: &Message, is_edit: bool) -> Result<Option<String>> {
        // No link works before the message is stored.
        let without_link = |attachment: &Attachment| Attachment { url: None, ..attachment.clone() };
        let question = CheckRequest {
            subject: Subject::Message,
            conversation_id: Some(message.conversation_id),
            sender_id: self.caller.actor.user(),
            message_id: is_edit.then_some(message.id),
            body: message.body.as_deref().unwrap_or_default(),
            metadata: &message.metadata,
            attachments: message.attachments.iter().map(without_link).collect(),
        };
        let Some(rewritten) = self.ask(question).await? else { return Ok(None) };

        let may_be_blank = message.is_streaming() || !message.attachments.is_empty();
        crate::rules::check_body(Some(&rewritten), may_be_blank).map_err(|_| unusable_rewrite())?;
        Ok(Some(rewritten))
    }

    /// Checks a title or a file name, and replaces `label` if the endpoint rewrote it.
    pub async fn check_label(
        &self,
        subject: Subject,
        conversation: Option<ConversationId>,
        label: &mut Label,
    ) -> Result<()> {
        let question = CheckRequest {
            subject,
            conversation_id: conversation,
            sender_id: self.caller.actor.user(),
            message_id: None,
            body: label,
            metadata: &Metadata::default(),
            attachments: Vec::new(),
        };
        if let Some(rewritten) = self.ask(question).await? {
            *label = Label::from_str(&rewritten).map_err(|_| unusable_rewrite())?;
        }
        Ok(())
    }

    /// Returns `None` if the text may pass as it is, the new text if it was rewritten, and an error if it is refused.
    async fn ask(&self, question: CheckRequest<'_>) -> Result<Option<String>> {
        match self.request(question).await {
            Ok(Verdict::Allow) => Ok(None),
            Ok(Verdict::Rewrite { body: Some(Value::String(body)) }) => Ok(Some(body)),
            Ok(Verdict::Rewrite { .. }) => Err(unusable_rewrite()),
            Ok(Verdict::Refuse { reason }) => Err(refusal(reason)),
            Err(RequestFailure { cause, .. }) => {
                METRICS.check_failures.inc();
                // The endpoint's answer is not logged, since it may quote the message.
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

    async fn request(&self, data: CheckRequest<'_>) -> Result<Verdict, RequestFailure> {
        let MessageCheck { url, secret, timeout_ms, .. } = &self.endpoint;
        let payload = serde_json::json!({ "type": "message.check", "timestamp": Timestamp::now(), "data": data });
        let id = format!("msg_{}", uuid::Uuid::now_v7().simple());
        let request = self.caller.tenant.sender.signed_post(url, secret, &id, payload.to_string().into())?;
        let answer = BoundedResponse::fetch(request, Duration::from_millis(*timeout_ms), limits::REQUEST_BYTES).await?;
        let body = answer.require_success()?.body;

        // Only a rewrite is ever so long that it is cut off, and then the original text must not pass.
        let is_cut_off = body.len() == limits::REQUEST_BYTES;
        if is_cut_off && body.trim_ascii_start().starts_with(b"{") {
            return Ok(Verdict::Rewrite { body: None });
        }
        crate::json::parse(&body)
            .map_err(|_| String::from("its answer is no JSON object whose action is allow, rewrite or refuse").into())
    }
}

fn refusal(reason: Option<Value>) -> Error {
    let given = reason.as_ref().and_then(Value::as_str).filter(|reason| !reason.trim().is_empty());
    let reason = given.unwrap_or("this text is not allowed here");
    Code::MessageRefused.because(reason.chars().take(REASON_CHARS).collect::<String>())
}

/// Refuses a text whose rewrite cannot be stored, since the endpoint has said that it must not pass as it is.
fn unusable_rewrite() -> Error {
    Code::MessageRefused.because("the message check rewrote this text to one that is blank or too long")
}
