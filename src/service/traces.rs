//! Walks over what a user has left behind, in steps that hold no connection between them.

use super::tenant::Tenant;
use crate::{model::*, store::Stretch};

/// Rows read at a time. Each may become a command, and users' own writes must keep their turn.
pub(super) const STEP: usize = 128;
const MESSAGES_LOOKED_AT: i64 = 10_000;

/// Walks the conversations that a user is or was in.
pub(super) struct Conversations<'a> {
    tenant: &'a Tenant,
    user: &'a UserId,
    page: std::vec::IntoIter<Stretch>,
    last: Option<ConversationId>,
}

impl<'a> Conversations<'a> {
    pub fn new(tenant: &'a Tenant, user: &'a UserId) -> Self {
        Self { tenant, user, page: Vec::new().into_iter(), last: None }
    }

    pub async fn next(&mut self) -> Result<Option<Stretch>> {
        if self.page.len() == 0 {
            self.page = self
                .tenant
                .store
                .reader()
                .await?
                .conversations_ever(self.tenant.key, self.user, self.last, STEP)
                .await?
                .into_iter();
        }
        Ok(self.page.next().inspect(|stretch| self.last = Some(stretch.conversation)))
    }
}

/// Walks the messages that a user sent and that are not deleted.
pub(super) struct Messages<'a> {
    conversations: Conversations<'a>,
    rest: Option<Stretch>,
}

impl<'a> Messages<'a> {
    pub fn new(tenant: &'a Tenant, user: &'a UserId) -> Self {
        Self { conversations: Conversations::new(tenant, user), rest: None }
    }

    /// A page may be empty.
    pub async fn next(&mut self) -> Result<Option<Vec<Message>>> {
        let rest = match self.rest.filter(|rest| rest.after < rest.until) {
            Some(rest) => Some(rest),
            None => self.conversations.next().await?,
        };
        let Some(rest) = rest else { return Ok(None) };
        let Conversations { tenant, user, .. } = self.conversations;
        let until = rest.after.plus(MESSAGES_LOOKED_AT).min(rest.until);
        let page = tenant.store.reader().await?.messages_by(user, Stretch { until, ..rest }, STEP).await?;
        self.rest = Some(Stretch { after: page.get(STEP - 1).map_or(until, |last| last.seq), ..rest });
        Ok(Some(page))
    }
}
