//! The query for the directory of a tenant's public and open groups, which users can browse without being members.
//! Both kinds are stored with the visibility `public`.

use super::{CONTROLS, DETAILS, read_controls, read_details};
use crate::{
    model::{PublicConversation, Result, TenantKey, UserId, state::ConversationDetails},
    store::{
        Db,
        db::{Row, sql, values},
    },
};

impl Db {
    /// Returns up to `limit` public conversations whose number is below `before`, the newest first. Each says whether
    /// `user` is a member.
    pub async fn public_conversations(
        &mut self,
        tenant: TenantKey,
        user: Option<&UserId>,
        before: Option<i64>,
        limit: usize,
    ) -> Result<Vec<PublicConversation>> {
        let select = format!(
            "SELECT {DETAILS}, {CONTROLS}, id, number, status, member_count, created_at,
                 (SELECT TRUE FROM members WHERE user_id = $2 AND tenant = $1 AND conversation_id = c.id)
             FROM conversations c
             WHERE tenant = $1 AND visibility = 'public'"
        );
        let mut query = sql(select, values![tenant, user]);
        query.and("number <", before);
        query.order_by("number DESC", limit);
        self.all(query, read_public).await
    }
}

fn read_public(row: &mut Row) -> Result<PublicConversation> {
    let ConversationDetails { title, metadata } = read_details(row)?;
    let controls = read_controls(row)?;
    Ok(PublicConversation {
        id: row.get()?,
        number: row.get()?,
        title,
        metadata,
        status: row.get()?,
        locked: controls.locked,
        posting: controls.posting,
        slow_mode_seconds: controls.slow_mode_seconds,
        visibility: controls.visibility,
        member_count: row.get()?,
        created_at: row.get()?,
        is_member: row.nullable()?.unwrap_or(false),
    })
}
