use crate::{
    model::{Badge, ConversationId, Counts, Cursor, Result, Standing, TenantKey, UserId},
    store::{
        Db,
        conversations::members::SEEN,
        db::{Dialect, Row, Sql, sql, values},
        log::read_cursor,
    },
};

impl Db {
    /// Where each user stands in each of their conversations, and the cursor of that very state. Up to 128 users.
    pub async fn badges(&mut self, tenant: TenantKey, users: &[UserId]) -> Result<(Cursor, Vec<Vec<Badge>>)> {
        self.read_badges(sql(select_badges(self.dialect(), "TRUE"), values![tenant]), users).await
    }

    /// The same for one user's with unread messages, and for `also` in any case.
    pub async fn unread_badges(
        &mut self,
        tenant: TenantKey,
        user: &UserId,
        also: Option<ConversationId>,
    ) -> Result<(Cursor, Vec<Badge>)> {
        let query =
            sql(select_badges(self.dialect(), &format!("c.counted > {SEEN} OR c.id = $2")), values![tenant, also]);
        let (head, badges) = self.read_badges(query, std::slice::from_ref(user)).await?;
        Ok((head, badges.concat()))
    }

    /// Each user's total. Up to 128 users.
    pub async fn unread_totals(&mut self, tenant: TenantKey, users: &[UserId]) -> Result<Vec<i64>> {
        let (_, badges) = self
            .read_badges(sql(select_badges(self.dialect(), &format!("c.counted > {SEEN}")), values![tenant]), users)
            .await?;
        Ok(badges.iter().map(|own| own.iter().map(|badge| badge.standing.share_of_total()).sum()).collect())
    }

    async fn read_badges(&mut self, query: Sql, users: &[UserId]) -> Result<(Cursor, Vec<Vec<Badge>>)> {
        let query = query.over("number, user_id", users.iter().enumerate().map(|(number, user)| values![number, user]));
        let mut head = Cursor::default();
        let mut badges = vec![Vec::new(); users.len()];
        for mut row in self.rows(query).await? {
            match (row.get::<i64>()?, row.nullable()?) {
                (number, Some(conversation)) => badges[number as usize].push(read_badge(conversation, &mut row)?),
                (_, None) => head = read_cursor(&mut row)?,
            }
        }
        Ok((head, badges))
    }
}

/// One statement is one snapshot. The head rides along as the row without a conversation.
fn select_badges(dialect: Dialect, condition: &str) -> String {
    let join_members = dialect.cross_lookup("members m", "m.user_id = v.user_id AND m.tenant = $1");
    let join_conversations = dialect.cross_lookup("conversations c", "c.id = m.conversation_id");
    format!(
        "SELECT v.number, c.id, c.active_at, m.read_seq, c.counted - {SEEN}, m.mentions, m.muted
         FROM v {join_members} {join_conversations}
         WHERE {condition}
         UNION ALL
         SELECT 0, NULL, position, tag, NULL, NULL, NULL FROM heads WHERE tenant = $1"
    )
}

fn read_badge(conversation_id: ConversationId, row: &mut Row) -> Result<Badge> {
    let active_at = row.get()?;
    let read_seq = row.get()?;
    let counts = Counts { count: row.get()?, mentions: row.get()? };
    Ok(Badge { conversation_id, active_at, standing: Standing { read_seq, counts, muted: row.get()? } })
}
