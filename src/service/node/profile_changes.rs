//! Announces a user's changed profile with an event in each of their conversations, so that the other members' clients
//! show it.

use super::{BULK_ROWS, Tenant};
use crate::{
    model::{Actor, ConversationId, Result, UserId},
    rules::AnnounceProfile,
};
use futures_util::future::try_join_all;
use std::sync::Arc;

impl Tenant {
    /// Announces the profile in the first page of the user's conversations, and leaves any others to a background task.
    /// `is_first` says that the user had no profile before.
    pub(in crate::service) async fn announce_profile(self: &Arc<Self>, user: &UserId, is_first: bool) -> Result<()> {
        let Some(mut last) = self.announce_in_page(user, is_first, None).await? else { return Ok(()) };

        let tenant = self.clone();
        let user = user.clone();
        tokio::spawn(async move {
            while let Ok(Some(next)) = tenant.announce_in_page(&user, is_first, Some(last)).await {
                last = next;
            }
        });
        Ok(())
    }

    /// Announces the profile in the next `BULK_ROWS` conversations. If the page was full, more may follow, and it
    /// returns the last conversation, to be passed as `after`.
    async fn announce_in_page(
        &self,
        user: &UserId,
        is_first: bool,
        after: Option<ConversationId>,
    ) -> Result<Option<ConversationId>> {
        let page = self.reader().await?.conversations_ever(self.key, user, after, BULK_ROWS).await?;
        let announce =
            |conversation| self.run(Actor::Backend, AnnounceProfile { conversation, user: user.clone(), is_first });
        let queued: Vec<_> = page.iter().map(|entry| announce(entry.conversation)).collect();
        try_join_all(queued).await?;
        Ok(page.get(BULK_ROWS - 1).map(|last| last.conversation))
    }
}
