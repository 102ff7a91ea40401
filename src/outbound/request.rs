//! One request to an address that the guard allows.

use super::guard::{Guard, SystemResolver};
use crate::{
    authorities,
    model::{Error, Result},
};
use reqwest::{Client, RequestBuilder, StatusCode, Url, header::HeaderMap, redirect};
use std::{
    error::Error as _,
    sync::{Arc, OnceLock},
    time::Duration,
};

pub const TIMEOUT: Duration = Duration::from_secs(8);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(3);
pub const QUOTED_BYTES: usize = 200;

/// Why a request was not accepted, for the endpoint's owner to read.
#[derive(Debug, PartialEq)]
pub struct Failure {
    pub cause: String,
    /// How the answer's body began.
    pub answer: String,
}

impl From<String> for Failure {
    fn from(cause: String) -> Self {
        Self { cause, answer: String::new() }
    }
}

pub struct Answer {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// As much of it as was asked for and came in time.
    pub body: Vec<u8>,
}

impl Answer {
    pub async fn to(request: RequestBuilder, patience: Duration, most_bytes: usize) -> Result<Self, Failure> {
        let late = || format!("no answer within {} seconds", patience.as_secs_f32());
        let failure = |error: reqwest::Error| if error.is_timeout() { late() } else { explain(&error.without_url()) };
        let mut response = request.timeout(patience).send().await.map_err(failure)?;
        let mut body = Vec::new();
        while body.len() < most_bytes
            && let Ok(Some(chunk)) = response.chunk().await
        {
            body.extend(chunk.iter().take(most_bytes - body.len()));
        }
        Ok(Self { status: response.status(), headers: std::mem::take(response.headers_mut()), body })
    }

    pub fn quote(&self) -> String {
        let start = &self.body[..self.body.len().min(QUOTED_BYTES)];
        String::from_utf8_lossy(start).replace(char::is_control, " ").trim().to_owned()
    }

    pub fn require_success(self) -> Result<Self, Failure> {
        if self.status.is_success() {
            return Ok(self);
        }
        Err(Failure { cause: format!("the endpoint answered {}", self.status), answer: self.quote() })
    }
}

pub struct Sender {
    guard: Guard,
    is_http2_only: bool,
    /// Made at first use, since it loads the system's certificates.
    client: OnceLock<reqwest::Result<Client>>,
}

impl Sender {
    /// `switch` names the variable behind `allows_private`.
    pub fn new(allows_private: bool, switch: &'static str) -> Self {
        Self::guarded(Guard { resolver: Arc::new(SystemResolver), allows_private, switch })
    }

    pub(super) fn guarded(guard: Guard) -> Self {
        Self { guard, is_http2_only: false, client: OnceLock::new() }
    }

    pub fn http2_only(self) -> Self {
        Self { is_http2_only: true, ..self }
    }

    pub fn parse(field: &str, url: &str) -> Result<Url> {
        let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or_else(|| Error::invalid(field, "must be an https:// or http:// URL"))?;
        if !url.username().is_empty() || url.password().is_some() {
            let cause = "must not hold a password, which would be stored in the clear; check the signature instead";
            return Err(Error::invalid(field, cause));
        }
        Ok(url)
    }

    pub async fn check_url(&self, field: &str, url: &str) -> Result<()> {
        let url = Self::parse(field, url)?;
        let verdict = tokio::time::timeout(LOOKUP_TIMEOUT, self.guard.check(&url)).await;
        verdict.unwrap_or(Ok(())).map_err(|cause| Error::invalid(field, cause))
    }

    pub fn post(&self, url: &str) -> Result<RequestBuilder, Failure> {
        let url = Url::parse(url).map_err(|error| error.to_string())?;
        self.guard.check_literal(&url).map_err(|error| error.to_string())?;
        let client = self.client.get_or_init(|| {
            let builder = authorities::http_client().dns_resolver(Arc::new(self.guard.clone())).no_proxy();
            let builder = if self.is_http2_only { builder.http2_prior_knowledge() } else { builder };
            // Without pings, requests would time out on a connection that has died unnoticed, and it would be kept.
            let builder = builder.http2_keep_alive_interval(TIMEOUT / 2).http2_keep_alive_timeout(TIMEOUT / 2);
            builder.redirect(redirect::Policy::none()).build()
        });
        Ok(client.as_ref().map_err(explain)?.post(url))
    }
}

fn explain(error: &reqwest::Error) -> String {
    let root = std::iter::successors(error.source(), |&cause| cause.source()).last();
    root.map_or_else(|| error.to_string(), |cause| format!("cannot reach the endpoint: {cause}"))
}
