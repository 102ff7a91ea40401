//! Loads the earlier reports that a new one would repeat, and saves the reports that a writer's batch filed.
//!
//! In the loaded `state`, `None` marks what was looked for and does not exist. In the SQL, `v` is the table of the rows
//! that a statement is run over.

use super::statements::Statements;
use crate::{
    crypto::Keyring,
    model::{
        Result, TenantKey,
        state::{ReportKey, State},
    },
    store::{
        Db,
        columns::of,
        db::{sql, values},
        messages::sender_value,
        moderation::reports::{REPORT, report_values},
    },
};
use foldhash::HashSet;

impl Db {
    /// Loads the report that stands under each key. A message can be reported only once, so any report of it counts. A
    /// user can be reported anew once the last report is decided, so only an open one counts.
    pub(super) async fn load_reports(
        &mut self,
        tenant: TenantKey,
        keys: HashSet<ReportKey>,
        state: &mut State,
    ) -> Result<()> {
        let report = of("r", REPORT);
        let has_same_users = "r.reporter_id = v.reporter_id AND r.tenant = $1 AND r.user_id = v.user_id";
        let join_reports = self.dialect().cross_lookup("reports r", has_same_users);
        // `|| ''` keeps the planner from the index by state.
        let select = format!(
            "SELECT {report} FROM v {join_reports}
             WHERE r.message_id = v.message_id
                 OR (r.message_id IS NULL AND v.message_id IS NULL AND r.state || '' = 'open')"
        );
        let rows = keys.iter().map(|key| values![&key.reporter, sender_value(key.user.as_ref()), key.message]);
        let query = sql(select, values![tenant]).over("reporter_id, user_id, message_id", rows);
        let found = self.open_reports(query).await?;

        state.reports.extend(keys.into_iter().map(|key| (key, None)));
        for report in found {
            let Some(reporter) = report.reporter_id.clone() else { continue };
            let key = ReportKey { reporter, user: report.user_id.clone(), message: report.message_id };
            state.reports.insert(key, Some(report));
        }
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn reports(&mut self, keys: &Keyring) -> Result<()> {
        let rows = self.changes.new_reports.iter().map(|report| report_values(report, keys));
        self.insert("reports", &[REPORT], rows.collect::<Result<Vec<_>>>()?);
        Ok(())
    }
}
