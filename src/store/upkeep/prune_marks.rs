//! Stores how far the log and the receipts of each tenant have been pruned.
//!
//! Postgres keeps deleted rows for as long as an older snapshot is held, as it is during a dump. A query for the oldest
//! row would pass over all of them each time, so it starts at the mark instead. A mark is raised after the rows below
//! it are gone, and may therefore lag, which does no harm.

use crate::{
    model::{Result, TenantKey},
    store::{
        Db,
        db::{sql, values},
    },
};

/// A table that is pruned in the order of a number, and never gets a new row below its pruned ones.
#[derive(Clone, Copy)]
pub(in crate::store) enum PrunedTable {
    /// The mark is a position.
    Log,
    /// The mark is a deadline.
    Receipts,
}

impl PrunedTable {
    fn name(self) -> &'static str {
        match self {
            Self::Log => "log",
            Self::Receipts => "receipts",
        }
    }

    /// Returns SQL for a number below which this table has no row of `tenant`.
    pub fn mark(self, tenant: &str) -> String {
        let name = self.name();
        let stored = format!("SELECT mark FROM prune_marks WHERE tenant = {tenant} AND pruned_table = '{name}'");
        format!("COALESCE(({stored}), {})", -i64::MAX)
    }
}

impl Db {
    /// Notes that the tenant has no row below `mark` in `table`. The mark never moves back.
    pub(in crate::store) async fn mark_pruned(
        &mut self,
        tenant: TenantKey,
        table: PrunedTable,
        mark: i64,
    ) -> Result<()> {
        let upsert = "INSERT INTO prune_marks (tenant, pruned_table, mark) VALUES ($1, $2, $3)
            ON CONFLICT (tenant, pruned_table) DO UPDATE SET mark = $3 WHERE prune_marks.mark < $3";
        self.execute(sql(upsert, values![tenant, table.name(), mark])).await
    }
}
