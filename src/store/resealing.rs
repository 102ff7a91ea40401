use super::{
    Db, Decided,
    db::{sql, values},
};
use crate::{
    crypto::KeyId,
    model::{
        state::{Changes, Needs, State},
        *,
    },
    search::Signer,
};

impl Db {
    /// Looks at the next `limit` messages of all tenants. Gives each one's id, and its tenant if
    /// it may be sealed or signed with anything but the first key.
    pub async fn messages_to_reseal(
        &mut self,
        after: Option<MessageId>,
        limit: usize,
    ) -> Result<Vec<(MessageId, Option<TenantKey>)>> {
        let select = "SELECT id, CASE WHEN scheme NOT IN (0, $2) THEN (SELECT tenant FROM conversations WHERE id = conversation_id) END
                      FROM messages WHERE id > $1 ORDER BY id LIMIT $3";
        let query =
            sql(select, values![after.map_or(uuid::Uuid::nil(), |id| id.0), Signer::scheme(self.keys()), limit]);
        self.all(query, |row| Ok((row.get()?, row.nullable()?))).await
    }

    /// It holds the tenant's head meanwhile, so that no edit is undone.
    pub async fn reseal_messages(&mut self, tenant: TenantKey, ids: &[MessageId]) -> Result<()> {
        let (head, mut state) = (self.lock_head(tenant).await?, State::default());
        let changes = Changes { messages: ids.iter().copied().collect(), ..Changes::default() };
        self.load(tenant, Needs { messages: changes.messages.clone(), ..Needs::default() }, &mut state).await?;
        self.save(&Decided { tenant, state: &state, changes: &changes, before: head, after: head }).await?;
        self.commit().await
    }

    pub async fn retire_keys_except(&mut self, key: KeyId) -> Result<()> {
        self.execute(sql("DELETE FROM encryption_keys WHERE id <> $1", values![i64::from(key.0)])).await
    }
}
