//! The HTTP client for URLs that tenants and users supply: webhooks, message checks and push services.
//!
//! Such a URL is not trusted. The address guard keeps it out of the node's own network, the client follows no redirect
//! and uses no proxy, and a response is read only up to a limit of time and size.

use super::guard::{AddressGuard, SystemResolver};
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

/// A webhook endpoint or a push service has this long to respond.
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(8);
/// The check of a new URL waits this long for DNS.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(3);
/// A failure quotes this much of the response's body.
pub const QUOTED_BYTES: usize = 200;

/// Why a request was not accepted, in words for the endpoint's owner.
#[derive(Debug, PartialEq)]
pub struct RequestFailure {
    pub cause: String,
    /// This is the start of the response's body, or empty if there was no response.
    pub answer: String,
}

impl From<String> for RequestFailure {
    fn from(cause: String) -> Self {
        Self { cause, answer: String::new() }
    }
}

/// An HTTP response whose body has been read up to a limit.
pub struct BoundedResponse {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// This holds as much of the body as was asked for and came in time.
    pub body: Vec<u8>,
}

impl BoundedResponse {
    /// Sends `request` and reads up to `max_bytes` of the body. Any status counts as a response.
    pub async fn fetch(request: RequestBuilder, timeout: Duration, max_bytes: usize) -> Result<Self, RequestFailure> {
        let mut response = request.timeout(timeout).send().await.map_err(|error| {
            if error.is_timeout() {
                format!("no answer within {} seconds", timeout.as_secs_f32())
            } else {
                describe_error(&error.without_url())
            }
        })?;

        let mut body = Vec::new();
        while body.len() < max_bytes
            && let Ok(Some(chunk)) = response.chunk().await
        {
            body.extend(chunk.iter().take(max_bytes - body.len()));
        }

        let headers = std::mem::take(response.headers_mut());
        Ok(Self { status: response.status(), headers, body })
    }

    /// Returns the start of the body as one line of text.
    pub fn quote(&self) -> String {
        let start = &self.body[..self.body.len().min(QUOTED_BYTES)];
        String::from_utf8_lossy(start).replace(char::is_control, " ").trim().to_owned()
    }

    pub fn require_success(self) -> Result<Self, RequestFailure> {
        if self.status.is_success() {
            return Ok(self);
        }
        Err(RequestFailure { cause: format!("the endpoint answered {}", self.status), answer: self.quote() })
    }
}

/// An HTTP client that connects only to addresses which its guard allows.
pub struct GuardedClient {
    guard: AddressGuard,
    is_http2_only: bool,
    /// The client is built at first use, since that loads the system's certificates.
    client: OnceLock<reqwest::Result<Client>>,
}

impl GuardedClient {
    /// `setting` names the environment variable behind `allows_private`, so that a refusal can point to it.
    pub fn new(allows_private: bool, setting: &'static str) -> Self {
        Self::with_guard(AddressGuard { resolver: Arc::new(SystemResolver), allows_private, setting })
    }

    pub(super) fn with_guard(guard: AddressGuard) -> Self {
        Self { guard, is_http2_only: false, client: OnceLock::new() }
    }

    pub fn http2_only(self) -> Self {
        Self { is_http2_only: true, ..self }
    }

    /// Parses an HTTP or HTTPS URL that holds no credentials. An error names `field` as the invalid input.
    pub fn parse_url(field: &str, url: &str) -> Result<Url> {
        let url = match Url::parse(url) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => url,
            _ => return Err(Error::invalid(field, "must be an https:// or http:// URL")),
        };
        if !url.username().is_empty() || url.password().is_some() {
            let cause = "must not hold a password, which would be stored in the clear; check the signature instead";
            return Err(Error::invalid(field, cause));
        }
        Ok(url)
    }

    /// Checks a URL before it is stored, so that its owner learns at once if the guard would refuse it.
    pub async fn check_url(&self, field: &str, url: &str) -> Result<()> {
        let url = Self::parse_url(field, url)?;
        match tokio::time::timeout(LOOKUP_TIMEOUT, self.guard.check(&url)).await {
            Ok(verdict) => verdict.map_err(|cause| Error::invalid(field, cause)),
            // A slow lookup may pass, because the guard checks again at each connection.
            Err(_) => Ok(()),
        }
    }

    /// Starts building a POST to `url`.
    pub fn post(&self, url: &str) -> Result<RequestBuilder, RequestFailure> {
        let url = Url::parse(url).map_err(|error| error.to_string())?;
        self.guard.check_ip_literal(&url).map_err(|error| error.to_string())?;
        let client = self.client.get_or_init(|| self.build_client());
        Ok(client.as_ref().map_err(describe_error)?.post(url))
    }

    fn build_client(&self) -> reqwest::Result<Client> {
        let mut builder = authorities::http_client_builder()
            .dns_resolver(Arc::new(self.guard.clone()))
            .no_proxy()
            .redirect(redirect::Policy::none())
            // Without pings, a connection that has died unnoticed would be kept, and requests would time out on it.
            .http2_keep_alive_interval(REQUEST_TIMEOUT / 2)
            .http2_keep_alive_timeout(REQUEST_TIMEOUT / 2);
        if self.is_http2_only {
            builder = builder.http2_prior_knowledge();
        }
        builder.build()
    }
}

/// Describes an error by its root cause, since the outer layers say only that the request failed.
fn describe_error(error: &reqwest::Error) -> String {
    let causes = std::iter::successors(error.source(), |&cause| cause.source());
    match causes.last() {
        Some(root_cause) => format!("cannot reach the endpoint: {root_cause}"),
        None => error.to_string(),
    }
}
