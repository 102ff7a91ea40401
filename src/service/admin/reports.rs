use crate::{
    model::{AuditAction, Code, Report, ReportId, ReportState, Result},
    service::{
        chat::{Page, Paging},
        node::{Caller, item_bytes},
    },
    store::ReportFilter,
};

pub async fn list(caller: &Caller, state: Option<ReportState>, paging: Paging) -> Result<Page<Report>> {
    caller.actor.require_backend_itself("read reports")?;
    let pager = paging.open("reports", 20, 100)?;
    let filter = ReportFilter { state, ..Default::default() };
    let mut db = caller.list_snapshot(pager.wanted() * item_bytes::MESSAGE).await?;
    let reports = db.report_page(caller.tenant.key, filter, pager.after, pager.wanted()).await?;
    pager.page(db.cursor, reports, |last| last.id)
}

pub async fn decide(caller: &Caller, id: ReportId, state: ReportState) -> Result<Report> {
    caller.actor.require_backend_itself("decide on reports")?;
    let mut db = caller.writer().await?;
    db.set_report_state(caller.tenant.key, id, state).await?;
    let report = db.report(caller.tenant.key, id).await?.ok_or_else(|| Code::NotFound.because("no such report"))?;
    drop(db);
    caller.audit(AuditAction::ReportDecided, id, state.as_str()).await.map(|()| report)
}
