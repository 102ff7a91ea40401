//! A project, which is a user's folder for conversations. A conversation can be filed under one when it is created.

use super::{Label, UserId};
use serde::{Deserialize, Deserializer, Serialize, de};
use utoipa::ToSchema;

/// Positive, and unique over all tenants.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, ToSchema)]
#[schema(minimum = 1)]
pub struct ProjectId(pub i64);

impl<'de> Deserialize<'de> for ProjectId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match i64::deserialize(deserializer)? {
            id @ 1.. => Ok(Self(id)),
            _ => Err(de::Error::custom("must be a positive integer")),
        }
    }
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Project {
    pub id: ProjectId,
    pub name: Label,
    pub owner_id: UserId,
}
