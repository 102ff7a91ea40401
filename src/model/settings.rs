use super::{Actor, Result};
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
}

impl Settings {
    pub fn require_may_send(&self, actor: &Actor) -> Result<()> {
        if self.clients_send_messages { Ok(()) } else { actor.require_backend("send messages here") }
    }
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SettingsPatch {
    pub messaging_enabled: Option<bool>,
    pub guests_enabled: Option<bool>,
    pub clients_create_conversations: Option<bool>,
    pub clients_send_messages: Option<bool>,
    pub share_emails: Option<bool>,
}

impl SettingsPatch {
    pub fn apply_to(&self, settings: &mut Settings) {
        let changes = [
            (&mut settings.messaging_enabled, self.messaging_enabled),
            (&mut settings.guests_enabled, self.guests_enabled),
            (&mut settings.clients_create_conversations, self.clients_create_conversations),
            (&mut settings.clients_send_messages, self.clients_send_messages),
            (&mut settings.share_emails, self.share_emails),
        ];
        changes.into_iter().for_each(|(setting, change)| *setting = change.unwrap_or(*setting));
    }
}
