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
    /// A user can be reported anew once the last report is decided, and a message only once.
    pub(super) async fn load_reports(
        &mut self,
        tenant: TenantKey,
        keys: HashSet<ReportKey>,
        state: &mut State,
    ) -> Result<()> {
        let report = of("r", REPORT);
        let has_same_users = "r.reporter_id = v.reporter_id AND r.tenant = $1 AND r.user_id = v.user_id";
        let join_reports = self.dialect().cross_lookup("reports r", has_same_users);
        let select = format!(
            "SELECT {report} FROM v {join_reports}
             WHERE r.message_id = v.message_id
                 OR (r.message_id IS NULL AND v.message_id IS NULL AND r.state || '' = 'open')"
        );
        let rows = keys.iter().map(|it| values![&it.reporter, sender_value(it.user.as_ref()), it.message]);
        let found =
            self.open_reports(sql(select, values![tenant]).over("reporter_id, user_id, message_id", rows)).await?;
        state.reports.extend(keys.into_iter().map(|key| (key, None)));
        state.reports.extend(found.into_iter().filter_map(|it| {
            let key = ReportKey { reporter: it.reporter_id.clone()?, user: it.user_id.clone(), message: it.message_id };
            Some((key, Some(it)))
        }));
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
