//! Telling others that one is typing, and watching who is online.

use crate::{
    fanout::{Outbox, Watch},
    model::{ConversationId, Error, Result, UserId, distinct, limits},
    rules::{MayType, at_most},
    service::node::{Caller, Tenant, signals::Signal},
};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

const TYPING_EVERY: Duration = Duration::from_secs(2);

/// A socket's watch, which ends when this is dropped.
pub struct Watching {
    tenant: Arc<Tenant>,
    watch: Arc<Watch>,
}

/// Tells the other members, unless that was just done or the group is large.
pub async fn typing(caller: &Caller, conversation: ConversationId) -> Result<()> {
    let tenant = &caller.tenant;
    let user = caller.actor.require_user()?;
    let key = (user.clone(), conversation);
    tenant.typed_at.remove_if(&key, |last| last.elapsed() >= TYPING_EVERY);
    if tenant.typed_at.contains_key(&key) {
        return Ok(());
    }
    let members = caller.rehearse(&MayType(conversation)).await?;
    // All frames of a burst get this far, so the turn is taken in one step.
    let mut is_first = false;
    tenant.typed_at.get_or_insert_with(&key, || {
        is_first = true;
        Ok::<_, Error>(Instant::now())
    })?;
    if is_first && members <= limits::TYPING_AUDIENCE {
        tenant.show_typing(conversation, user);
        tenant.signal(&Signal::Typing(conversation, user.clone()));
    }
    Ok(())
}

/// Tells `outbox` now and at each change whether those of `users` are online whom the caller may see, and names them.
pub async fn watch(caller: &Caller, outbox: &Arc<Outbox>, users: Vec<UserId>) -> Result<(Watching, Vec<UserId>)> {
    at_most("userIds", &users, limits::WATCHED)?;
    let tenant = &caller.tenant;
    let users = distinct(users);
    tenant.note_movers();
    let watch = tenant.presence.lock().watch(caller.actor.require_user()?.clone(), outbox.clone(), &users);
    let news: Vec<_> = users.into_iter().map(|user| (watch.clone(), user)).collect();
    let watching = Watching { tenant: tenant.clone(), watch };
    let visible = tenant.tell(caller.reader().await?, &news).await?;
    Ok((watching, visible.into_iter().map(|index| news[index].1.clone()).collect()))
}

impl Drop for Watching {
    fn drop(&mut self) {
        self.tenant.presence.lock().unwatch(&self.watch);
    }
}
