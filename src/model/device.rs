use super::{DeviceId, Error, Label, Link, Result, Timestamp, UserId, named::named_enum};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

named_enum!(ProviderName { WebPush = "webpush", Apns = "apns", Fcm = "fcm", Expo = "expo" });
named_enum!(ApnsEnvironment { Production = "production", Sandbox = "sandbox" });
named_enum! {
    /// A disabled device gets nothing until it is registered again.
    DeviceState { Active = "active", Disabled = "disabled" }
}

const TOKEN_BYTES: usize = 1024;

/// Where a device is reached. Its JSON is a stored format.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = NewDevice)]
pub struct Address {
    pub provider: ProviderName,
    /// For all but `webpush`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
    /// For `apns`; `production` by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub environment: Option<ApnsEnvironment>,
    /// For `webpush`: the browser's `PushSubscription` as JSON.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subscription: Option<Subscription>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Subscription {
    pub endpoint: Link,
    pub keys: SubscriptionKeys,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct SubscriptionKeys {
    pub p256dh: Label,
    pub auth: Label,
}

impl Address {
    /// Keeps what its provider uses, in one spelling.
    pub fn checked(self) -> Result<Self> {
        let Self { provider, token, environment, subscription } = self;
        let missing = |field| Error::invalid(field, format_args!("is required for {}", provider.as_str()));
        if provider == ProviderName::WebPush {
            let subscription = Some(subscription.ok_or_else(|| missing("subscription"))?);
            return Ok(Self { provider, token: None, environment: None, subscription });
        }
        let mut token = token.ok_or_else(|| missing("token"))?;
        let is_apns = provider == ProviderName::Apns;
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"\"\\".contains(&byte);
        if !(1..=TOKEN_BYTES).contains(&token.len()) || !token.bytes().all(is_plain) {
            return Err(Error::invalid("token", format_args!("must be 1 to {TOKEN_BYTES} visible ASCII characters")));
        }
        if is_apns {
            token.make_ascii_lowercase();
            if !token.bytes().all(|byte| byte.is_ascii_hexdigit()) {
                return Err(Error::invalid("token", "must be hexadecimal for apns"));
            }
        }
        let environment = is_apns.then(|| environment.unwrap_or_default());
        Ok(Self { provider, token: Some(token), environment, subscription: None })
    }

    /// What names the device to its provider.
    pub fn token(&self) -> &str {
        self.subscription.as_ref().map(|it| &*it.endpoint).or(self.token.as_deref()).unwrap_or_default()
    }

    /// The service that its pushes queue for: the provider, or the origin of a browser's.
    pub fn lane(&self) -> &str {
        let Some(Subscription { endpoint, .. }) = &self.subscription else { return self.provider.as_str() };
        endpoint.match_indices(['/', '?', '#']).nth(2).map_or(endpoint, |(end, _)| &endpoint[..end])
    }
}

/// How the last pushes went.
#[derive(Clone, Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PushHistory {
    #[schema(required)]
    pub last_delivered_at: Option<Timestamp>,
    #[schema(required)]
    pub last_error_at: Option<Timestamp>,
    /// In the provider's own words.
    #[schema(required)]
    pub last_error: Option<String>,
}

#[derive(Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Device {
    pub id: DeviceId,
    pub provider: ProviderName,
    pub state: DeviceState,
    #[schema(required)]
    pub environment: Option<ApnsEnvironment>,
    pub registered_at: Timestamp,
    #[serde(flatten)]
    pub history: PushHistory,
    #[serde(skip)]
    pub user: UserId,
    #[serde(skip)]
    pub address: Address,
    /// The total that a phone was last told.
    #[serde(skip)]
    pub badge: Option<i64>,
    /// In a row.
    #[serde(skip)]
    pub failures: i64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PushProvider {
    pub name: ProviderName,
    /// False while its last push has failed.
    pub healthy: bool,
    pub set_at: Timestamp,
    #[serde(flatten)]
    pub history: PushHistory,
    #[serde(skip)]
    pub credentials: serde_json::Value,
}

named_enum! {
    /// What a provider made of a push. A `failed` one is tried again and a `refused` one is not. After `gone` the
    /// device is forgotten.
    PushVerdict { Delivered = "delivered", Failed = "failed", Refused = "refused", Disabled = "disabled", Gone = "gone" }
}

#[derive(Clone, Default, Serialize, ToSchema)]
pub struct PushOutcome {
    pub result: PushVerdict,
    /// Null if the provider did not answer.
    #[schema(required)]
    pub status: Option<u16>,
    /// The provider's answer, or why there was none.
    pub detail: String,
    #[serde(skip)]
    pub retry_after: Option<std::time::Duration>,
    /// Expo's, for the receipt.
    #[serde(skip)]
    pub ticket: Option<String>,
}

impl PushOutcome {
    pub fn error(&self) -> Option<String> {
        let status = self.status.map(|status| format!("{status} ")).unwrap_or_default();
        (self.result != PushVerdict::Delivered).then(|| format!("{status}{}", self.detail))
    }
}
