use crate::{
    crypto::Keyring,
    model::{Note, Report, ReportId, ReportState, Result, TenantKey, Timestamp, UserId},
    store::{
        Db,
        db::{Row, Sql, Value, sql, values},
        messages::{read_sender, sender_value},
    },
};

pub(in crate::store) const REPORT: &str = "id, reporter_id, user_id, conversation_id, message_id, sent_at, state, created_at, \
    decided_at, sealed_reason, sealed_body";

#[derive(Clone, Copy, Default)]
pub struct ReportFilter<'a> {
    pub id: Option<ReportId>,
    pub state: Option<ReportState>,
    pub reporter: Option<&'a UserId>,
}

impl Db {
    /// The newest first.
    pub async fn report_page(
        &mut self,
        tenant: TenantKey,
        filter: ReportFilter<'_>,
        before: Option<ReportId>,
        limit: usize,
    ) -> Result<Vec<Report>> {
        let mut query = sql(format!("SELECT {REPORT} FROM reports WHERE tenant = $1"), values![tenant]);
        query.and("id =", filter.id);
        query.and("state =", filter.state);
        query.and("reporter_id =", filter.reporter);
        query.and("id <", before);
        query.order_by("id DESC", limit);
        self.open_reports(query).await
    }

    pub async fn report(&mut self, tenant: TenantKey, id: ReportId) -> Result<Option<Report>> {
        Ok(self.report_page(tenant, ReportFilter { id: Some(id), ..Default::default() }, None, 1).await?.pop())
    }

    pub async fn set_report_state(&mut self, tenant: TenantKey, id: ReportId, state: ReportState) -> Result<()> {
        let update = "UPDATE reports SET state = $3, decided_at = $4 WHERE tenant = $1 AND id = $2 AND state <> $3";
        self.execute(sql(update, values![tenant, id, state, (state != ReportState::Open).then(Timestamp::now)])).await
    }

    /// Up to `limit` at a time, and gives how many.
    pub async fn drop_old_evidence(&mut self, tenant: TenantKey, before: Timestamp, limit: usize) -> Result<usize> {
        let update = "UPDATE reports SET sealed_body = NULL WHERE (tenant, id) IN (
                SELECT tenant, id FROM reports WHERE tenant = $1 AND sent_at < $2 AND sealed_body IS NOT NULL LIMIT $3)
            RETURNING id";
        Ok(self.rows(sql(update, values![tenant, before, limit])).await?.len())
    }

    /// What erasure or retention has removed meanwhile stays so.
    pub async fn reseal_report(&mut self, tenant: TenantKey, report: &Report) -> Result<()> {
        let update = "UPDATE reports SET sealed_reason = CASE WHEN sealed_reason IS NOT NULL THEN $3 END,
            sealed_body = CASE WHEN sealed_body IS NOT NULL THEN $4 END WHERE tenant = $1 AND id = $2";
        let [.., reason, body] = report_values(report, self.keys())?;
        self.execute(sql(update, values![tenant, report.id, reason, body])).await
    }

    pub(in crate::store) async fn open_reports(&mut self, query: Sql) -> Result<Vec<Report>> {
        self.rows(query).await?.iter_mut().map(|row| read_report(row, self.keys())).collect()
    }
}

pub(in crate::store) fn report_values(report: &Report, keys: &Keyring) -> Result<[Value; 11]> {
    let Report { id, conversation_id, message_id, sent_at, state, created_at, decided_at, .. } = *report;
    let seal = |part, text: Option<&str>| text.map(|text| keys.seal(&owner(part, id), &[text.as_bytes()])).transpose();
    let reason = seal("reason", report.reason.as_deref())?;
    let body = seal("body", report.body.as_deref())?;
    let [reporter, user] = [&report.reporter_id, &report.user_id].map(|user| sender_value(user.as_ref()));
    Ok(values![id, reporter, user, conversation_id, message_id, sent_at, state, created_at, decided_at, reason, body])
}

fn read_report(row: &mut Row, keys: &Keyring) -> Result<Report> {
    let id = row.get()?;
    let open = |part, sealed: Option<Vec<u8>>| sealed.map(|it| keys.open_text(&owner(part, id), &it)).transpose();
    Ok(Report {
        id,
        reporter_id: read_sender(row)?,
        user_id: read_sender(row)?,
        conversation_id: row.nullable()?,
        message_id: row.nullable()?,
        sent_at: row.nullable()?,
        state: row.get()?,
        created_at: row.get()?,
        decided_at: row.nullable()?,
        reason: open("reason", row.nullable()?)?.as_deref().map(Note::trusted),
        body: open("body", row.nullable()?)?,
    })
}

fn owner(part: &str, id: ReportId) -> Vec<u8> {
    format!("{part} of report {id}").into_bytes()
}
