//! Lets a user block and unblock other users, and list those whom they have blocked.

use super::{Page, Paging};
use crate::{
    model::{Result, User, UserId},
    rules::SetBlock,
    service::node::{Caller, item_bytes},
};

pub async fn set(caller: &Caller, other: UserId, is_blocked: bool) -> Result<()> {
    caller.run(SetBlock { other, is_blocked }).await
}

pub async fn list(caller: &Caller, paging: Paging) -> Result<Page<User>> {
    let user = caller.actor.require_user()?;
    let pager = paging.open::<UserId>("blocks", 100, 1000)?;
    let mut db = caller.list_snapshot(pager.rows_to_read() * item_bytes::PROFILE).await?;
    let blocked = db.blocked_users(caller.tenant.key, user, pager.after.as_ref(), pager.rows_to_read()).await?;
    let blocked = blocked.into_iter().map(User::without_email).collect();
    pager.page(db.cursor, blocked, |last| last.id.clone())
}
