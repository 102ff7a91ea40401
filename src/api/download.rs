//! The HTTP side of attachments: their content types, `Range` requests and the headers of a download.
//!
//! Files come from users, so a browser must never run one as a page or script of this origin. The browser may display
//! images, audio and video. It must save any other file, which keeps its content type only if that is harmless.

use crate::model::{Attachment, Code, Label};
use axum::{
    body::Body,
    http::{HeaderMap, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use std::ops::Range;

const UNKNOWN_TYPE: &str = "application/octet-stream";
/// The image types that a browser may display. SVG is not among them, since it can carry scripts.
const IMAGES: [&str; 6] = ["image/png", "image/jpeg", "image/gif", "image/webp", "image/avif", "image/heic"];
/// Files of these types keep their type, but are saved instead of shown.
const DOCUMENTS: [&str; 5] = ["text/plain", "text/csv", "application/pdf", "application/json", "application/zip"];
/// The characters to percent-encode in the `filename*` of `Content-Disposition`.
const ESCAPED_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
/// RFC 6838 allows a type or a subtype this many bytes.
const MAX_TYPE_NAME_BYTES: usize = 127;

/// Returns the `type/subtype` of an upload's `Content-Type` in lower case, or the unknown type if it has no valid one.
pub fn media_type(content_type: Option<&str>) -> Label {
    let without_parameters = content_type.and_then(|value| value.split(';').next()).unwrap_or_default();
    let media_type = without_parameters.trim().to_ascii_lowercase();
    let is_valid =
        media_type.split_once('/').is_some_and(|(kind, subtype)| is_type_name(kind) && is_type_name(subtype));
    Label::trusted(if is_valid { &media_type } else { UNKNOWN_TYPE })
}

fn is_type_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".+-_".contains(&byte);
    (1..=MAX_TYPE_NAME_BYTES).contains(&name.len()) && name.bytes().all(is_allowed)
}

/// The error for a range that holds no byte of the file.
pub struct Unsatisfiable;

/// Returns the bytes that the `Range` header asks for, of a file with `size` bytes, or `None` for the whole file.
/// Several ranges, or a malformed one, get the whole file, as HTTP allows.
pub fn requested_range(headers: &HeaderMap, size: u64) -> Result<Option<Range<u64>>, Unsatisfiable> {
    let Some((first, last)) = range_bounds(headers) else { return Ok(None) };
    let range = match (first.parse::<u64>(), last.parse::<u64>()) {
        // "100-199" includes its last byte.
        (Ok(first), Ok(last)) if first <= last => first..last.saturating_add(1).min(size),
        // "100-" runs to the end.
        (Ok(first), _) if last.is_empty() => first..size,
        // "-100" is the last 100 bytes.
        (_, Ok(length)) if first.is_empty() => size.saturating_sub(length)..size,
        _ => return Ok(None),
    };
    if range.is_empty() { Err(Unsatisfiable) } else { Ok(Some(range)) }
}

/// Returns the texts on both sides of the hyphen in `Range: bytes=FIRST-LAST`.
fn range_bounds(headers: &HeaderMap) -> Option<(&str, &str)> {
    let value = headers.get(header::RANGE)?.to_str().ok()?;
    value.trim().strip_prefix("bytes=")?.split_once('-')
}

/// Builds the 416 answer, which tells the client the file's size.
pub fn range_not_satisfiable(file: &Attachment) -> Response {
    let error = Code::RangeNotSatisfiable.because(format!("Range: the file has {} bytes", file.size));
    let headers = [(header::CONTENT_RANGE, format!("bytes */{}", file.size))];
    (headers, error).into_response()
}

/// Builds the answer to a download. `body` holds the bytes of `range`, or the whole file if there is no range.
pub fn response(file: &Attachment, range: Option<Range<u64>>, body: Body) -> Response {
    let uploaded_type = &*file.content_type;
    let is_inline = is_safe_to_show(uploaded_type);
    let served_type = if is_inline || DOCUMENTS.contains(&uploaded_type) { uploaded_type } else { UNKNOWN_TYPE };
    let length = range.as_ref().map_or(file.size as u64, |range| range.end - range.start);
    let headers = [
        (header::CONTENT_TYPE, served_type),
        (header::CONTENT_LENGTH, &length.to_string()),
        (header::CONTENT_DISPOSITION, &content_disposition(&file.name, is_inline)),
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'; media-src 'self'"),
        (header::ACCEPT_RANGES, "bytes"),
        (header::CACHE_CONTROL, "private, max-age=3600"),
    ];
    let mut response = (headers, body).into_response();

    let Some(range) = range else { return response };
    let content_range = format!("bytes {}-{}/{}", range.start, range.end - 1, file.size);
    if let Ok(content_range) = HeaderValue::try_from(content_range) {
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        response.headers_mut().insert(header::CONTENT_RANGE, content_range);
    }
    response
}

/// Says whether a browser may display a file of this type. No XML type qualifies, since XML can carry scripts.
fn is_safe_to_show(media_type: &str) -> bool {
    let is_playable = media_type.starts_with("audio/") || media_type.starts_with("video/");
    IMAGES.contains(&media_type) || (is_playable && !media_type.contains("xml"))
}

/// Gives the file's name twice: in plain ASCII for old clients, and in full, percent-encoded.
fn content_disposition(name: &str, is_inline: bool) -> String {
    let disposition = if is_inline { "inline" } else { "attachment" };
    let is_plain = |character: char| character.is_ascii_alphanumeric() || ".-_ ".contains(character);
    let plain_name = name.replace(|character| !is_plain(character), "_");
    let full_name = utf8_percent_encode(name, ESCAPED_IN_NAMES);
    format!("{disposition}; filename=\"{plain_name}\"; filename*=UTF-8''{full_name}")
}
