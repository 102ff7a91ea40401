//! Lets the backend ban users from its tenant, for a time or for good, and read the bans. A ban is an event in the log,
//! and each node keeps the bans in memory, so that it refuses a banned user's calls without a query.

use crate::{
    model::{AuditAction, Ban, Code, NewBan, Result, UserId},
    rules::{SetBan, check_bans},
    service::{
        chat::{Page, Paging},
        node::Caller,
    },
};

/// Sets or replaces the user's ban, or lifts it if `ban` is `None`.
pub async fn set(caller: &Caller, user: UserId, ban: Option<NewBan>) -> Result<()> {
    caller.actor.require_backend_itself("ban a user")?;
    let tenant = &caller.tenant;
    let adds_a_ban = ban.is_some() && tenant.fanout.banned_until(&user).is_none();
    if adds_a_ban {
        check_bans(tenant.fanout.ban_count() + 1)?;
    }

    let action = if ban.is_some() { AuditAction::UserBanned } else { AuditAction::UserUnbanned };
    let until = ban.as_ref().and_then(|ban| ban.until);
    let detail = until.map(|until| format!("until {}", until.format(0))).unwrap_or_default();
    caller.run(SetBan { user: user.clone(), ban }).await?;
    caller.audit(action, user, &detail).await?;

    // The change holds on this node only once the node has read its event from the log.
    if tenant.fanout.cursor().position < tenant.writer.written() {
        tenant.feed.catch_up().await?;
    }
    Ok(())
}

pub async fn get(caller: &Caller, user: &UserId) -> Result<Ban> {
    caller.actor.require_backend_itself("read bans")?;
    let ban = caller.reader().await?.ban(caller.tenant.key, user).await?;
    ban.ok_or_else(|| Code::NotFound.because("this user is not banned"))
}

pub async fn list(caller: &Caller, paging: Paging) -> Result<Page<Ban>> {
    caller.actor.require_backend_itself("read bans")?;
    let pager = paging.open::<UserId>("bans", 100, 1000)?;
    let mut db = caller.snapshot().await?;
    let bans = db.ban_page(caller.tenant.key, pager.after.as_ref(), pager.rows_to_read()).await?;
    pager.page(db.cursor, bans, |last| last.user_id.clone())
}
