//! Lets the backend's moderators read the reports that users have filed about messages and other users, and record what
//! they decide on each.

use crate::{
    model::{AuditAction, Code, Report, ReportId, ReportState, Result},
    service::{
        chat::{Page, Paging},
        node::{Caller, item_bytes},
    },
    store::ReportFilter,
};

/// Lists the reports in one `state` or in any, the newest first.
pub async fn list(caller: &Caller, state: Option<ReportState>, paging: Paging) -> Result<Page<Report>> {
    caller.actor.require_backend_itself("read reports")?;
    let pager = paging.open("reports", 20, 100)?;
    let filter = ReportFilter { state, ..Default::default() };
    let mut db = caller.list_snapshot(pager.rows_to_read() * item_bytes::MESSAGE).await?;
    let reports = db.report_page(caller.tenant.key, filter, pager.after, pager.rows_to_read()).await?;
    pager.page(db.cursor, reports, |last| last.id)
}

pub async fn decide(caller: &Caller, id: ReportId, state: ReportState) -> Result<Report> {
    caller.actor.require_backend_itself("decide on reports")?;

    let mut db = caller.writer().await?;
    db.set_report_state(caller.tenant.key, id, state).await?;
    let report = db.report(caller.tenant.key, id).await?.ok_or_else(|| Code::NotFound.because("no such report"))?;
    drop(db);

    caller.audit(AuditAction::ReportDecided, id, state.as_str()).await?;
    Ok(report)
}
