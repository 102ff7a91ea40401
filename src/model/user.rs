//! A user as the API shows them. The app owns its users, so the server keeps only a [`Profile`] for each, which comes
//! from the user's token or from the backend.

use super::{Label, Link, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct User {
    pub id: UserId,
    #[schema(required)]
    pub username: Option<Label>,
    #[schema(required)]
    pub display_name: Option<Label>,
    #[schema(required)]
    pub avatar_url: Option<Link>,
    /// Shown only to the user and to the backend.
    // `None` hides the field, and `Some(None)` says that the user has no email.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email: Option<Option<Label>>,
    /// For compatible APIs whose ids are integers.
    #[serde(skip)]
    pub number: i64,
}

impl User {
    pub fn new(id: UserId, profile: Profile) -> Self {
        let Profile { username, display_name, avatar_url, email } = profile;
        Self { id, username, display_name, avatar_url, email: Some(email), number: 0 }
    }

    pub fn without_email(self) -> Self {
        Self { email: None, ..self }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Profile {
    pub username: Option<Label>,
    pub display_name: Option<Label>,
    pub avatar_url: Option<Link>,
    pub email: Option<Label>,
}

impl Profile {
    /// Returns whether the two profiles look the same to other users, who do not see the email.
    pub fn looks_like(&self, other: &Self) -> bool {
        self.username == other.username
            && self.display_name == other.display_name
            && self.avatar_url == other.avatar_url
    }
}
