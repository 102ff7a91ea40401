//! Finds and rewrites the messages whose stored form is outdated. A message is sealed (encrypted) with a key, and has a
//! search signature that depends on that key and on how letters are folded. Its `scheme` names both, so it shows which
//! messages to rewrite after the key or the folding has changed.

use crate::{
    crypto::KeyId,
    model::{
        MessageId, Result, TenantKey, UserId,
        state::{Changes, Needs, State},
    },
    search::SearchSigner,
    store::{
        Db, DecidedBatch,
        db::{sql, values},
        messages::signatures::LONG,
    },
};

/// Says which messages to seal and sign anew.
#[derive(Clone, Copy)]
pub enum Outdated {
    /// Those that may be sealed or signed with anything but the current key and folding.
    Key,
    /// Only those with an earlier folding. Changing keys is the operator's step.
    Folding,
}

impl Db {
    /// Looks at the next `limit` messages of all tenants. Returns each one's id and sealed size in bytes, and its
    /// tenant if the message is outdated.
    pub async fn messages_to_reseal(
        &mut self,
        outdated: Outdated,
        after: Option<MessageId>,
        limit: usize,
    ) -> Result<Vec<(MessageId, usize, Option<TenantKey>)>> {
        // `$2` is the current scheme, and 0 marks a deleted message. The remainder by `LONG` is the folding's version.
        let is_outdated = match outdated {
            Outdated::Key => format!("scheme NOT IN (0, $2, $2 + {LONG})"),
            Outdated::Folding => format!("scheme > 0 AND scheme % {LONG} < $2 % {LONG}"),
        };
        // A deleted conversation has its tenant negated, hence `abs`.
        let select = format!(
            "SELECT id, CAST(COALESCE(length(sealed), 0) AS BIGINT),
                 CASE WHEN {is_outdated} THEN (SELECT abs(tenant) FROM conversations WHERE id = conversation_id) END
             FROM messages
             WHERE id > $1
             ORDER BY id LIMIT $3"
        );
        let query =
            sql(select, values![after.map_or(uuid::Uuid::nil(), |id| id.0), SearchSigner::scheme(self.keys()), limit]);
        self.all(query, |row| Ok((row.get()?, row.get::<i64>()? as usize, row.nullable()?))).await
    }

    /// Loads these messages and users and saves them unchanged, which seals and signs the messages and indexes the
    /// users' names in the current way. It takes the tenant's write lock meanwhile, so that no other change is undone.
    pub async fn save_anew(&mut self, tenant: TenantKey, messages: &[MessageId], users: &[UserId]) -> Result<()> {
        let head = self.lock_head(tenant).await?;
        let messages = messages.iter().copied().collect();
        let accounts = users.iter().cloned().collect();
        let changes = Changes { messages, accounts, ..Changes::default() };

        let needs =
            Needs { messages: changes.messages.clone(), accounts: changes.accounts.clone(), ..Needs::default() };
        let mut state = State::default();
        self.load(tenant, needs, &mut state).await?;

        let batch = DecidedBatch { tenant, state: &state, changes: &changes, sealed: &[], before: head, after: head };
        self.save(&batch).await?;
        self.commit().await
    }

    /// Returns the id after which messages may still have an earlier folding, or `None` if no message has.
    pub async fn signed_until(&mut self) -> Result<Option<MessageId>> {
        self.one(sql("SELECT signed_until FROM storage_format", []), |row| row.nullable()).await
    }

    /// Moves [`Self::signed_until`] on to `until`. It does nothing if another node has already moved it on from `from`.
    pub async fn mark_signed(&mut self, from: MessageId, until: Option<MessageId>) -> Result<()> {
        self.execute(sql("UPDATE storage_format SET signed_until = $2 WHERE signed_until = $1", values![from, until]))
            .await
    }

    /// Notes that no stored data needs any key but `key`, so that nodes can start without the others.
    pub async fn retire_keys_except(&mut self, key: KeyId) -> Result<()> {
        self.execute(sql("DELETE FROM encryption_keys WHERE id <> $1", values![i64::from(key.0)])).await
    }
}
