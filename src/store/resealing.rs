use super::{
    Db,
    columns::set_from,
    db::{sql, values},
    messages::{CHANGING, changing_values},
};
use crate::{crypto::KeyId, model::*, search::Signer};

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
        self.lock_head(tenant).await?;
        let messages = self.messages(ids).await?;
        let rows = messages
            .iter()
            .map(|message| Ok(values![message.id].into_iter().chain(changing_values(message, self.keys())?)));
        let update =
            sql(format!("UPDATE messages SET {} FROM v WHERE messages.id = v.id", set_from("v", CHANGING)), []);
        let update = update.over(format!("id, {CHANGING}"), rows.collect::<Result<Vec<_>>>()?);
        self.execute(update).await?;
        self.commit().await
    }

    pub async fn retire_keys_except(&mut self, key: KeyId) -> Result<()> {
        self.execute(sql("DELETE FROM encryption_keys WHERE id <> $1", values![i64::from(key.0)])).await
    }
}
