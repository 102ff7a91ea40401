//! Puts the four push providers (Web Push, APNs, FCM and Expo) behind one interface.
//!
//! This file builds a provider's client from the tenant's stored credentials, and checks credentials and device
//! addresses before they are stored. Each provider's own file knows its format, and what its responses mean.

mod apns;
mod encryption;
mod expo;
mod fcm;
mod response;
mod token;
pub mod webpush;

use self::{
    apns::Apns,
    expo::Expo,
    fcm::Fcm,
    response::{failed_outcome, redact},
    webpush::WebPush,
};
use super::OutgoingPush;
use crate::{
    json,
    model::{Device, DeviceAddress, Error, Link, ProviderName, PushOutcome, Result, TenantKey, Timestamp},
    outbound::{GuardedClient, RequestFailure},
    store::Db,
};
use foldhash::HashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::sync::Arc;

const ALLOW_PRIVATE_SETTING: &str = "TIDINGS_PUSH_ALLOW_PRIVATE";
/// Apple and Google take payloads of up to this size.
const MAX_PAYLOAD_BYTES: usize = 4096;

/// A tenant's providers on this node. They are cached so that their tokens and connections are reused.
pub struct Providers {
    tenant: TenantKey,
    /// Whether pushes may go to private addresses, over plain HTTP, or to a stand-in for a provider.
    allows_private: bool,
    cache: Mutex<HashMap<ProviderName, CachedProvider>>,
}

struct CachedProvider {
    /// The provider is built again once the stored credentials have another time than this.
    credentials_set_at: Timestamp,
    provider: Arc<Provider>,
}

/// A client for one provider, with one tenant's credentials.
pub enum Provider {
    WebPush(WebPush),
    Apns(Apns),
    Fcm(Fcm),
    Expo(Expo),
    /// The credentials were accepted under other settings than this node's. Every push fails with this reason.
    Unusable(String),
}

/// The field that any provider's credentials may have, to send to a stand-in instead of the provider's own host.
#[derive(serde::Deserialize)]
struct Override {
    endpoint: Option<Link>,
}

impl Providers {
    pub fn new(tenant: TenantKey, allows_private: bool) -> Self {
        Self { tenant, allows_private, cache: Mutex::default() }
    }

    /// Returns the provider with its current credentials, or `None` if the tenant has not set it up.
    pub async fn find(&self, db: &mut Db, name: ProviderName) -> Result<Option<Arc<Provider>>> {
        let Some(stored) = db.push_providers(self.tenant, Some(name)).await?.pop() else { return Ok(None) };
        let mut cache = self.cache.lock();
        if let Some(cached) = cache.get(&name)
            && cached.credentials_set_at == stored.set_at
        {
            return Ok(Some(cached.provider.clone()));
        }

        let built = self.build(name, &stored.credentials);
        let provider = Arc::new(built.unwrap_or_else(|error| Provider::Unusable(error.to_string())));
        cache.insert(name, CachedProvider { credentials_set_at: stored.set_at, provider: provider.clone() });
        Ok(Some(provider))
    }

    /// Checks the form of the credentials. Only FCM's can also be tried without sending a push.
    pub async fn check_credentials(&self, name: ProviderName, credentials: &Value) -> Result<()> {
        match self.build(name, credentials)? {
            Provider::Fcm(fcm) => fcm.check_account().await,
            _ => Ok(()),
        }
    }

    /// Checks the keys and the URL of a browser's subscription. Any other kind of address passes.
    pub async fn check_address(&self, address: &DeviceAddress) -> Result<()> {
        let Some(subscription) = &address.subscription else { return Ok(()) };
        check_subscription_keys(address)?;

        let field = "subscription.endpoint";
        if !self.allows_private && !subscription.endpoint.starts_with("https://") {
            return Err(Error::invalid(field, "must be an https:// URL"));
        }
        self.new_client().check_url(field, &subscription.endpoint).await
    }

    fn build(&self, name: ProviderName, credentials: &Value) -> Result<Provider> {
        let Override { endpoint } = parse_credentials(credentials)?;
        let endpoint = endpoint.map(|url| url.trim_end_matches('/').to_owned());
        if let Some(url) = &endpoint {
            if !self.allows_private {
                return Err(Error::invalid(
                    "endpoint",
                    format_args!("can be set only with {ALLOW_PRIVATE_SETTING}=true"),
                ));
            }
            GuardedClient::parse_url("endpoint", url)?;
        }

        // Each provider has its own connections, since Apple ties a connection to the first team that uses it.
        let client = self.new_client();
        Ok(match name {
            ProviderName::WebPush => Provider::WebPush(WebPush::new(credentials, client, self.allows_private)?),
            ProviderName::Apns => {
                Provider::Apns(Apns::new(parse_credentials(credentials)?, endpoint, client.http2_only())?)
            }
            ProviderName::Fcm => Provider::Fcm(Fcm::new(credentials, endpoint, client, self.allows_private)?),
            ProviderName::Expo => Provider::Expo(Expo::new(parse_credentials(credentials)?, endpoint, client)?),
        })
    }

    fn new_client(&self) -> GuardedClient {
        GuardedClient::new(self.allows_private, ALLOW_PRIVATE_SETTING)
    }
}

/// Checks the keys of a browser's subscription, by encrypting an empty payload for them.
pub fn check_subscription_keys(address: &DeviceAddress) -> Result<()> {
    if let Some(subscription) = &address.subscription {
        encryption::encrypt(&subscription.keys, b"")?;
    }
    Ok(())
}

/// Goes through the parser for request bodies, so that an error names the field as it would in any other request.
fn parse_credentials<T: DeserializeOwned>(credentials: &Value) -> Result<T> {
    json::parse(credentials.to_string().as_bytes())
}

impl Provider {
    /// Returns how many pushes one request can carry.
    pub fn batch_size(&self) -> usize {
        if matches!(self, Self::Expo(_)) { expo::BATCH_SIZE } else { 1 }
    }

    /// Returns an outcome for each push, in the same order. Only Web Push uses `contact`, the tenant's address.
    pub async fn send(&self, pushes: &[OutgoingPush], contact: &str) -> Vec<PushOutcome> {
        let results = match self {
            Self::WebPush(web_push) => join_all(pushes.iter().map(|push| web_push.send(push, contact))).await,
            Self::Apns(apns) => join_all(pushes.iter().map(|push| apns.send(push))).await,
            Self::Fcm(fcm) => join_all(pushes.iter().map(|push| fcm.send(push))).await,
            Self::Expo(expo) => expo.send(pushes).await.into_iter().map(Ok).collect(),
            Self::Unusable(cause) => pushes.iter().map(|_| Err(RequestFailure::from(cause.clone()))).collect(),
        };
        let outcomes = results.into_iter().map(|result| result.unwrap_or_else(failed_outcome));
        outcomes.zip(pushes).map(|(outcome, push)| redact(outcome, &push.device)).collect()
    }

    /// Returns the final outcomes of earlier pushes, for the tickets whose receipts are ready. Only Expo has these.
    pub async fn receipts<'a>(&self, tickets: &'a [(String, Device)]) -> Vec<(&'a Device, PushOutcome)> {
        let Self::Expo(expo) = self else { return Vec::new() };
        let ticket_ids = tickets.iter().map(|(id, _)| id.as_str()).collect();
        let mut receipts = expo.receipts(ticket_ids).await;

        let mut outcomes = Vec::new();
        for (id, device) in tickets {
            if let Some(outcome) = receipts.remove(id) {
                outcomes.push((device, redact(outcome, device)));
            }
        }
        outcomes
    }
}
