//! The queries for [`Receipt`]s. A receipt holds the outcomes of the commands that a tenant's leader decided for
//! another node, which reads it if the leader's answer does not arrive.

use crate::{
    model::{Result, TenantKey, Timestamp, state::Receipt},
    store::{
        Db,
        db::{Value, sql, values},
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
        let select = "SELECT h.tenant FROM heads h
            WHERE $1 > (SELECT deadline FROM receipts r WHERE r.tenant = h.tenant ORDER BY deadline LIMIT 1)";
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

        let delete = "DELETE FROM receipts
            WHERE tenant = $1 AND deadline < (SELECT clock FROM heads WHERE tenant = $1) - $2";
        let kept_micros = Timestamp(0).plus(Receipt::KEPT_FOR);
        self.execute(sql(delete, values![tenant, kept_micros])).await
    }
}
