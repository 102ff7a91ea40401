//! The queries about the database as a whole, and not about any tenant: its identity, its storage format, and the
//! encryption keys that its data needs.

use super::{
    Db,
    db::{KEYS_IN_USE, sql, values},
};
use crate::{crypto::KeyId, model::Result};
use uuid::Uuid;

impl Db {
    /// Returns the database's random identity, which the first caller creates.
    pub async fn installation_id(&mut self) -> Result<Uuid> {
        let insert = "INSERT INTO installation (only_row, id) VALUES (1, $1) ON CONFLICT DO NOTHING";
        self.execute(sql(insert, values![Uuid::now_v7()])).await?;
        self.one(sql("SELECT id FROM installation", []), |row| row.get()).await
    }

    /// Returns the level of the storage format, and whether the database is read-only.
    pub async fn format_level_and_read_only(&mut self) -> Result<(i64, bool)> {
        let select = format!("SELECT level, {} FROM storage_format", self.dialect().is_read_only());
        self.one(sql(select, []), |row| Ok((row.get()?, row.get()?))).await
    }

    /// Returns the keys that stored data may be encrypted with. A node that lacks one of them refuses to start.
    pub async fn keys_in_use(&mut self) -> Result<Vec<KeyId>> {
        self.all(sql(KEYS_IN_USE, []), |row| Ok(KeyId(row.get::<i64>()? as u32))).await
    }

    pub async fn record_key_in_use(&mut self, key: KeyId) -> Result<()> {
        let insert = "INSERT INTO encryption_keys (id) VALUES ($1) ON CONFLICT DO NOTHING";
        self.execute(sql(insert, values![i64::from(key.0)])).await
    }
}
