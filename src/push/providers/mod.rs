//! Each provider's own form of a push, and what its answers mean.

mod apns;
mod encryption;
mod expo;
mod fcm;
mod response;
mod token;
pub mod webpush;

use self::{apns::Apns, expo::Expo, fcm::Fcm, webpush::WebPush};
use super::Parcel;
use crate::{
    json,
    model::{Address, Device, Error, Link, ProviderName, PushOutcome, Result, TenantKey, Timestamp},
    outbound::{Failure, Sender},
    store::Db,
};
use foldhash::HashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::sync::Arc;

const SWITCH: &str = "TIDINGS_PUSH_ALLOW_PRIVATE";
const PAYLOAD_BYTES: usize = 4096;

/// A tenant's providers on this node, kept for their tokens and connections.
pub struct Providers {
    tenant: TenantKey,
    allows_private: bool,
    /// Each with when its credentials were set.
    ready: Mutex<HashMap<ProviderName, (Timestamp, Arc<Provider>)>>,
}

pub enum Provider {
    WebPush(WebPush),
    Apns(Apns),
    Fcm(Fcm),
    Expo(Expo),
    /// Its credentials were accepted under other settings than this node's.
    Unusable(String),
}

impl Providers {
    pub fn new(tenant: TenantKey, allows_private: bool) -> Self {
        Self { tenant, allows_private, ready: Mutex::default() }
    }

    /// `None` if it is not set.
    pub async fn find(&self, db: &mut Db, name: ProviderName) -> Result<Option<Arc<Provider>>> {
        let Some(stored) = db.push_providers(self.tenant, Some(name)).await?.pop() else { return Ok(None) };
        let mut ready = self.ready.lock();
        if let Some((_, provider)) = ready.get(&name).filter(|(set_at, _)| *set_at == stored.set_at) {
            return Ok(Some(provider.clone()));
        }
        let provider = self.build(name, &stored.credentials).unwrap_or_else(|it| Provider::Unusable(it.to_string()));
        Ok(Some(ready.entry(name).insert_entry((stored.set_at, Arc::new(provider))).get().1.clone()))
    }

    pub async fn check_credentials(&self, name: ProviderName, credentials: &Value) -> Result<()> {
        if let Provider::Fcm(fcm) = self.build(name, credentials)? { fcm.check().await } else { Ok(()) }
    }

    pub async fn check_address(&self, address: &Address) -> Result<()> {
        let Some(subscription) = &address.subscription else { return Ok(()) };
        let field = "subscription.endpoint";
        check_keys(address)?;
        if !self.allows_private && !subscription.endpoint.starts_with("https://") {
            return Err(Error::invalid(field, "must be an https:// URL"));
        }
        self.sender().check_url(field, &subscription.endpoint).await
    }

    fn build(&self, name: ProviderName, credentials: &Value) -> Result<Provider> {
        let endpoint = read::<Override>(credentials)?.endpoint.map(|url| url.trim_end_matches('/').to_owned());
        if endpoint.is_some() && !self.allows_private {
            return Err(Error::invalid("endpoint", format_args!("can be set only with {SWITCH}=true")));
        }
        // Each has its own connections, since Apple ties one to the first team that uses it.
        let sender = self.sender();
        endpoint.iter().try_for_each(|url| Sender::parse("endpoint", url).map(drop))?;
        Ok(match name {
            ProviderName::WebPush => Provider::WebPush(WebPush::new(credentials, sender, self.allows_private)?),
            ProviderName::Apns => Provider::Apns(Apns::new(read(credentials)?, endpoint, sender.http2_only())?),
            ProviderName::Fcm => Provider::Fcm(Fcm::new(credentials, endpoint, sender, self.allows_private)?),
            ProviderName::Expo => Provider::Expo(Expo::new(read(credentials)?, endpoint, sender)?),
        })
    }

    fn sender(&self) -> Sender {
        Sender::new(self.allows_private, SWITCH)
    }
}

pub fn check_keys(address: &Address) -> Result<()> {
    address.subscription.iter().try_for_each(|it| encryption::encrypt(&it.keys, b"").map(drop))
}

#[derive(serde::Deserialize)]
struct Override {
    endpoint: Option<Link>,
}

fn read<T: DeserializeOwned>(credentials: &Value) -> Result<T> {
    json::parse(credentials.to_string().as_bytes())
}

impl Provider {
    /// How many parcels one request takes.
    pub fn batch(&self) -> usize {
        if matches!(self, Self::Expo(_)) { expo::BATCH } else { 1 }
    }

    /// Gives an outcome for each.
    pub async fn send(&self, parcels: &[Parcel], contact: &str) -> Vec<PushOutcome> {
        let mut outcomes = match self {
            Self::WebPush(it) => join_all(parcels.iter().map(|parcel| it.send(parcel, contact))).await,
            Self::Apns(it) => join_all(parcels.iter().map(|parcel| it.send(parcel))).await,
            Self::Fcm(it) => join_all(parcels.iter().map(|parcel| it.send(parcel))).await,
            Self::Expo(it) => it.send(parcels).await.into_iter().map(Ok).collect(),
            Self::Unusable(cause) => parcels.iter().map(|_| Err(Failure::from(cause.clone()))).collect(),
        }
        .into_iter();
        let outcome =
            |parcel: &Parcel| Some(response::shown(outcomes.next()?.unwrap_or_else(response::failed), &parcel.device));
        parcels.iter().filter_map(outcome).collect()
    }

    /// Those that have come.
    pub async fn receipts<'a>(&self, tickets: &'a [(String, Device)]) -> Vec<(&'a Device, PushOutcome)> {
        let Self::Expo(expo) = self else { return Vec::new() };
        let mut receipts = expo.receipts(tickets.iter().map(|(ticket, _)| ticket.as_str()).collect()).await;
        tickets
            .iter()
            .filter_map(|(ticket, device)| Some((device, response::shown(receipts.remove(ticket)?, device))))
            .collect()
    }
}
