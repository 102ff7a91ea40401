//! Lets the backend set, read and delete its tenant's message check. That is an endpoint of the app, which the hub asks
//! to allow, rewrite or refuse each user's text before it is stored.

use super::settings;
use crate::{
    model::{AuditAction, Code, MessageCheck, NewMessageCheck, Result},
    outbound::generate_secret,
    service::node::Caller,
};

const DEFAULT_TIMEOUT_MS: u64 = 1000;

/// Sets the check, and returns it with the secret that signs its requests. A check that is replaced keeps its secret.
pub async fn put(caller: &Caller, new: NewMessageCheck) -> Result<MessageCheck> {
    caller.actor.require_backend_itself("manage the message check")?;
    caller.tenant.sender.check_url("url", &new.url).await?;

    let timeout_ms = new.timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS);
    let on_failure = new.on_failure.unwrap_or_default();
    let check = settings::change(caller, |tenant| {
        let secret = tenant.check.take().map_or_else(generate_secret, |old| old.secret);
        let check = MessageCheck { url: new.url, timeout_ms, on_failure, secret };
        check.check()?;
        tenant.check = Some(check.clone());
        Ok(check)
    })
    .await?;

    caller.audit(AuditAction::CheckChanged, "", "set").await?;
    Ok(check)
}

/// Returns the check without its secret.
pub async fn get(caller: &Caller) -> Result<MessageCheck> {
    // This authorises the caller, and reloads the tenant in case another node has just changed it.
    settings::get(caller).await?;
    let check = caller.chat_policy().check.clone().ok_or_else(|| Code::NotFound.because("no message check is set"))?;
    Ok(MessageCheck { secret: String::new(), ..check })
}

pub async fn delete(caller: &Caller) -> Result<()> {
    caller.actor.require_backend_itself("manage the message check")?;
    settings::change(caller, |tenant| Ok(tenant.check.take())).await?;
    caller.audit(AuditAction::CheckChanged, "", "deleted").await
}
