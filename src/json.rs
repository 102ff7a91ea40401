//! Parses the JSON that comes from outside, in requests and in imported files, with errors that name the bad field.
//!
//! Broken syntax is refused as `Unreadable`, and well-formed JSON of the wrong shape as `InvalidRequest`.

use crate::model::{Code, Error, Result};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::error::Category;
use std::fmt::Display;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// An error may quote a key or a value of any length, so its path and its cause are each cut to this many characters.
const MAX_ERROR_CHARS: usize = 200;

/// Parses one JSON object. No bytes at all, or `null`, count as an empty object.
pub fn parse<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    let text = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes).trim_ascii();
    let object = match text {
        b"" | b"null" => b"{}",
        [b'{', ..] => text,
        _ => return Err(not_an_object(text)),
    };
    serde_json::from_slice(object).map_err(|error| explain_failure::<T>(object, error))
}

fn not_an_object(text: &[u8]) -> Error {
    let is_json = serde_json::from_slice::<IgnoredAny>(text).is_ok();
    let code = if is_json { Code::InvalidRequest } else { Code::Unreadable };
    code.because("expected one JSON object, in UTF-8")
}

/// Parses `object` a second time, to learn at which field it fails. Tracking the path costs time, so the first
/// attempt goes without it.
fn explain_failure<'a, T: Deserialize<'a>>(object: &'a [u8], error: serde_json::Error) -> Error {
    let mut deserializer = serde_json::Deserializer::from_slice(object);
    let path = match serde_path_to_error::deserialize::<_, T>(&mut deserializer) {
        Err(traced) => traced.path().to_string(),
        Ok(_) => String::new(),
    };

    if error.classify() == Category::Data {
        // The path says where the fault is, so serde's line and column are left out.
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _position)| cause);
        return invalid(&path, cause);
    }

    // The syntax is broken. The text is worded like that for a bad value, but gets another code.
    let detail = invalid(&path, format_args!("unreadable JSON: {error}")).detail;
    Code::Unreadable.because(detail)
}

/// Builds the error for a bad value. `path` names its field as `serde_path_to_error` does, such as `members[0].id`.
pub fn invalid(path: &str, cause: impl Display) -> Error {
    let cause = shorten(&cause.to_string());
    match path {
        // These name no field: "." is the whole document, and "?" is an unknown place.
        "" | "." | "?" => Code::InvalidRequest.because(cause),
        _ => Error::invalid(&shorten(path), cause),
    }
}

fn shorten(text: &str) -> String {
    text.chars().take(MAX_ERROR_CHARS).collect()
}
