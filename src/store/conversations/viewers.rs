//! The queries that say who may view an open group without being a member.

use crate::{
    model::{ConversationId, Result, TenantKey, UserId},
    store::{
        Db,
        db::{sql, values},
    },
};

impl Db {
    /// Returns whether a moderator has removed `user` from the group. The answer matters only while they are no member.
    pub async fn was_removed(&mut self, tenant: TenantKey, id: ConversationId, user: &UserId) -> Result<bool> {
        let select = "SELECT TRUE FROM past_members
                      WHERE user_id = $1 AND tenant = $2 AND conversation_id = $3 AND was_removed";
        Ok(!self.rows(sql(select, values![user, tenant, id])).await?.is_empty())
    }
}
