//! The queries for the reports that users file against a message or another user. A report keeps its reason and, as
//! evidence, a copy of the message's body. Both are sealed (encrypted) in its row.

use crate::{
    crypto::Keyring,
    model::{Note, Report, ReportId, ReportState, Result, TenantKey, Timestamp, UserId},
    store::{
        Db,
        db::{Row, Sql, Value, sql, values},
        messages::{read_sender, sender_value},
    },
};
use std::ops::Range;

/// The columns of a [`Report`].
pub(in crate::store) const REPORT: &str = "id, reporter_id, user_id, conversation_id, message_id, sent_at, state, \
    created_at, decided_at, sealed_reason, sealed_body";

/// The conditions that a listed report must all meet.
#[derive(Clone, Copy, Default)]
pub struct ReportFilter<'a> {
    pub id: Option<ReportId>,
    pub state: Option<ReportState>,
    pub reporter: Option<&'a UserId>,
}

impl Db {
    /// Returns up to `limit` matching reports whose id is below `before`, the newest first.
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
        let filter = ReportFilter { id: Some(id), ..ReportFilter::default() };
        Ok(self.report_page(tenant, filter, None, 1).await?.pop())
    }

    /// Decides or reopens a report. One that has this state already keeps the time of its decision.
    pub async fn set_report_state(&mut self, tenant: TenantKey, id: ReportId, state: ReportState) -> Result<()> {
        let update = "UPDATE reports SET state = $3, decided_at = $4 WHERE tenant = $1 AND id = $2 AND state <> $3";
        let decided_at = (state != ReportState::Open).then(Timestamp::now);
        self.execute(sql(update, values![tenant, id, state, decided_at])).await
    }

    /// Removes the copied body from up to `limit` reports whose message was sent in `times`, the oldest first. Returns
    /// when their messages were sent.
    pub async fn drop_old_evidence(
        &mut self,
        tenant: TenantKey,
        times: Range<Timestamp>,
        limit: usize,
    ) -> Result<Vec<Timestamp>> {
        let update = "UPDATE reports SET sealed_body = NULL
            WHERE (tenant, id) IN (
                SELECT tenant, id FROM reports
                WHERE tenant = $1 AND sent_at >= $2 AND sent_at < $3 AND sealed_body IS NOT NULL
                ORDER BY sent_at LIMIT $4)
            RETURNING sent_at";
        self.all(sql(update, values![tenant, times.start, times.end, limit]), |row| row.get()).await
    }

    /// Seals a report's reason and body anew, with the current key. What erasure or retention has removed meanwhile
    /// stays removed.
    pub async fn reseal_report(&mut self, tenant: TenantKey, report: &Report) -> Result<()> {
        let update = "UPDATE reports
            SET sealed_reason = CASE WHEN sealed_reason IS NOT NULL THEN $3 END,
                sealed_body = CASE WHEN sealed_body IS NOT NULL THEN $4 END
            WHERE tenant = $1 AND id = $2";
        let [.., reason, body] = report_values(report, self.keys())?;
        self.execute(sql(update, values![tenant, report.id, reason, body])).await
    }

    /// Runs a query for the columns of [`REPORT`], and decrypts its reports.
    pub(in crate::store) async fn open_reports(&mut self, query: Sql) -> Result<Vec<Report>> {
        self.rows(query).await?.iter_mut().map(|row| read_report(row, self.keys())).collect()
    }
}

/// Returns the values for [`REPORT`]. A missing user is stored as an empty id, like a missing sender.
pub(in crate::store) fn report_values(report: &Report, keys: &Keyring) -> Result<[Value; 11]> {
    let Report { id, conversation_id, message_id, sent_at, state, created_at, decided_at, .. } = *report;
    let seal = |part, text: Option<&str>| text.map(|text| keys.seal(&owner(part, id), &[text.as_bytes()])).transpose();
    let reason = seal("reason", report.reason.as_deref())?;
    let body = seal("body", report.body.as_deref())?;
    let reporter = sender_value(report.reporter_id.as_ref());
    let user = sender_value(report.user_id.as_ref());
    Ok(values![id, reporter, user, conversation_id, message_id, sent_at, state, created_at, decided_at, reason, body])
}

fn read_report(row: &mut Row, keys: &Keyring) -> Result<Report> {
    let id = row.get()?;
    let open = |part, sealed: Option<Vec<u8>>| sealed.map(|bytes| keys.open_text(&owner(part, id), &bytes)).transpose();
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

/// Returns what a report's reason or body is bound to when it is sealed, so that it cannot be opened in another row.
fn owner(part: &str, id: ReportId) -> Vec<u8> {
    format!("{part} of report {id}").into_bytes()
}
