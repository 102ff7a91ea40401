//! The queries for [`Receipt`]s. A receipt holds the outcomes of the commands that a tenant's leader decided for
//! another node, which reads it if the leader's answer does not arrive.

use crate::{
    model::{Result, TenantKey, Timestamp, state::Receipt},
    store::{
        Db,
        db::{Value, sql, values},
        upkeep::prune_marks::PrunedTable,
    },
};

/// The columns that [`receipt_values`] fills.
pub(in crate::store) const RECEIPT: &str = "deadline, node, last_number, outcomes";

pub(in crate::store) fn receipt_values(receipt: &Receipt) -> [Value; 4] {
    values![receipt.deadline, &*receipt.node, receipt.last_number, &*receipt.outcomes]
}

impl Db {
    /// Returns the outcomes, as JSON, from those of a node's receipts whose deadline is not before `since`.
    pub async fn receipts(&mut self, tenant: TenantKey, node: &str, since: Timestamp) -> Result<Vec<String>> {
        let select = "SELECT outcomes FROM receipts WHERE tenant = $1 AND deadline >= $2 AND node = $3";
        self.all(sql(select, values![tenant, since, node]), |row| row.get()).await
    }

    /// Returns the tenants whose oldest receipt is due to be pruned.
    pub async fn tenants_with_old_receipts(&mut self) -> Result<Vec<TenantKey>> {
        let mark = PrunedTable::Receipts.mark("h.tenant");
        let select = format!(
            "SELECT h.tenant FROM heads h
             WHERE $1 > (
                 SELECT deadline FROM receipts r
                 WHERE r.tenant = h.tenant AND deadline >= {mark}
                 ORDER BY deadline LIMIT 1)"
        );
        let before = Timestamp::now().minus(2 * Receipt::KEPT_FOR);
        self.all(sql(select, values![before]), |row| row.get()).await
    }

    /// Deletes the receipts that the tenant's clock has left behind. Going by that clock alone lets a node tell
    /// whether its receipts may be gone, whatever any machine's own clock says.
    pub async fn prune_receipts(&mut self, tenant: TenantKey) -> Result<()> {
        // The tenant's clock moves only with its writes. A quiet tenant's clock stands still, so it is moved on
        // by a bounded step.
        let step = 2 * Receipt::KEPT_FOR;
        let advance = "UPDATE heads SET clock = clock + $2 WHERE tenant = $1 AND clock < $3";
        let step_micros = Timestamp(0).plus(step);
        self.execute(sql(advance, values![tenant, step_micros, Timestamp::now().minus(step)])).await?;

        let select_clock = sql("SELECT clock FROM heads WHERE tenant = $1", values![tenant]);
        let Some(clock) = self.optional(select_clock, |row| row.get::<Timestamp>()).await? else { return Ok(()) };
        let before = clock.minus(Receipt::KEPT_FOR);
        let mark = PrunedTable::Receipts.mark("$1");
        let delete = format!("DELETE FROM receipts WHERE tenant = $1 AND deadline >= {mark} AND deadline < $2");
        self.execute(sql(delete, values![tenant, before])).await?;
        // A leader declines a command whose deadline the clock has reached, so no receipt can appear below this mark.
        self.mark_pruned(tenant, PrunedTable::Receipts, before.0).await
    }
}
