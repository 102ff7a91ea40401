//! Walks over what a user has left behind, in steps that hold no connection between them.

use crate::{
    model::{ConversationId, MessageId, Result, UserId},
    service::node::{STEP, Tenant},
    store::Stretch,
};
use std::collections::VecDeque;

const MESSAGES_LOOKED_AT: i64 = 10_000;

/// Walks the conversations that a user is or was in.
pub(super) struct Conversations<'a> {
    tenant: &'a Tenant,
    user: &'a UserId,
    last: Option<ConversationId>,
}

impl<'a> Conversations<'a> {
    pub fn new(tenant: &'a Tenant, user: &'a UserId) -> Self {
        Self { tenant, user, last: None }
    }

    pub async fn next(&mut self) -> Result<Option<Vec<Stretch>>> {
        let page = self.tenant.reader().await?.conversations_ever(self.tenant.key, self.user, self.last, STEP).await?;
        let Some(last) = page.last() else { return Ok(None) };
        self.last = Some(last.conversation);
        Ok(Some(page))
    }
}

/// Walks the messages that a user sent and that are not deleted.
pub(super) struct Messages<'a> {
    conversations: Conversations<'a>,
    rest: VecDeque<Stretch>,
}

impl<'a> Messages<'a> {
    pub fn new(tenant: &'a Tenant, user: &'a UserId) -> Self {
        Self { conversations: Conversations::new(tenant, user), rest: VecDeque::new() }
    }

    /// A page may be empty.
    pub async fn next(&mut self) -> Result<Option<Vec<MessageId>>> {
        if self.rest.is_empty() {
            let Some(page) = self.conversations.next().await? else { return Ok(None) };
            self.rest = page.into();
        }
        let mut stretches = Vec::new();
        let mut room = MESSAGES_LOOKED_AT;
        while let Some(next) = self.rest.front_mut().filter(|_| room > 0) {
            let until = next.after.plus(room).min(next.until);
            stretches.push(Stretch { until, ..*next });
            room -= until.0 - next.after.0;
            next.after = until;
            self.rest.pop_front_if(|next| next.after == next.until);
        }
        let Conversations { tenant, user, .. } = self.conversations;
        tenant.reader().await?.messages_by(user, &stretches).await.map(Some)
    }
}
