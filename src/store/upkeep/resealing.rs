use crate::{
    crypto::KeyId,
    model::{
        MessageId, Result, TenantKey, UserId,
        state::{Changes, Needs, State},
    },
    search::Signer,
    store::{
        Db, Decided,
        db::{sql, values},
        messages::signatures::LONG,
    },
};

/// Which messages to seal and sign anew.
#[derive(Clone, Copy)]
pub enum Outdated {
    /// Those that may be sealed or signed with anything but the first key and today's folding.
    Key,
    /// Only those with an earlier folding. Changing keys is the operator's step.
    Folding,
}

impl Db {
    /// Looks at the next `limit` messages of all tenants. Gives each one's id and size, and its tenant if it is outdated.
    pub async fn messages_to_reseal(
        &mut self,
        outdated: Outdated,
        after: Option<MessageId>,
        limit: usize,
    ) -> Result<Vec<(MessageId, usize, Option<TenantKey>)>> {
        let is_outdated = match outdated {
            Outdated::Key => format!("scheme NOT IN (0, $2, $2 + {LONG})"),
            Outdated::Folding => format!("scheme > 0 AND scheme % {LONG} < $2 % {LONG}"),
        };
        let select = format!(
            "SELECT id, CAST(COALESCE(length(sealed), 0) AS BIGINT),
                CASE WHEN {is_outdated} THEN (SELECT abs(tenant) FROM conversations WHERE id = conversation_id) END
            FROM messages WHERE id > $1 ORDER BY id LIMIT $3"
        );
        let query =
            sql(select, values![after.map_or(uuid::Uuid::nil(), |id| id.0), Signer::scheme(self.keys()), limit]);
        self.all(query, |row| Ok((row.get()?, row.get::<i64>()? as usize, row.nullable()?))).await
    }

    /// Saves these messages and users as they are, which seals, signs and names them in today's way. It holds the
    /// tenant's head meanwhile, so that no change is undone.
    pub async fn save_anew(&mut self, tenant: TenantKey, messages: &[MessageId], users: &[UserId]) -> Result<()> {
        let head = self.lock_head(tenant).await?;
        let mut state = State::default();
        let messages = messages.iter().copied().collect();
        let accounts = users.iter().cloned().collect();
        let changes = Changes { messages, accounts, ..Changes::default() };
        let needs =
            Needs { messages: changes.messages.clone(), accounts: changes.accounts.clone(), ..Needs::default() };
        self.load(tenant, needs, &mut state).await?;
        self.save(&Decided { tenant, state: &state, changes: &changes, sealed: &[], before: head, after: head })
            .await?;
        self.commit().await
    }

    /// Messages with a greater id may have an earlier folding. `None` if none has.
    pub async fn signed_until(&mut self) -> Result<Option<MessageId>> {
        self.one(sql("SELECT signed_until FROM storage_format", []), |row| row.nullable()).await
    }

    /// Does nothing if another node has moved on from `from`.
    pub async fn mark_signed(&mut self, from: MessageId, until: Option<MessageId>) -> Result<()> {
        self.execute(sql("UPDATE storage_format SET signed_until = $2 WHERE signed_until = $1", values![from, until]))
            .await
    }

    pub async fn retire_keys_except(&mut self, key: KeyId) -> Result<()> {
        self.execute(sql("DELETE FROM encryption_keys WHERE id <> $1", values![i64::from(key.0)])).await
    }
}
