//! Lets a user on a socket show that they are typing, and watch whether other users are online. Neither goes through
//! the log of events, so neither is ever replayed.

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

/// A user's typing in one conversation is passed on at most this often.
const TYPING_EVERY: Duration = Duration::from_secs(2);

/// A socket's subscription to some users' presence, which ends when this is dropped.
pub struct PresenceSubscription {
    tenant: Arc<Tenant>,
    watch: Arc<Watch>,
}

/// Tells the other members that the caller is typing, unless that was just done or the group is large.
pub async fn typing(caller: &Caller, conversation: ConversationId) -> Result<()> {
    let tenant = &caller.tenant;
    let user = caller.actor.require_user()?;
    let key = (user.clone(), conversation);
    tenant.typed_at.remove_if(&key, |last| last.elapsed() >= TYPING_EVERY);
    if tenant.typed_at.contains_key(&key) {
        return Ok(());
    }

    let member_count = caller.dry_run(&MayType(conversation)).await?;
    // All frames of a burst get this far while the first awaits, so the time is checked and set in one step.
    let mut is_first = false;
    tenant.typed_at.get_or_insert_with(&key, || {
        is_first = true;
        Ok::<_, Error>(Instant::now())
    })?;

    if is_first && member_count <= limits::TYPING_AUDIENCE {
        tenant.show_typing(conversation, user);
        tenant.publish_signal(&Signal::Typing(conversation, user.clone()));
    }
    Ok(())
}

/// Tells `outbox`, now and at each change, whether `users` are online. Returns the subscription, and those of `users`
/// whom the caller may see. It is told nothing of the others.
pub async fn watch(
    caller: &Caller,
    outbox: &Arc<Outbox>,
    users: Vec<UserId>,
) -> Result<(PresenceSubscription, Vec<UserId>)> {
    at_most("userIds", &users, limits::WATCHED)?;
    let tenant = &caller.tenant;
    let users = distinct(users);

    // Presence first takes in who has just connected or left.
    tenant.update_presence();
    let watcher = caller.actor.require_user()?.clone();
    let watch = tenant.presence.lock().watch(watcher, outbox.clone(), &users);
    let watched: Vec<_> = users.into_iter().map(|user| (watch.clone(), user)).collect();
    // This is made before the query, so that a failure ends the watch.
    let subscription = PresenceSubscription { tenant: tenant.clone(), watch };

    let visible_indexes = tenant.send_presence(caller.reader().await?, &watched).await?;
    let visible = visible_indexes.into_iter().map(|index| watched[index].1.clone()).collect();
    Ok((subscription, visible))
}

impl Drop for PresenceSubscription {
    fn drop(&mut self) {
        self.tenant.presence.lock().unwatch(&self.watch);
    }
}
