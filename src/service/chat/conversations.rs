//! Creates, reads and changes single conversations. If the tenant has a message check, a title that a user gives passes
//! it first.

use super::message_check::{Checker, Subject};
use crate::{
    model::{
        AuditAction, Budget, Code, Conversation, ConversationId, ConversationPatch, MePatch, NewConversation, Result,
        Visibility,
    },
    rules::{CreateConversation, CreatedOrFound, UpdateConversation, UpdateMe},
    service::node::Caller,
    store::{Relation, View},
};

/// Creates the conversation, or returns the one that an earlier call for the same has made.
pub async fn create(caller: &Caller, new: NewConversation) -> Result<CreatedOrFound<Conversation>> {
    let mut command = CreateConversation(new);
    caller.spend_if_new(Budget::Conversations, &command).await?;
    if let Some(checker) = Checker::begin(caller).await?
        && caller.dry_run(&command).await?.is_new
    {
        let NewConversation { title, context, .. } = &mut command.0;
        let context_title = context.as_mut().and_then(|context| context.title.as_mut());
        for title in [title.as_mut(), context_title].into_iter().flatten() {
            checker.check_label(Subject::Title, None, title).await?;
        }
    }

    let CreatedOrFound { value: id, is_new } = caller.run(command).await?;
    let conversation = get(&caller.ignoring_timeouts(), id).await?;
    Ok(CreatedOrFound { value: conversation, is_new })
}

/// Returns a conversation of which the caller is a member.
pub async fn get(caller: &Caller, id: ConversationId) -> Result<Conversation> {
    read(caller, id, false).await
}

/// Returns the conversation as [`get`] does, or else an open group as its viewers see it.
pub async fn view(caller: &Caller, id: ConversationId) -> Result<Conversation> {
    read(caller, id, true).await
}

async fn read(caller: &Caller, id: ConversationId, allows_viewer: bool) -> Result<Conversation> {
    let tenant = caller.tenant.key;
    let view = View { user: caller.actor.user(), with_text: true };
    let mut db = caller.reader().await?;
    let mut found =
        db.conversations(tenant, &[id], view).await?.pop().ok_or_else(|| Code::NotFound.no_conversation())?;
    if let Some(user) = view.user
        && found.me().is_none()
    {
        let is_viewable = allows_viewer && found.visibility == Visibility::Open;
        if !is_viewable || db.relations(tenant, &[(user, id)]).await? == [Relation::Removed] {
            return Err(Code::NotMember.no_conversation());
        }
        found = found.for_viewer();
    }
    drop(db);

    caller.audit_read(Some(id), "").await?;
    Ok(caller.show_conversation(found))
}

pub async fn update(caller: &Caller, id: ConversationId, patch: ConversationPatch) -> Result<Conversation> {
    let mut command = UpdateConversation { id, patch };
    if let Some(Some(mut title)) = command.patch.title.clone()
        && let Some(checker) = Checker::begin(caller).await?
    {
        let changes_title = caller.dry_run(&command).await?;
        if changes_title {
            checker.check_label(Subject::Title, Some(id), &mut title).await?;
            command.patch.title = Some(Some(title));
        } else {
            // If someone changes the title meanwhile, this patch must not bring the old one back unchecked.
            command.patch.title = None;
        }
    }

    caller.run(command).await?;
    caller.audit_operator(AuditAction::ConversationChanged, id, "").await?;
    get(&caller.ignoring_timeouts(), id).await
}

/// Changes what the caller has set for themselves in a conversation, such as muting it.
pub async fn update_me(caller: &Caller, conversation: ConversationId, patch: MePatch) -> Result<Conversation> {
    caller.run(UpdateMe { conversation, patch }).await?;
    get(&caller.ignoring_timeouts(), conversation).await
}
