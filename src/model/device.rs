//! The types for push notifications: a user's registered devices, the providers that reach them (Web Push, Apple,
//! Firebase and Expo), and the outcome of a push.

use super::{DeviceId, Error, Label, Link, Result, Timestamp, UserId, named::named_enum};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

named_enum!(ProviderName { WebPush = "webpush", Apns = "apns", Fcm = "fcm", Expo = "expo" });
named_enum!(ApnsEnvironment { Production = "production", Sandbox = "sandbox" });
named_enum! {
    /// A disabled device gets nothing until it is registered again.
    DeviceState { Active = "active", Disabled = "disabled" }
}

const MAX_TOKEN_BYTES: usize = 1024;

/// Where a device is reached. Its JSON is a stored format.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = NewDevice)]
pub struct DeviceAddress {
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

impl DeviceAddress {
    /// Checks the address, and returns it with only the fields that its provider uses, in one spelling.
    pub fn checked(self) -> Result<Self> {
        let Self { provider, token, environment, subscription } = self;
        let missing = |field| Error::invalid(field, format_args!("is required for {}", provider.as_str()));
        if provider == ProviderName::WebPush {
            let subscription = subscription.ok_or_else(|| missing("subscription"))?;
            return Ok(Self { provider, token: None, environment: None, subscription: Some(subscription) });
        }

        let token = token.ok_or_else(|| missing("token"))?;
        let token = checked_token(token, provider)?;
        let environment = (provider == ProviderName::Apns).then(|| environment.unwrap_or_default());
        Ok(Self { provider, token: Some(token), environment, subscription: None })
    }

    /// Returns what names the device to its provider: a browser's endpoint, or a phone's token.
    pub fn token(&self) -> &str {
        match &self.subscription {
            Some(subscription) => &subscription.endpoint,
            None => self.token.as_deref().unwrap_or_default(),
        }
    }

    /// Returns the name of the queue that its pushes wait in. There is one for each service that takes pushes: the
    /// provider for a phone, and the origin of the endpoint for a browser.
    pub fn lane(&self) -> &str {
        let Some(Subscription { endpoint, .. }) = &self.subscription else { return self.provider.as_str() };
        // The first two separators are the slashes of `https://`, so the third ends the origin.
        match endpoint.match_indices(['/', '?', '#']).nth(2) {
            Some((end, _)) => &endpoint[..end],
            None => endpoint,
        }
    }
}

/// Checks a phone's token. Apple's are hexadecimal, and are put in lower case so that a device has only one.
fn checked_token(mut token: String, provider: ProviderName) -> Result<String> {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && byte != b'"' && byte != b'\\';
    if !(1..=MAX_TOKEN_BYTES).contains(&token.len()) || !token.bytes().all(is_plain) {
        return Err(Error::invalid("token", format_args!("must be 1 to {MAX_TOKEN_BYTES} visible ASCII characters")));
    }

    if provider == ProviderName::Apns {
        token.make_ascii_lowercase();
        if !token.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(Error::invalid("token", "must be hexadecimal for apns"));
        }
    }
    Ok(token)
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
    pub address: DeviceAddress,
    /// The total that a phone was last told.
    // That is the unread count on the app's icon.
    #[serde(skip)]
    pub badge: Option<i64>,
    /// In a row.
    // This counts the pushes that have failed since the last success.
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
    // Expo answers a push with a ticket, by which the final outcome is asked for later.
    #[serde(skip)]
    pub ticket: Option<String>,
}

impl PushOutcome {
    /// Returns a description of what went wrong, or `None` if the push was delivered.
    pub fn error(&self) -> Option<String> {
        if self.result == PushVerdict::Delivered {
            return None;
        }
        match self.status {
            Some(status) => Some(format!("{status} {}", self.detail)),
            None => Some(self.detail.clone()),
        }
    }
}
