//! The queries that say who may read a conversation: its members, and in an open group anyone who was not removed.
//!
//! A `+ 0` keeps the planner from using an index on that column.

use crate::{
    model::{Code, ConversationId, Result, Role, TenantKey, UserId},
    store::{
        Db,
        db::{Row, sql, values},
        people::viewing::may_view,
    },
};

/// The right by which someone reads a conversation.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadsAs {
    /// The backend acting as itself reads as a member does.
    Member,
    Viewer,
}

impl Db {
    /// Fails unless the conversation belongs to the tenant and `user`, if given, is a member.
    pub async fn require_access(&mut self, tenant: TenantKey, id: ConversationId, user: Option<&UserId>) -> Result<()> {
        match self.require_readable(tenant, id, user).await? {
            ReadsAs::Member => Ok(()),
            ReadsAs::Viewer => Err(Code::NotMember.no_conversation()),
        }
    }

    /// Fails unless the conversation belongs to the tenant and `user`, if given, is a member or may view it.
    pub async fn require_readable(
        &mut self,
        tenant: TenantKey,
        id: ConversationId,
        user: Option<&UserId>,
    ) -> Result<ReadsAs> {
        let select = format!(
            "SELECT m.role, CASE WHEN m.role IS NULL THEN {} END FROM conversations c
             LEFT JOIN members m ON m.user_id = $3 AND m.tenant = $1 AND m.conversation_id = $2
             WHERE c.id = $2 AND c.tenant + 0 = $1",
            may_view("$2", "$3")
        );
        let read = |row: &mut Row| Ok((row.nullable::<Role>()?, row.nullable()?.unwrap_or(false)));
        let found = self.optional(sql(select, values![tenant, id, user]), read).await?;
        let (role, may_view) = found.ok_or_else(|| Code::NotFound.no_conversation())?;

        if role.is_some() || user.is_none() {
            Ok(ReadsAs::Member)
        } else if may_view {
            Ok(ReadsAs::Viewer)
        } else {
            Err(Code::NotMember.no_conversation())
        }
    }
}
