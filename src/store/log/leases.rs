//! The queries for leases, which say which node delivers a webhook or a tenant's pushes.
//!
//! A leased row names its holder. The holder has one row in `lease_holders`, whose `beat` it keeps raising, and that
//! renews all its leases at once. Deleting the holder's row frees them all.
//!
//! A leased table needs the columns `id`, `tenant`, `courier` (the holder) and `beat`, which rises when the lease is
//! taken. A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use crate::{
    model::Result,
    store::{
        Db,
        db::{Row, sql, values},
    },
};
use uuid::Uuid;

/// Names a node for as long as it holds leases without a break. A name is never used again.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Holder(pub i64);

/// Says which table's rows are leased.
#[derive(Clone, Copy, Debug)]
pub enum LeasedTable {
    Webhooks,
    Push,
}

/// A holder, with the counter that it keeps raising to show that it lives.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Heartbeat {
    pub holder: Holder,
    pub beat: i64,
}

/// The lease on one row, as it was when it was read.
pub struct Lease {
    pub id: Uuid,
    pub tenant_id: String,
    /// This is `None` if the lease is free.
    pub heartbeat: Option<Heartbeat>,
    /// This changes when the row has news for the node that serves it.
    pub revision: i64,
    /// This is the row's own `beat`, by which two nodes cannot both take it.
    beat: i64,
}

impl LeasedTable {
    fn table(self) -> &'static str {
        match self {
            Self::Webhooks => "webhooks",
            Self::Push => "push_cursors",
        }
    }

    fn revision_column(self) -> &'static str {
        match self {
            Self::Webhooks => "saves",
            Self::Push => "beat",
        }
    }
}

impl Db {
    /// Returns the leases of all tenants, whether or not anyone holds them.
    pub async fn leases(&mut self, leased: LeasedTable) -> Result<Vec<Lease>> {
        let table = leased.table();
        let revision = leased.revision_column();
        let select = format!(
            "SELECT w.id, t.id, h.holder, h.beat, w.{revision}, w.beat
             FROM {table} w CROSS JOIN tenants t LEFT JOIN lease_holders h ON h.holder = w.courier
             WHERE t.tenant = w.tenant"
        );
        self.all(sql(select, []), read_lease).await
    }

    /// Takes those of `leases` that no one has touched since they were read, and returns their ids.
    pub async fn take_leases(&mut self, leased: LeasedTable, leases: &[&Lease], holder: Holder) -> Result<Vec<Uuid>> {
        let table = leased.table();
        let update = format!(
            "UPDATE {table} SET courier = $1, beat = beat + 1
             WHERE (id, beat) IN (SELECT * FROM v)
             RETURNING id"
        );
        let rows = leases.iter().map(|lease| values![lease.id, lease.beat]);
        self.all(sql(update, values![holder.0]).over("id, beat", rows), |row| row.get()).await
    }

    pub async fn add_holder(&mut self) -> Result<Holder> {
        let holder = Holder(rand::random());
        self.execute(sql("INSERT INTO lease_holders (holder, beat) VALUES ($1, 0)", values![holder.0])).await?;
        Ok(holder)
    }

    /// Renews all of the holder's leases. Returns false if another node has freed them.
    pub async fn renew_holder(&mut self, holder: Holder) -> Result<bool> {
        let update = "UPDATE lease_holders SET beat = beat + 1 WHERE holder = $1 RETURNING beat";
        Ok(!self.rows(sql(update, values![holder.0])).await?.is_empty())
    }

    /// Frees all of the holder's leases. With `last_beat`, it does so only if the holder has not renewed them since
    /// that beat. Returns whether it did.
    pub async fn remove_holder(&mut self, holder: Holder, last_beat: Option<i64>) -> Result<bool> {
        let mut delete = sql("DELETE FROM lease_holders WHERE holder = $1", values![holder.0]);
        delete.and("beat =", last_beat);
        delete.push("RETURNING beat");
        Ok(!self.rows(delete).await?.is_empty())
    }
}

fn read_lease(row: &mut Row) -> Result<Lease> {
    let id = row.get()?;
    let tenant_id = row.get()?;
    let holder = row.nullable()?.map(Holder);
    let holder_beat = row.nullable()?;
    let heartbeat = holder.zip(holder_beat).map(|(holder, beat)| Heartbeat { holder, beat });
    Ok(Lease { id, tenant_id, heartbeat, revision: row.get()?, beat: row.get()? })
}
