//! The queries for leases, which say which node delivers a webhook or a tenant's pushes. The holder keeps raising a
//! counter, the `beat`, and another node takes over once that has stood still for a while.
//!
//! A leased table needs the columns `id`, `tenant`, `courier` (the holder) and `beat`. A query that ends in
//! `.over(columns, rows)` can read those rows as the table `v`.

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

/// Says which table's rows are leased.
#[derive(Clone, Copy, Debug)]
pub enum LeasedTable {
    Webhooks,
    Push,
}

/// The lease on one row, as it was when it was read.
#[derive(Clone)]
pub struct Lease {
    pub id: Uuid,
    pub tenant_id: String,
    pub holder: Option<Holder>,
    /// Rises each time that the lease is taken or renewed.
    pub beat: i64,
}

impl LeasedTable {
    fn table(self) -> &'static str {
        match self {
            Self::Webhooks => "webhooks",
            Self::Push => "push_cursors",
        }
    }
}

impl Db {
    /// Returns the leases of all tenants, whether or not anyone holds them.
    pub async fn leases(&mut self, leased: LeasedTable) -> Result<Vec<Lease>> {
        let table = leased.table();
        let select = format!(
            "SELECT w.id, t.id, w.courier, w.beat
             FROM {table} w CROSS JOIN tenants t
             WHERE t.tenant = w.tenant"
        );
        self.all(sql(select, []), read_lease).await
    }

    /// Takes or renews those of `leases` that no one has touched since they were read, and returns their ids.
    pub async fn hold_leases(&mut self, leased: LeasedTable, leases: &[&Lease], holder: Holder) -> Result<Vec<Uuid>> {
        let table = leased.table();
        let update = format!(
            "UPDATE {table} SET courier = $1, beat = beat + 1
             WHERE (id, beat) IN (SELECT * FROM v)
             RETURNING id"
        );
        let rows = leases.iter().map(|lease| values![lease.id, lease.beat]);
        self.all(sql(update, values![holder.0]).over("id, beat", rows), |row| row.get()).await
    }

    pub async fn release_leases(&mut self, leased: LeasedTable, holder: Holder) -> Result<()> {
        let update = format!("UPDATE {} SET courier = NULL WHERE courier = $1", leased.table());
        self.execute(sql(update, values![holder.0])).await
    }
}

fn read_lease(row: &mut Row) -> Result<Lease> {
    Ok(Lease { id: row.get()?, tenant_id: row.get()?, holder: row.nullable()?.map(Holder), beat: row.get()? })
}
