//! `/openapi.json`, and the page that shows it without a network.

use super::problem::{self, Problem};
use crate::{
    model::{Code, Result},
    service::node::Node,
};
use axum::{
    Router,
    extract::Path,
    http::header::CONTENT_TYPE,
    response::{Html, IntoResponse},
    routing::get,
};
use bytes::Bytes;
use std::sync::{Arc, OnceLock};
use utoipa::{
    OpenApi as _, ToSchema,
    openapi::{
        Content, OpenApi, Ref, RefOr, Required, ResponseBuilder, Schema,
        path::{Operation, ParameterBuilder, ParameterIn},
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};

const PAGE: &str = r##"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Tidings API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<div id="swagger-ui"></div>
<script src="docs/swagger-ui-bundle.js"></script>
<script>SwaggerUIBundle({ url: "openapi.json", dom_id: "#swagger-ui", validatorUrl: null, deepLinking: true })</script>
</html>"##;

const BEARER: &str = "A user's JWT, or the backend's server key. Where guests are enabled, they send X-Device-Id, \
    X-User-Id and X-Platform instead.";

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "Tidings", description = "Conversations, live delivery, exact unread counts and search."),
    security(("bearer" = []))
)]
struct Frame;

pub fn routes(paths: OpenApi) -> anyhow::Result<Router<Arc<Node>>> {
    let document = Bytes::from(complete(paths).to_json()?);
    Ok(Router::new()
        .route("/openapi.json", get(async move || ([(CONTENT_TYPE, "application/json")], document)))
        .route("/docs", get(Html(PAGE)))
        .route("/docs/", get(async || axum::response::Redirect::permanent("../docs")))
        .route("/docs/{file}", get(asset)))
}

async fn asset(Path(file): Path<String>) -> Result<impl IntoResponse> {
    // Each is read once, since a copy for each request would let anyone hold a megabyte with each connection.
    static STYLES: OnceLock<Option<(String, Bytes)>> = OnceLock::new();
    static SCRIPT: OnceLock<Option<(String, Bytes)>> = OnceLock::new();
    let read = || {
        let found = utoipa_swagger_ui::serve(&file, Arc::default()).ok()??;
        Some((found.content_type, Bytes::from(found.bytes.into_owned())))
    };
    let found = match &*file {
        "swagger-ui.css" => STYLES.get_or_init(read).clone(),
        "swagger-ui-bundle.js" => SCRIPT.get_or_init(read).clone(),
        _ => None,
    };
    let (content_type, bytes) = found.ok_or_else(|| Code::NotFound.because("no such route"))?;
    Ok(([(CONTENT_TYPE, content_type)], bytes))
}

/// Adds what all routes share, so that no handler repeats it.
fn complete(paths: OpenApi) -> OpenApi {
    let mut document = Frame::openapi().merge_from(paths);
    let mut bearer = Http::new(HttpAuthScheme::Bearer);
    bearer.description = Some(BEARER.into());
    document.components.get_or_insert_default().add_security_scheme("bearer", SecurityScheme::Http(bearer));
    describe_failures::<Problem>(&mut document, problem::CONTENT_TYPE);
    operations(&mut document).for_each(add_caller_headers);
    operations(&mut document).for_each(drop_null_body);
    document
}

/// Makes `F` the error body of each operation that has none yet.
pub fn describe_failures<F: ToSchema>(document: &mut OpenApi, content_type: &str) {
    let mut schemas = vec![(F::name().into_owned(), F::schema())];
    F::schemas(&mut schemas);
    document.components.get_or_insert_default().schemas.extend(schemas);
    let content = Content::new(Some(Ref::from_schema_name(F::name())));
    let failure = ResponseBuilder::new().description("An error").content(content_type, content).build();
    operations(document).for_each(|operation| {
        _ = operation.responses.responses.entry("default".into()).or_insert(failure.clone().into())
    });
}

/// For routes where a query parameter without a value counts as absent.
pub fn allow_empty_values(document: &mut OpenApi) {
    for parameter in operations(document).flat_map(|operation| operation.parameters.iter_mut().flatten()) {
        if let RefOr::T(parameter) = parameter
            && parameter.parameter_in == ParameterIn::Query
            && parameter.required != Required::True
        {
            // utoipa has no field for this one.
            parameter.extensions.get_or_insert_default().insert("allowEmptyValue".into(), true.into());
        }
    }
}

fn operations(document: &mut OpenApi) -> impl Iterator<Item = &mut Operation> {
    let items = document.paths.paths.values_mut();
    items.flat_map(|item| [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete]).flatten()
}

/// utoipa describes an optional body as "this or null", and openapi-python-client then cannot leave it out.
fn drop_null_body(operation: &mut Operation) {
    let bodies =
        operation.request_body.iter_mut().filter_map(|it| if let RefOr::T(body) = it { Some(body) } else { None });
    for content in bodies.flat_map(|body| body.content.values_mut()) {
        if let RefOr::T(Content { schema, .. }) = content
            && let Some(RefOr::T(Schema::OneOf(either))) = schema
        {
            *schema = either.items.iter().find(|item| matches!(item, RefOr::Ref(_))).cloned();
        }
    }
}

fn add_caller_headers(operation: &mut Operation) {
    if operation.security.is_some() {
        return;
    }
    let headers = [
        ("X-Public-Key", "The tenant, if not the default one. The path prefix /t/ID does the same."),
        ("X-Act-As", "For the backend: the percent-encoded id of the user to call as."),
        ("X-Operator", "For the backend: the percent-encoded name of the person to note in the audit trail."),
    ];
    let parameters = operation.parameters.get_or_insert_default();
    let is_declared = |name: &str| parameters.iter().any(|it| matches!(it, RefOr::T(it) if it.name == name));
    let missing: Vec<_> = headers.into_iter().filter(|(name, _)| !is_declared(name)).collect();
    parameters.extend(missing.into_iter().map(|(name, description)| {
        let header =
            ParameterBuilder::new().name(name).parameter_in(ParameterIn::Header).description(Some(description));
        header.schema(Some(<String as utoipa::PartialSchema>::schema())).build().into()
    }));
}
