//! Sends pushes through the HTTP v1 API of Firebase Cloud Messaging (FCM).
//!
//! Each request needs an OAuth access token. Google gives one in exchange for a JSON Web Token that is signed with the
//! key of the tenant's service account, and all pushes share it until shortly before it expires.

use super::{
    MAX_PAYLOAD_BYTES, parse_credentials,
    response::{call_provider, failed_outcome, with_json},
    token::{CachedToken, JwtSigner, unix_now},
};
use crate::{
    model::{Error, Label, Link, PushOutcome, PushVerdict, Result},
    outbound::{GuardedClient, RequestFailure},
    push::OutgoingPush,
};
use jsonwebtoken::{Algorithm, EncodingKey};
use serde::Deserialize;
use serde_json::{Value, json};
use std::time::{Duration, Instant};
use tokio::sync::Mutex;

const TOKEN_URL: &str = "https://oauth2.googleapis.com/token";
const SCOPE: &str = "https://www.googleapis.com/auth/firebase.messaging";
const TOKEN_LIFETIME_SECONDS: i64 = 3600;
/// A failed request for a token is remembered this long, so that the pushes which waited for it do not each repeat it.
const TOKEN_FAILURE_KEPT_FOR: Duration = Duration::from_millis(500);

/// The fields that are needed from the key file of a Google service account.
#[derive(Deserialize)]
struct ServiceAccount {
    project_id: Label,
    client_email: Label,
    private_key: String,
    private_key_id: Option<Label>,
    token_uri: Option<Link>,
}

/// One tenant's client for FCM.
pub struct Fcm {
    signer: JwtSigner,
    account_email: Label,
    token_url: String,
    send_url: String,
    client: GuardedClient,
    /// The lock is held while a token is requested, so only one such request is in flight.
    token: Mutex<Option<TokenAttempt>>,
}

/// The result of the last request for an access token.
enum TokenAttempt {
    Granted(CachedToken),
    Failed { outcome: PushOutcome, at: Instant },
}

impl TokenAttempt {
    fn is_reusable(&self) -> bool {
        match self {
            Self::Granted(token) => token.is_fresh(),
            Self::Failed { at, .. } => at.elapsed() < TOKEN_FAILURE_KEPT_FOR,
        }
    }
}

impl Fcm {
    /// `credentials` is the service account's key file, or holds it under `serviceAccount`, as an object or as text.
    /// The file's own `token_uri` is used only with `allows_private`.
    pub fn new(
        credentials: &Value,
        endpoint: Option<String>,
        client: GuardedClient,
        allows_private: bool,
    ) -> Result<Self> {
        let account: ServiceAccount = match &credentials["serviceAccount"] {
            Value::Null => parse_credentials(credentials)?,
            Value::String(text) => crate::json::parse(text.as_bytes())?,
            object => parse_credentials(object)?,
        };

        let project_id = account.project_id;
        let is_id_byte = |byte: u8| byte.is_ascii_alphanumeric() || b".-:_".contains(&byte);
        if project_id.is_empty() || !project_id.bytes().all(is_id_byte) {
            return Err(Error::invalid("project_id", "is not the id of a Google project"));
        }

        let invalid_key = || Error::invalid("private_key", "must be an RSA private key in PEM");
        let key = EncodingKey::from_rsa_pem(account.private_key.as_bytes()).map_err(|_| invalid_key())?;
        let key_id = account.private_key_id.map(|id| id.to_string());
        let signer = JwtSigner::new(Algorithm::RS256, key, key_id).ok_or_else(invalid_key)?;

        let host = endpoint.as_deref().unwrap_or("https://fcm.googleapis.com");
        let token_url = match account.token_uri.as_deref() {
            Some(url) if allows_private => url,
            _ => TOKEN_URL,
        };
        Ok(Self {
            signer,
            account_email: account.client_email,
            token_url: token_url.into(),
            send_url: format!("{host}/v1/projects/{project_id}/messages:send"),
            client,
            token: Mutex::default(),
        })
    }

    /// Fails only if Google refuses the account. That Google cannot be reached says nothing about the account.
    pub async fn check_account(&self) -> Result<()> {
        match self.token().await {
            Err(PushOutcome { status: Some(400..=403), detail, .. }) => {
                Err(Error::invalid("serviceAccount", format_args!("Google refuses it: {detail}")))
            }
            _ => Ok(()),
        }
    }

    pub async fn send(&self, push: &OutgoingPush) -> Result<PushOutcome, RequestFailure> {
        let token = match self.token().await {
            Ok(token) => token,
            Err(outcome) => return Ok(outcome),
        };
        let payload = push.fit_payload(MAX_PAYLOAD_BYTES, |body| json!({ "message": build_message(push, body) }));
        let request = self.client.post(&self.send_url)?.bearer_auth(&token);
        let (mut outcome, response) = call_provider(with_json(request, &payload)).await?;

        match error_code(&response) {
            Some("UNREGISTERED") => outcome.result = PushVerdict::Gone,
            Some("SENDER_ID_MISMATCH") => outcome.result = PushVerdict::Disabled,
            None if outcome.status == Some(401) => self.forget_token(&token).await,
            _ => {}
        }
        Ok(outcome)
    }

    /// Returns the cached access token or requests a new one. The error is the outcome for the push that needed it.
    async fn token(&self) -> Result<String, PushOutcome> {
        let mut cached = self.token.lock().await;
        let attempt = match cached.take() {
            Some(attempt) if attempt.is_reusable() => attempt,
            _ => match self.request_token().await {
                Ok(token) => TokenAttempt::Granted(token),
                Err(outcome) => TokenAttempt::Failed { outcome, at: Instant::now() },
            },
        };

        match cached.insert(attempt) {
            TokenAttempt::Granted(token) => Ok(token.text.clone()),
            TokenAttempt::Failed { outcome, .. } => Err(outcome.clone()),
        }
    }

    /// Drops a token that Google has rejected, unless another push has replaced it already.
    async fn forget_token(&self, rejected: &str) {
        let mut cached = self.token.lock().await;
        cached.take_if(|attempt| matches!(attempt, TokenAttempt::Granted(token) if token.text == rejected));
    }

    async fn request_token(&self) -> Result<CachedToken, PushOutcome> {
        let now = unix_now();
        let claims = json!({
            "iss": self.account_email, "scope": SCOPE, "aud": self.token_url,
            "iat": now, "exp": now + TOKEN_LIFETIME_SECONDS,
        });
        let assertion = self.signer.sign(&claims).map_err(failed_outcome)?;
        let form = format!("grant_type=urn%3Aietf%3Aparams%3Aoauth%3Agrant-type%3Ajwt-bearer&assertion={assertion}");
        let request = self.client.post(&self.token_url).map_err(failed_outcome)?;
        let request = request.header("content-type", "application/x-www-form-urlencoded").body(form);

        let (outcome, response) = call_provider(request).await.map_err(failed_outcome)?;
        let Some(token) = response["access_token"].as_str() else {
            return Err(PushOutcome { result: PushVerdict::Failed, ..outcome });
        };

        // The token is given up a tenth of its lifetime early, so that it does not expire on the way.
        let lifetime = response["expires_in"].as_i64().unwrap_or(TOKEN_LIFETIME_SECONDS).min(TOKEN_LIFETIME_SECONDS);
        Ok(CachedToken::new(token.into(), lifetime - lifetime / 10))
    }
}

/// Returns FCM's own error code from a response, if it has one.
fn error_code(response: &Value) -> Option<&str> {
    let details = response["error"]["details"].as_array()?;
    details.iter().find_map(|detail| detail["errorCode"].as_str())
}

/// Builds FCM's message. It has an `apns` part because FCM serves iPhones too, and its `data` may hold only strings.
fn build_message(push: &OutgoingPush, body: &str) -> Value {
    let key = push.collapse_key();
    let badge = push.badge;
    let mut message = json!({
        "token": push.device.address.token(),
        "data": { "badge": badge.to_string() },
        "android": { "collapse_key": key, "ttl": format!("{}s", push.lifetime.as_secs()) },
        "apns": { "headers": { "apns-collapse-id": key }, "payload": { "aps": { "badge": badge } } },
    });
    let Some(notification) = &push.notification else { return message };

    message["notification"] = json!({ "title": notification.title, "body": body });
    message["android"]["priority"] = "high".into();
    message["android"]["notification"] = json!({ "tag": key, "notification_count": badge });
    message["apns"]["payload"]["aps"]["sound"] = "default".into();
    if let (Some(conversation), Some(id)) = (notification.conversation_id, notification.message_id) {
        message["data"]["conversationId"] = json!(conversation);
        message["data"]["messageId"] = json!(id);
    }
    message
}
