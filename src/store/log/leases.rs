//! Which node works on a row. Its table needs the columns `id`, `tenant`, `courier` and `beat`.

use crate::{
    model::Result,
    store::{
        Db,
        db::{Row, sql, values},
    },
};
use uuid::Uuid;

/// Names a node for as long as it runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Holder(pub i64);

#[derive(Clone, Copy, Debug)]
pub enum Leased {
    Webhooks,
    Push,
}

#[derive(Clone)]
pub struct Lease {
    pub id: Uuid,
    pub tenant_id: String,
    pub holder: Option<Holder>,
    pub beat: i64,
}

impl Leased {
    fn table(self) -> &'static str {
        match self {
            Self::Webhooks => "webhooks",
            Self::Push => "push_cursors",
        }
    }
}

impl Db {
    pub async fn leases(&mut self, of: Leased) -> Result<Vec<Lease>> {
        let table = of.table();
        let select = format!(
            "SELECT w.id, t.id, w.courier, w.beat FROM {table} w CROSS JOIN tenants t WHERE t.tenant = w.tenant"
        );
        let read = |row: &mut Row| {
            Ok(Lease { id: row.get()?, tenant_id: row.get()?, holder: row.nullable()?.map(Holder), beat: row.get()? })
        };
        self.all(sql(select, []), read).await
    }

    /// Takes or renews those of `leases` that no one has touched since they were read, and gives them.
    pub async fn hold_leases(&mut self, of: Leased, leases: &[&Lease], holder: Holder) -> Result<Vec<Uuid>> {
        let table = of.table();
        let update = format!(
            "UPDATE {table} SET courier = $1, beat = beat + 1 WHERE (id, beat) IN (SELECT * FROM v) RETURNING id"
        );
        let query = sql(update, values![holder.0]).over("id, beat", leases.iter().map(|it| values![it.id, it.beat]));
        self.all(query, |row| row.get()).await
    }

    pub async fn release_leases(&mut self, of: Leased, holder: Holder) -> Result<()> {
        self.execute(sql(format!("UPDATE {} SET courier = NULL WHERE courier = $1", of.table()), values![holder.0]))
            .await
    }
}
