//! Reads users' badges. A badge is where one user stands in one conversation: their read marker, and their counts of
//! unread messages and mentions. The badges come with the log's cursor at that very moment, so that the caller can move
//! them forward with later events.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use crate::{
    model::{Badge, ConversationId, Counts, Cursor, Result, Standing, TenantKey, UserId},
    store::{
        Db,
        conversations::members::SEEN,
        db::{Dialect, Row, Sql, sql, values},
        log::read_cursor,
    },
};

/// The condition that matches every membership.
const ALL: &str = "TRUE";

impl Db {
    /// Returns the cursor, and for each of up to 128 users their badges in all their conversations.
    pub async fn badges(&mut self, tenant: TenantKey, users: &[UserId]) -> Result<(Cursor, Vec<Vec<Badge>>)> {
        self.read_badges(sql(select_badges(self.dialect(), ALL), values![tenant]), users).await
    }

    /// Returns the cursor, and one user's badges in the conversations with unread messages, and in `also` in any case.
    pub async fn unread_badges(
        &mut self,
        tenant: TenantKey,
        user: &UserId,
        also: Option<ConversationId>,
    ) -> Result<(Cursor, Vec<Badge>)> {
        let select = select_badges(self.dialect(), &format!("{} OR c.id = $2", has_unread()));
        let query = sql(select, values![tenant, also]);
        let (head, badges) = self.read_badges(query, std::slice::from_ref(user)).await?;
        Ok((head, badges.concat()))
    }

    /// Returns the total of unread messages for each of up to 128 users.
    pub async fn unread_totals(&mut self, tenant: TenantKey, users: &[UserId]) -> Result<Vec<i64>> {
        let query = sql(select_badges(self.dialect(), &has_unread()), values![tenant]);
        let (_, badges) = self.read_badges(query, users).await?;
        let total = |own: &Vec<Badge>| own.iter().map(|badge| badge.standing.share_of_total()).sum();
        Ok(badges.iter().map(total).collect())
    }

    async fn read_badges(&mut self, query: Sql, users: &[UserId]) -> Result<(Cursor, Vec<Vec<Badge>>)> {
        let query = query.over("number, user_id", users.iter().enumerate().map(|(number, user)| values![number, user]));
        let mut head = Cursor::default();
        let mut badges = vec![Vec::new(); users.len()];
        for mut row in self.rows(query).await? {
            let number = row.get::<i64>()? as usize;
            match row.nullable()? {
                Some(conversation) => badges[number].push(read_badge(conversation, &mut row)?),
                None => head = read_cursor(&mut row)?,
            }
        }
        Ok((head, badges))
    }
}

/// Returns the query for the badges that match `condition`. The end of the log comes as one more row, which has no
/// conversation, because a single statement is one snapshot without a transaction.
fn select_badges(dialect: Dialect, condition: &str) -> String {
    let seen = &*SEEN;
    let join_members = dialect.cross_lookup("members m", "m.user_id = v.user_id AND m.tenant = $1");
    let join_conversations = dialect.cross_lookup("conversations c", "c.id = m.conversation_id");
    format!(
        "SELECT v.number, c.id, c.active_at, m.read_seq, c.counted - {seen}, m.mentions, m.muted
         FROM v {join_members} {join_conversations}
         WHERE {condition}
         UNION ALL
         SELECT 0, NULL, position, tag, NULL, NULL, NULL FROM heads WHERE tenant = $1"
    )
}

/// Returns SQL for whether the member `m` has unread messages in the conversation `c`.
fn has_unread() -> String {
    format!("c.counted > {}", *SEEN)
}

fn read_badge(conversation_id: ConversationId, row: &mut Row) -> Result<Badge> {
    let active_at = row.get()?;
    let read_seq = row.get()?;
    let counts = Counts { count: row.get()?, mentions: row.get()? };
    Ok(Badge { conversation_id, active_at, standing: Standing { read_seq, counts, muted: row.get()? } })
}
