use super::{STEP, Tenant};
use crate::{
    model::{Actor, ConversationId, Result, UserId},
    rules::ShowProfile,
};
use futures_util::future::try_join_all;
use std::sync::Arc;

impl Tenant {
    /// Tells each of the user's conversations of their new profile. Beyond the first step, it goes on alone.
    pub(in crate::service) async fn show_profile(self: &Arc<Self>, user: &UserId, is_first: bool) -> Result<()> {
        let Some(mut last) = self.show_profile_after(user, is_first, None).await? else { return Ok(()) };
        let tenant = self.clone();
        let user = user.clone();
        tokio::spawn(async move {
            while let Ok(Some(next)) = tenant.show_profile_after(&user, is_first, Some(last)).await {
                last = next;
            }
        });
        Ok(())
    }

    async fn show_profile_after(
        &self,
        user: &UserId,
        is_first: bool,
        after: Option<ConversationId>,
    ) -> Result<Option<ConversationId>> {
        let page = self.reader().await?.conversations_ever(self.key, user, after, STEP).await?;
        let show = |conversation| self.run(Actor::Backend, ShowProfile { conversation, user: user.clone(), is_first });
        try_join_all(page.iter().map(|it| show(it.conversation)).collect::<Vec<_>>()).await?;
        Ok(page.get(STEP - 1).map(|last| last.conversation))
    }
}
