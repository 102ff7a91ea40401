//! Serves the OpenAPI document at `/openapi.json`, and at `/docs` a Swagger UI for it that needs no internet.
//!
//! Handlers describe their own routes with `#[utoipa::path]`. This file adds what all routes share, such as the error
//! body and the callers' headers, so that no handler repeats it.

use super::{
    no_such_route,
    problem::{self, Problem},
};
use crate::{model::Result, service::node::Node};
use axum::{
    Router,
    extract::Path,
    http::header::CONTENT_TYPE,
    response::{Html, IntoResponse, Redirect},
    routing::get,
};
use bytes::Bytes;
use std::sync::{Arc, OnceLock};
use utoipa::{
    OpenApi as _, PartialSchema, ToSchema,
    openapi::{
        Content, OpenApi, Ref, RefOr, Required, ResponseBuilder, Schema,
        path::{Operation, ParameterBuilder, ParameterIn},
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};

const SWAGGER_PAGE: &str = r##"<!doctype html>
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

const BEARER_DESCRIPTION: &str = "A user's JWT, or the backend's server key. Where guests are enabled, they send X-Device-Id, \
    X-User-Id and X-Platform instead.";

/// The name and the description of each header that any authenticated route takes.
const CALLER_HEADERS: [(&str, &str); 3] = [
    ("X-Public-Key", "The tenant, if not the default one. The path prefix /t/ID does the same."),
    ("X-Act-As", "For the backend: the percent-encoded id of the user to call as."),
    ("X-Operator", "For the backend: the percent-encoded name of the person to note in the audit trail."),
];

// The document's title and its default security, into which the routes are merged.
#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "Tidings", description = "Conversations, live delivery, exact unread counts and search."),
    security(("bearer" = []))
)]
struct BaseDocument;

/// Returns the routes of the document and of its page. `described_routes` is what the handlers say about themselves.
pub fn routes(described_routes: OpenApi) -> anyhow::Result<Router<Arc<Node>>> {
    let document = Bytes::from(complete_document(described_routes).to_json()?);
    Ok(Router::new()
        .route("/openapi.json", get(async move || ([(CONTENT_TYPE, "application/json")], document)))
        .route("/docs", get(Html(SWAGGER_PAGE)))
        .route("/docs/", get(async || Redirect::permanent("../docs")))
        .route("/docs/{file}", get(swagger_file)))
}

async fn swagger_file(Path(name): Path<String>) -> Result<impl IntoResponse> {
    // All requests share one copy of each file. Otherwise anyone could tie up a megabyte of memory per connection.
    static STYLES: OnceLock<Option<(String, Bytes)>> = OnceLock::new();
    static SCRIPT: OnceLock<Option<(String, Bytes)>> = OnceLock::new();

    let cache = match &*name {
        "swagger-ui.css" => &STYLES,
        "swagger-ui-bundle.js" => &SCRIPT,
        _ => return Err(no_such_route()),
    };
    let file = cache.get_or_init(|| read_swagger_file(&name));
    let (content_type, bytes) = file.clone().ok_or_else(no_such_route)?;
    Ok(([(CONTENT_TYPE, content_type)], bytes))
}

/// Returns the content type and the bytes of one of Swagger UI's embedded files.
fn read_swagger_file(name: &str) -> Option<(String, Bytes)> {
    let file = utoipa_swagger_ui::serve(name, Arc::default()).ok().flatten()?;
    Some((file.content_type, Bytes::from(file.bytes.into_owned())))
}

fn complete_document(described_routes: OpenApi) -> OpenApi {
    let mut document = BaseDocument::openapi().merge_from(described_routes);

    let mut bearer = Http::new(HttpAuthScheme::Bearer);
    bearer.description = Some(BEARER_DESCRIPTION.into());
    document.components.get_or_insert_default().add_security_scheme("bearer", SecurityScheme::Http(bearer));

    describe_errors::<Problem>(&mut document, problem::CONTENT_TYPE);
    for operation in operations(&mut document) {
        add_caller_headers(operation);
        drop_null_body(operation);
    }
    document
}

/// Makes `E` the error body of each operation that has none yet.
pub fn describe_errors<E: ToSchema>(document: &mut OpenApi, content_type: &str) {
    let mut schemas = vec![(E::name().into_owned(), E::schema())];
    E::schemas(&mut schemas);
    document.components.get_or_insert_default().schemas.extend(schemas);

    let content = Content::new(Some(Ref::from_schema_name(E::name())));
    let error_response = ResponseBuilder::new().description("An error").content(content_type, content).build();
    for operation in operations(document) {
        let responses = &mut operation.responses.responses;
        responses.entry("default".into()).or_insert(error_response.clone().into());
    }
}

/// Marks each optional query parameter as one that may be empty, for routes where an empty value counts as absent.
pub fn allow_empty_values(document: &mut OpenApi) {
    for operation in operations(document) {
        let Some(parameters) = &mut operation.parameters else { continue };
        for parameter in parameters {
            if let RefOr::T(parameter) = parameter
                && parameter.parameter_in == ParameterIn::Query
                && parameter.required != Required::True
            {
                // utoipa has no field for `allowEmptyValue`, so it goes in as an extension.
                parameter.extensions.get_or_insert_default().insert("allowEmptyValue".into(), true.into());
            }
        }
    }
}

/// Returns every operation, which is OpenAPI's word for one method of one path.
fn operations(document: &mut OpenApi) -> impl Iterator<Item = &mut Operation> {
    let paths = document.paths.paths.values_mut();
    paths.flat_map(|path| [&mut path.get, &mut path.post, &mut path.put, &mut path.patch, &mut path.delete]).flatten()
}

/// Rewrites an optional request body from "this schema or null", as utoipa describes it, to just the schema. Otherwise
/// the client that openapi-python-client generates cannot leave the body out.
fn drop_null_body(operation: &mut Operation) {
    let Some(RefOr::T(body)) = &mut operation.request_body else { return };
    for content in body.content.values_mut() {
        if let RefOr::T(Content { schema, .. }) = content
            && let Some(RefOr::T(Schema::OneOf(alternatives))) = schema
        {
            *schema = alternatives.items.iter().find(|item| matches!(item, RefOr::Ref(_))).cloned();
        }
    }
}

fn add_caller_headers(operation: &mut Operation) {
    // Only the routes that take no credentials override the default security, and they need none of these headers.
    if operation.security.is_some() {
        return;
    }

    let parameters = operation.parameters.get_or_insert_default();
    for (name, description) in CALLER_HEADERS {
        let is_declared = parameters.iter().any(|entry| matches!(entry, RefOr::T(declared) if declared.name == name));
        if is_declared {
            continue;
        }
        let header = ParameterBuilder::new()
            .name(name)
            .parameter_in(ParameterIn::Header)
            .description(Some(description))
            .schema(Some(String::schema()));
        parameters.push(header.build().into());
    }
}
