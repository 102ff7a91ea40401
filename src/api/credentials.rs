//! Who a request says it is from.

use crate::{
    auth::Device,
    model::{Budget, Code, Error, Label, Result},
    service::node::{Caller, Credentials, Node},
};
use axum::{
    extract::{FromRequestParts, Request},
    http::{Uri, request::Parts},
};
use percent_encoding::percent_decode_str;
use std::{str::FromStr, sync::Arc};

#[derive(Clone)]
struct TenantPrefix(String);

/// Takes `/t/ID` off the front of the path, before routing.
pub fn take_tenant_prefix(request: &mut Request) {
    let Some(rest) = request.uri().path_and_query().and_then(|target| target.as_str().strip_prefix("/t/")) else {
        return;
    };
    let Some((tenant, rest)) = rest.find(['/', '?']).map(|end| rest.split_at(end)) else { return };
    let (Ok(uri), true) = (rest.parse::<Uri>(), rest.starts_with('/')) else { return };
    let tenant = TenantPrefix(percent_decode_str(tenant).decode_utf8_lossy().into_owned());
    *request.uri_mut() = uri;
    request.extensions_mut().insert(tenant);
}

/// A tenant may be named in several places, but it must be the same one.
pub fn one_tenant(one: Option<String>, other: Option<String>, field: &str) -> Result<Option<String>> {
    match (one, other) {
        (Some(one), Some(other)) if one != other => {
            Err(Code::Unauthenticated.because(format!("{field}: the request names two tenants")))
        }
        (one, other) => Ok(one.or(other)),
    }
}

fn header<'a>(parts: &'a Parts, name: &str) -> Result<Option<&'a str>> {
    let value = parts.headers.get(name).map(|value| str::from_utf8(value.as_bytes())).transpose();
    Ok(value.map_err(|_| Error::invalid(name, "is not UTF-8"))?.map(str::trim))
}

fn encoded_header<T: FromStr<Err = String>>(parts: &Parts, name: &str) -> Result<Option<T>> {
    let Some(text) = header(parts, name)? else { return Ok(None) };
    let text = percent_decode_str(text).decode_utf8().map_err(|_| Error::invalid(name, "is not UTF-8"))?;
    text.parse().map(Some).map_err(|cause| Error::invalid(name, cause))
}

impl<S: Sync> FromRequestParts<S> for Credentials {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let prefix = parts.extensions.get::<TenantPrefix>().map(|prefix| prefix.0.clone());
        let public_key = header(parts, "X-Public-Key")?.filter(|key| !key.is_empty()).map(str::to_owned);
        let bearer = header(parts, "Authorization").ok().flatten().and_then(|value| value.split_once(' '));
        let bearer = bearer
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .map(|(_, token)| token.trim().to_owned());
        let text = |name| header(parts, name).ok().flatten().map(str::to_owned);
        Ok(Self {
            device: Device { device_id: text("X-Device-Id"), user_id: text("X-User-Id"), platform: text("X-Platform") },
            tenant: one_tenant(prefix, public_key, "X-Public-Key")?,
            bearer,
            // An empty X-Act-As is refused: taking it for absent would give the call all the backend's rights.
            act_as: encoded_header(parts, "X-Act-As")?,
            operator: encoded_header(parts, "X-Operator")?.filter(|name: &Label| !name.is_empty()),
            address: parts.extensions.get().copied(),
            is_socket: false,
            answer: parts.extensions.get().cloned(),
        })
    }
}

/// The caller of a route that counts as a send.
pub struct Sender(pub Caller);

/// The caller of a route that counts as a search.
pub struct Searcher(pub Caller);

macro_rules! callers {
    ($($extractor:ty: $budget:ident, $wrap:expr;)*) => {$(
        impl FromRequestParts<Arc<Node>> for $extractor {
            type Rejection = Error;

            async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
                node.admit(Credentials::from_request_parts(parts, node).await?, Budget::$budget).await.map($wrap)
            }
        }
    )*};
}

callers! {
    Caller: Calls, std::convert::identity;
    Sender: Sends, Sender;
    Searcher: Searches, Searcher;
}
