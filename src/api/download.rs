//! The headers of a file that a user uploaded. Whatever it holds, a browser must not run it on this origin.

use crate::model::{Attachment, Code, Label};
use axum::{
    body::Body,
    http::{HeaderMap, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use std::ops::Range;

const UNKNOWN_TYPE: &str = "application/octet-stream";
const IMAGES: [&str; 6] = ["image/png", "image/jpeg", "image/gif", "image/webp", "image/avif", "image/heic"];
/// These keep their type, but are saved instead of shown.
const DOCUMENTS: [&str; 5] = ["text/plain", "text/csv", "application/pdf", "application/json", "application/zip"];
const ESCAPED_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// The type and subtype of a `Content-Type`, in lower case.
pub fn media_type(header: Option<&str>) -> Label {
    let essence = header.and_then(|value| value.split(';').next()).unwrap_or_default().trim().to_ascii_lowercase();
    let is_name = |part: &str| {
        (1..=127).contains(&part.len()) && part.bytes().all(|it| it.is_ascii_alphanumeric() || b".+-_".contains(&it))
    };
    let is_valid = essence.split_once('/').is_some_and(|(kind, subtype)| is_name(kind) && is_name(subtype));
    Label::trusted(if is_valid { &essence } else { UNKNOWN_TYPE })
}

pub struct Unsatisfiable;

/// The one range that is asked for. Several, or a malformed one, get the whole file, as HTTP allows.
pub fn range(headers: &HeaderMap, size: u64) -> Result<Option<Range<u64>>, Unsatisfiable> {
    let asked = headers
        .get(header::RANGE)
        .and_then(|value| value.to_str().ok()?.trim().strip_prefix("bytes=")?.split_once('-'));
    let Some((first, last)) = asked else { return Ok(None) };
    let range = match (first.parse::<u64>(), last.parse::<u64>()) {
        (Ok(first), Ok(last)) if first <= last => first..last.saturating_add(1).min(size),
        (Ok(first), _) if last.is_empty() => first..size,
        (_, Ok(length)) if first.is_empty() => size.saturating_sub(length)..size,
        _ => return Ok(None),
    };
    if range.is_empty() { Err(Unsatisfiable) } else { Ok(Some(range)) }
}

pub fn unsatisfiable(file: &Attachment) -> Response {
    let error = Code::RangeNotSatisfiable.because(format!("Range: the file has {} bytes", file.size));
    ([(header::CONTENT_RANGE, format!("bytes */{}", file.size))], error).into_response()
}

pub fn response(file: &Attachment, range: Option<Range<u64>>, body: Body) -> Response {
    let kind = &*file.content_type;
    let is_media =
        IMAGES.contains(&kind) || ((kind.starts_with("audio/") || kind.starts_with("video/")) && !kind.contains("xml"));
    let plain_name: String =
        file.name.chars().map(|it| if it.is_ascii_alphanumeric() || ".-_ ".contains(it) { it } else { '_' }).collect();
    let full_name = utf8_percent_encode(&file.name, ESCAPED_IN_NAMES);
    let disposition = format!(
        "{}; filename=\"{plain_name}\"; filename*=UTF-8''{full_name}",
        if is_media { "inline" } else { "attachment" }
    );
    let length = range.as_ref().map_or(file.size as u64, |range| range.end - range.start);
    let headers = [
        (header::CONTENT_TYPE, if is_media || DOCUMENTS.contains(&kind) { kind } else { UNKNOWN_TYPE }),
        (header::CONTENT_LENGTH, &length.to_string()),
        (header::CONTENT_DISPOSITION, &disposition),
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'; media-src 'self'"),
        (header::ACCEPT_RANGES, "bytes"),
        (header::CACHE_CONTROL, "private, max-age=3600"),
    ];
    let mut response = (headers, body).into_response();
    if let Some(Ok(part)) =
        range.map(|range| HeaderValue::try_from(format!("bytes {}-{}/{}", range.start, range.end - 1, file.size)))
    {
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        response.headers_mut().insert(header::CONTENT_RANGE, part);
    }
    response
}
