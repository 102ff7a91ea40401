//! Firebase Cloud Messaging, by its HTTP v1 API.

use super::{
    PAYLOAD_BYTES, read,
    response::{ask, failed, with_json},
    token::{Signer, Token, now},
};
use crate::{
    model::{Error, Label, Link, PushOutcome, PushVerdict, Result},
    outbound::{Failure, Sender},
    push::Parcel,
};
use jsonwebtoken::{Algorithm, EncodingKey};
use serde::Deserialize;
use serde_json::{Value, json};
use std::time::{Duration, Instant};
use tokio::sync::Mutex;

const TOKEN_URL: &str = "https://oauth2.googleapis.com/token";
const SCOPE: &str = "https://www.googleapis.com/auth/firebase.messaging";
const TOKEN_SECONDS: i64 = 3600;
/// The pushes that waited for a purchase share its failure.
const FAILURE_KEPT_FOR: Duration = Duration::from_millis(500);

#[derive(Deserialize)]
struct ServiceAccount {
    project_id: Label,
    client_email: Label,
    private_key: String,
    private_key_id: Option<Label>,
    token_uri: Option<Link>,
}

pub struct Fcm {
    signer: Signer,
    account: Label,
    token_url: String,
    url: String,
    sender: Sender,
    token: Mutex<Option<Result<Token, (PushOutcome, Instant)>>>,
}

impl Fcm {
    /// The account's JSON is the credentials, or their `serviceAccount`, as an object or as text.
    pub fn new(credentials: &Value, endpoint: Option<String>, sender: Sender, allows_private: bool) -> Result<Self> {
        let ServiceAccount { project_id, client_email, private_key, private_key_id, token_uri } = match &credentials["serviceAccount"]
        {
            Value::Null => read(credentials)?,
            Value::String(text) => crate::json::parse(text.as_bytes())?,
            account => read(account)?,
        };
        if project_id.is_empty()
            || !project_id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-:_".contains(&byte))
        {
            return Err(Error::invalid("project_id", "is not the id of a Google project"));
        }
        let key = EncodingKey::from_rsa_pem(private_key.as_bytes()).ok();
        let signer = Signer::new(Algorithm::RS256, key, private_key_id.map(|id| id.to_string()));
        let signer = signer.ok_or_else(|| Error::invalid("private_key", "must be an RSA private key in PEM"))?;
        let host = endpoint.as_deref().unwrap_or("https://fcm.googleapis.com");
        Ok(Self {
            signer,
            account: client_email,
            token_url: token_uri.as_deref().filter(|_| allows_private).unwrap_or(TOKEN_URL).into(),
            url: format!("{host}/v1/projects/{project_id}/messages:send"),
            sender,
            token: Mutex::default(),
        })
    }

    /// Fails only if Google says no. That it cannot be reached says nothing of the account.
    pub async fn check(&self) -> Result<()> {
        match self.token().await {
            Err(PushOutcome { status: Some(400..=403), detail, .. }) => {
                Err(Error::invalid("serviceAccount", format_args!("Google refuses it: {detail}")))
            }
            _ => Ok(()),
        }
    }

    pub async fn send(&self, parcel: &Parcel) -> Result<PushOutcome, Failure> {
        let token = match self.token().await {
            Ok(token) => token,
            Err(outcome) => return Ok(outcome),
        };
        let payload = parcel.fit(PAYLOAD_BYTES, |body| json!({ "message": form(parcel, body) }));
        let (mut outcome, answer) = ask(with_json(self.sender.post(&self.url)?.bearer_auth(&token), &payload)).await?;
        let details = answer["error"]["details"].as_array().into_iter().flatten();
        match details.filter_map(|detail| detail["errorCode"].as_str()).next() {
            Some("UNREGISTERED") => outcome.result = PushVerdict::Gone,
            Some("SENDER_ID_MISMATCH") => outcome.result = PushVerdict::Disabled,
            None if outcome.status == Some(401) => {
                self.token.lock().await.take_if(|kept| kept.as_ref().is_ok_and(|kept| kept.text == token));
            }
            _ => {}
        }
        Ok(outcome)
    }

    async fn token(&self) -> Result<String, PushOutcome> {
        let mut kept = self.token.lock().await;
        let is_good = |kept: &Result<Token, (_, Instant)>| {
            kept.as_ref().map_or_else(|(_, at)| at.elapsed() < FAILURE_KEPT_FOR, Token::is_fresh)
        };
        let bought = match kept.take().filter(is_good) {
            Some(bought) => bought,
            None => self.buy_token().await.unwrap_or_else(|it| Err(failed(it))).map_err(|it| (it, Instant::now())),
        };
        kept.insert(bought).clone().map(|token| token.text).map_err(|(outcome, _)| outcome)
    }

    async fn buy_token(&self) -> Result<Result<Token, PushOutcome>, Failure> {
        let now = now();
        let claims = json!({ "iss": self.account, "scope": SCOPE, "aud": self.token_url, "iat": now, "exp": now + TOKEN_SECONDS });
        let form = format!(
            "grant_type=urn%3Aietf%3Aparams%3Aoauth%3Agrant-type%3Ajwt-bearer&assertion={}",
            self.signer.sign(&claims)?
        );
        let request = self.sender.post(&self.token_url)?.header("content-type", "application/x-www-form-urlencoded");
        let (outcome, answer) = ask(request.body(form)).await?;
        let seconds = answer["expires_in"].as_i64().unwrap_or(TOKEN_SECONDS).min(TOKEN_SECONDS);
        let token = answer["access_token"].as_str().map(|text| Token::new(text.into(), seconds - seconds / 10));
        Ok(token.ok_or(PushOutcome { result: PushVerdict::Failed, ..outcome }))
    }
}

/// FCM serves iPhones too, and takes only strings as `data`.
fn form(parcel: &Parcel, body: &str) -> Value {
    let key = parcel.collapse_key();
    let badge = parcel.badge;
    let mut message = json!({
        "token": parcel.device.address.token(),
        "data": { "badge": badge.to_string() },
        "android": { "collapse_key": key, "ttl": format!("{}s", parcel.lifetime.as_secs()) },
        "apns": { "headers": { "apns-collapse-id": key }, "payload": { "aps": { "badge": badge } } },
    });
    let Some(notice) = &parcel.notice else { return message };
    message["notification"] = json!({ "title": notice.title, "body": body });
    message["android"]["priority"] = "high".into();
    message["android"]["notification"] = json!({ "tag": key, "notification_count": badge });
    message["apns"]["payload"]["aps"]["sound"] = "default".into();
    if let (Some(conversation), Some(id)) = (notice.conversation_id, notice.message_id) {
        message["data"]["conversationId"] = json!(conversation);
        message["data"]["messageId"] = json!(id);
    }
    message
}
