//! Reads from a request's path and headers who is calling, and which tenant (app on the hub) the call is for.
//!
//! `Credentials` hold what the request says, still unchecked. If a handler takes a `Caller`, the node first checks the
//! credentials, and counts the call against one of the caller's rate limits (a `Budget`).

use crate::{
    auth::GuestCredentials,
    model::{Budget, Code, Error, Label, Result},
    service::node::{Caller, Credentials, Node},
};
use axum::{
    extract::{FromRequestParts, Request},
    http::{Uri, request::Parts},
};
use percent_encoding::percent_decode_str;
use std::{str::FromStr, sync::Arc};

/// The tenant that the path named as `/t/ID`. It waits in the request's extensions until the credentials are read.
#[derive(Clone)]
struct TenantPrefix(String);

/// Takes `/t/ID` off the front of the path and remembers the tenant, so that all tenants share the same routes.
pub fn take_tenant_prefix(request: &mut Request) {
    let Some((tenant, uri)) = split_tenant_prefix(request.uri()) else { return };
    *request.uri_mut() = uri;
    request.extensions_mut().insert(tenant);
}

/// Splits `/t/ID/REST` into the tenant and `/REST`. Returns `None` for any other path, a bare `/t/ID` included.
fn split_tenant_prefix(uri: &Uri) -> Option<(TenantPrefix, Uri)> {
    let after_prefix = uri.path_and_query()?.as_str().strip_prefix("/t/")?;
    let tenant_end = after_prefix.find(['/', '?'])?;
    let (encoded_tenant, rest) = after_prefix.split_at(tenant_end);
    if !rest.starts_with('/') {
        return None;
    }

    let tenant = percent_decode_str(encoded_tenant).decode_utf8_lossy().into_owned();
    Some((TenantPrefix(tenant), rest.parse().ok()?))
}

/// A request can name its tenant in two places. Returns whichever is given, and fails if both are and they differ.
/// `field` says in the error where `second` came from.
pub fn agreed_tenant(first: Option<String>, second: Option<String>, field: &str) -> Result<Option<String>> {
    match (first, second) {
        (Some(first), Some(second)) if first != second => {
            Err(Code::Unauthenticated.because(format!("{field}: the request names two tenants")))
        }
        (first, second) => Ok(first.or(second)),
    }
}

impl<S: Sync> FromRequestParts<S> for Credentials {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let tenant_in_path = parts.extensions.get::<TenantPrefix>().map(|prefix| prefix.0.clone());
        let tenant_in_header = header(parts, "X-Public-Key")?.filter(|key| !key.is_empty()).map(str::to_owned);

        Ok(Self {
            device: guest_device(parts),
            tenant: agreed_tenant(tenant_in_path, tenant_in_header, "X-Public-Key")?,
            bearer: bearer_token(parts),
            // With X-Act-As, the app's own server (its backend) calls with the rights of one user. An empty value is
            // refused, since ignoring it would give the call all of the backend's rights.
            act_as: percent_encoded_header(parts, "X-Act-As")?,
            operator: percent_encoded_header(parts, "X-Operator")?.filter(|name: &Label| !name.is_empty()),
            // Earlier layers have put the client's address and the answer's memory reservation into the extensions.
            address: parts.extensions.get().copied(),
            is_socket: false,
            answer: parts.extensions.get().cloned(),
        })
    }
}

fn bearer_token(parts: &Parts) -> Option<String> {
    let authorization = header(parts, "Authorization").ok().flatten()?;
    let (scheme, token) = authorization.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim().to_owned())
}

/// Reads the headers that identify a guest, who is a user without a token. A header that is not UTF-8 is ignored.
fn guest_device(parts: &Parts) -> GuestCredentials {
    let text = |name| header(parts, name).ok().flatten().map(str::to_owned);
    GuestCredentials { device_id: text("X-Device-Id"), user_id: text("X-User-Id"), platform: text("X-Platform") }
}

/// Returns a header's trimmed text, and fails if it is not UTF-8.
fn header<'a>(parts: &'a Parts, name: &str) -> Result<Option<&'a str>> {
    let Some(value) = parts.headers.get(name) else { return Ok(None) };
    let text = str::from_utf8(value.as_bytes()).map_err(|_| Error::invalid(name, "is not UTF-8"))?;
    Ok(Some(text.trim()))
}

fn percent_encoded_header<T: FromStr<Err = String>>(parts: &Parts, name: &str) -> Result<Option<T>> {
    let Some(encoded) = header(parts, name)? else { return Ok(None) };
    let text = percent_decode_str(encoded).decode_utf8().map_err(|_| Error::invalid(name, "is not UTF-8"))?;
    let value = text.parse().map_err(|cause| Error::invalid(name, cause))?;
    Ok(Some(value))
}

/// Checks the request's credentials, and counts the call against `budget`.
async fn admit(parts: &mut Parts, node: &Arc<Node>, budget: Budget) -> Result<Caller> {
    let credentials = Credentials::from_request_parts(parts, node).await?;
    node.admit(credentials, budget).await
}

impl FromRequestParts<Arc<Node>> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
        admit(parts, node, Budget::Calls).await
    }
}

/// The caller of a route that counts against the rate limit for sends.
pub struct SendingCaller(pub Caller);

impl FromRequestParts<Arc<Node>> for SendingCaller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
        admit(parts, node, Budget::Sends).await.map(Self)
    }
}

/// The caller of a route that counts against the rate limit for searches.
pub struct SearchingCaller(pub Caller);

impl FromRequestParts<Arc<Node>> for SearchingCaller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
        admit(parts, node, Budget::Searches).await.map(Self)
    }
}
