//! A ban, which shuts a user out of a whole tenant for a time or for good. [`NewBan`] is what the backend sends to set
//! one, and [`Ban`] is what it reads back.

use super::{Note, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Ban {
    pub user_id: UserId,
    /// Null if it lasts until it is lifted.
    #[schema(required)]
    pub until: Option<Timestamp>,
    /// The user is not told it.
    #[schema(required)]
    pub reason: Option<Note>,
    /// Null for a ban that 0.1.0 stored.
    #[schema(required)]
    pub created_at: Option<Timestamp>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct NewBan {
    pub until: Option<Timestamp>,
    pub reason: Option<Note>,
}
