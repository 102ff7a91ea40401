//! Walks over a user's conversations and messages page by page, for erasing or exporting them. No database connection
//! is held between two pages. A stretch is a range of one conversation's messages, by their sequence numbers.

use crate::{
    model::{ConversationId, MessageId, Result, UserId},
    service::node::{BULK_ROWS, Tenant},
    store::HistorySpan,
};
use std::collections::VecDeque;

/// One query looks for the user's messages among this many of anyone's, which bounds how long it takes.
const MESSAGES_LOOKED_AT: i64 = 10_000;

/// Walks the conversations that a user is or was in, each as the stretch of its whole history.
pub(super) struct UserConversations<'a> {
    tenant: &'a Tenant,
    user: &'a UserId,
    last: Option<ConversationId>,
}

impl<'a> UserConversations<'a> {
    pub fn new(tenant: &'a Tenant, user: &'a UserId) -> Self {
        Self { tenant, user, last: None }
    }

    /// Returns the next page, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<Vec<HistorySpan>>> {
        let page =
            self.tenant.reader().await?.conversations_ever(self.tenant.key, self.user, self.last, BULK_ROWS).await?;
        let Some(last) = page.last() else { return Ok(None) };
        self.last = Some(last.conversation);
        Ok(Some(page))
    }
}

/// Walks the messages that a user sent and that are not deleted.
pub(super) struct UserMessages<'a> {
    conversations: UserConversations<'a>,
    /// What is left to search of the current page of conversations.
    rest: VecDeque<HistorySpan>,
}

impl<'a> UserMessages<'a> {
    pub fn new(tenant: &'a Tenant, user: &'a UserId) -> Self {
        Self { conversations: UserConversations::new(tenant, user), rest: VecDeque::new() }
    }

    /// Returns the next page, or `None` after the last. A page may be empty although more follow.
    pub async fn next(&mut self) -> Result<Option<Vec<MessageId>>> {
        if self.rest.is_empty() {
            let Some(page) = self.conversations.next().await? else { return Ok(None) };
            self.rest = page.into();
        }

        let stretches = self.take_stretches();
        let UserConversations { tenant, user, .. } = self.conversations;
        let messages = tenant.reader().await?.messages_by(user, &stretches).await?;
        Ok(Some(messages))
    }

    /// Takes as much from the front of `rest` as one query may look at, and splits the last stretch if it must.
    fn take_stretches(&mut self) -> Vec<HistorySpan> {
        let mut stretches = Vec::new();
        let mut allowance = MESSAGES_LOOKED_AT;
        while allowance > 0
            && let Some(front) = self.rest.front_mut()
        {
            let until = front.after.plus(allowance).min(front.until);
            stretches.push(HistorySpan { until, ..*front });
            allowance -= until.0 - front.after.0;

            front.after = until;
            if front.after == front.until {
                self.rest.pop_front();
            }
        }
        stretches
    }
}
