use super::settings;
use crate::{
    model::{AuditAction, Code, MessageCheck, NewMessageCheck, Result},
    outbound::generate_secret,
    service::node::Caller,
};

const USUAL_TIMEOUT_MS: u64 = 1000;

/// A check that is replaced keeps its secret.
pub async fn put(
    caller: &Caller,
    NewMessageCheck { url, timeout_ms, on_failure }: NewMessageCheck,
) -> Result<MessageCheck> {
    caller.actor.require_backend_itself("manage the message check")?;
    caller.tenant.sender.check_url("url", &url).await?;
    let timeout_ms = timeout_ms.unwrap_or(USUAL_TIMEOUT_MS);
    let on_failure = on_failure.unwrap_or_default();
    let check = settings::change(caller, |tenant| {
        let secret = tenant.check.take().map_or_else(generate_secret, |old| old.secret);
        let check = tenant.check.insert(MessageCheck { url, timeout_ms, on_failure, secret });
        check.check().map(|()| check.clone())
    })
    .await?;
    caller.audit(AuditAction::CheckChanged, "", "set").await.map(|()| check)
}

pub async fn get(caller: &Caller) -> Result<MessageCheck> {
    settings::get(caller).await?;
    let check = caller.terms().check.clone().ok_or_else(|| Code::NotFound.because("no message check is set"))?;
    Ok(MessageCheck { secret: String::new(), ..check })
}

pub async fn delete(caller: &Caller) -> Result<()> {
    caller.actor.require_backend_itself("manage the message check")?;
    settings::change(caller, |tenant| Ok(tenant.check.take())).await?;
    caller.audit(AuditAction::CheckChanged, "", "deleted").await
}
