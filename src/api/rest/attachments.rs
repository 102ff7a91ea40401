//! The routes that upload and download attachments. Both stream the file's bytes.
//!
//! An upload is authenticated like any other call. A download is authorised by the signature in its link instead, so
//! that a browser can use the link as it is.

use crate::{
    api::{
        credentials::SendingCaller,
        download,
        extract::{Path, Query, StreamedBody, declared_size},
    },
    model::{Attachment, AttachmentId, ConversationId, Label, Result},
    service::{
        chat::{
            attachments,
            uploads::{self, NewFile},
        },
        node::{AnswerReservation, Node},
    },
};
use axum::{
    Extension, Json,
    body::Body,
    extract::State,
    http::{HeaderMap, StatusCode, header},
    response::Response,
};
use serde::Deserialize;
use std::{net::IpAddr, sync::Arc};
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct UploadQuery {
    /// The file's name; `file` by default.
    name: Option<Label>,
}

// The signed part of a download link. Its fields are optional here so that a link without them is refused in the
// same way as one with a wrong signature.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct LinkQuery {
    #[param(required = true)]
    expires: Option<i64>,
    #[param(required = true)]
    signature: Option<String>,
}

#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
struct FileBytes(#[expect(dead_code, reason = "it only describes a body")] Vec<u8>);

/// Upload a file
///
/// The body is the file itself, and `Content-Type` its type. Send the id in a message's `attachmentIds`.
#[utoipa::path(post, path = "/v1/conversations/{id}/attachments", tag = "Attachments", params(("id" = ConversationId, Path), UploadQuery),
    request_body(content = FileBytes, content_type = "application/octet-stream"),
    responses((status = 201, description = "Stored, and waiting to be sent", body = Attachment)))]
pub async fn upload_attachment(
    State(node): State<Arc<Node>>,
    SendingCaller(caller): SendingCaller,
    path: Path,
    Query(query): Query<UploadQuery>,
    headers: HeaderMap,
    chunks: StreamedBody,
) -> Result<(StatusCode, Json<Attachment>)> {
    let content_type = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let file = NewFile {
        name: query.name.unwrap_or_else(|| Label::trusted("file")),
        content_type: download::media_type(content_type),
        size: declared_size(&headers),
    };

    let attachment = uploads::upload(node, caller, path.get("id")?, file, chunks).await?;
    Ok((StatusCode::CREATED, Json(attachment)))
}

/// Download a file
///
/// Take the whole path from an attachment's `url`. It needs no credential, and takes a `Range`.
#[utoipa::path(get, path = "/v1/attachments/{id}", tag = "Attachments", security(()), params(("id" = AttachmentId, Path), LinkQuery), responses(
    (status = 200, description = "The file, with its own type where that is safe", body = FileBytes, content_type = "application/octet-stream"),
    (status = 206, description = "The range", body = FileBytes, content_type = "application/octet-stream"),
))]
pub async fn download_attachment(
    State(node): State<Arc<Node>>,
    path: Path,
    Query(link): Query<LinkQuery>,
    Extension(client_address): Extension<IpAddr>,
    Extension(reservation): Extension<AnswerReservation>,
    headers: HeaderMap,
) -> Result<Response> {
    let expires = link.expires.unwrap_or_default();
    let signature = link.signature.unwrap_or_default();
    let attachment = attachments::find(&node, path.get("id")?, expires, &signature).await?;

    let Ok(range) = download::requested_range(&headers, attachment.size as u64) else {
        return Ok(download::range_not_satisfiable(&attachment));
    };

    let chunks = attachments::read(&node, &attachment, range.clone(), client_address, &reservation).await?;
    Ok(download::response(&attachment, range, Body::from_stream(chunks)))
}
