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

#[derive(Debug, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SettingsPatch {
    pub messaging_enabled: Option<bool>,
    pub guests_enabled: Option<bool>,
    pub clients_create_conversations: Option<bool>,
    pub clients_send_messages: Option<bool>,
    pub share_emails: Option<bool>,
}
