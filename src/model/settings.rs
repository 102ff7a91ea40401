use super::{Actor, Error, Result, nullable};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A tenant's switches.
#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Settings {
    /// While off, users get 503 and the backend still works.
    pub messaging_enabled: bool,
    pub guests_enabled: bool,
    pub clients_create_conversations: bool,
    pub clients_send_messages: bool,
    /// Whether the platform chat API shows other people's addresses.
    pub share_emails: bool,
    /// Messages older than this are deleted. Null keeps them for ever.
    #[schema(required)]
    pub retention_seconds: Option<i64>,
}

impl Settings {
    pub fn require_may_send(&self, actor: &Actor) -> Result<()> {
        if self.clients_send_messages { Ok(()) } else { actor.require_backend("send messages here") }
    }
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SettingsPatch {
    pub messaging_enabled: Option<bool>,
    pub guests_enabled: Option<bool>,
    pub clients_create_conversations: Option<bool>,
    pub clients_send_messages: Option<bool>,
    pub share_emails: Option<bool>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1, maximum = 3155760000_i64)]
    pub retention_seconds: Option<Option<i64>>,
}

impl SettingsPatch {
    pub fn check(&self) -> Result<()> {
        const CENTURY: i64 = 3_155_760_000;
        match self.retention_seconds.flatten() {
            None | Some(1..=CENTURY) => Ok(()),
            Some(_) => Err(Error::invalid("retentionSeconds", format_args!("must be 1 to {CENTURY}, or null"))),
        }
    }

    pub fn apply_to(&self, settings: &mut Settings) -> Result<()> {
        self.check()?;
        settings.retention_seconds = self.retention_seconds.unwrap_or(settings.retention_seconds);
        let changes = [
            (&mut settings.messaging_enabled, self.messaging_enabled),
            (&mut settings.guests_enabled, self.guests_enabled),
            (&mut settings.clients_create_conversations, self.clients_create_conversations),
            (&mut settings.clients_send_messages, self.clients_send_messages),
            (&mut settings.share_emails, self.share_emails),
        ];
        changes.into_iter().for_each(|(setting, change)| *setting = change.unwrap_or(*setting));
        Ok(())
    }
}

impl From<Settings> for SettingsPatch {
    fn from(settings: Settings) -> Self {
        Self {
            messaging_enabled: Some(settings.messaging_enabled),
            guests_enabled: Some(settings.guests_enabled),
            clients_create_conversations: Some(settings.clients_create_conversations),
            clients_send_messages: Some(settings.clients_send_messages),
            share_emails: Some(settings.share_emails),
            retention_seconds: Some(settings.retention_seconds),
        }
    }
}
