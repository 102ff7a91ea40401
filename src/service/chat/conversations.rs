use super::message_check::{Check, Subject};
use crate::{
    model::{
        AuditAction, Budget, Code, Conversation, ConversationId, ConversationPatch, MePatch, NewConversation, Result,
    },
    rules::{CreateConversation, Made, UpdateConversation, UpdateMe},
    service::node::Caller,
    store::View,
};

pub async fn create(caller: &Caller, new: NewConversation) -> Result<Made<Conversation>> {
    let mut command = CreateConversation(new);
    caller.spend_if_new(Budget::Conversations, &command).await?;
    if let Some(check) = Check::begin(caller).await?
        && caller.rehearse(&command).await?.is_new
    {
        let NewConversation { title, context, .. } = &mut command.0;
        let titles = [title.as_mut(), context.as_mut().and_then(|context| context.title.as_mut())];
        for title in titles.into_iter().flatten() {
            check.label(Subject::Title, None, title).await?;
        }
    }
    let Made { value: id, is_new } = caller.run(command).await?;
    Ok(Made { value: get(&caller.patient(), id).await?, is_new })
}

pub async fn get(caller: &Caller, id: ConversationId) -> Result<Conversation> {
    let view = View { user: caller.actor.user(), with_text: true };
    let found = caller.reader().await?.conversations(caller.tenant.key, &[id], view).await?.pop();
    let found = found.ok_or_else(|| Code::NotFound.no_conversation())?;
    if view.user.is_some() && found.me().is_none() {
        return Err(Code::NotMember.no_conversation());
    }
    caller.audit_read(Some(id), "").await?;
    Ok(caller.show_conversation(found))
}

pub async fn update(caller: &Caller, id: ConversationId, patch: ConversationPatch) -> Result<Conversation> {
    let mut command = UpdateConversation { id, patch };
    if let Some(Some(mut title)) = command.patch.title.clone()
        && let Some(check) = Check::begin(caller).await?
    {
        if caller.rehearse(&command).await? {
            check.label(Subject::Title, Some(id), &mut title).await?;
            command.patch.title = Some(Some(title));
        } else {
            // It must not come back unchecked, if someone changes it meanwhile.
            command.patch.title = None;
        }
    }
    caller.run(command).await?;
    caller.audit_operator(AuditAction::ConversationChanged, id, "").await?;
    get(&caller.patient(), id).await
}

pub async fn update_me(caller: &Caller, conversation: ConversationId, patch: MePatch) -> Result<Conversation> {
    caller.run(UpdateMe { conversation, patch }).await?;
    get(&caller.patient(), conversation).await
}
