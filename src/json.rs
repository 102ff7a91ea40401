//! Reading JSON that clients and imports bring, with errors that name the field.

use crate::model::{Code, Error, Result};
use serde::Deserialize;
use serde_json::error::Category;
use std::fmt::Display;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// An error may quote the value that caused it, which can be long.
const LONGEST_CAUSE: usize = 200;

/// Reads one object. No bytes at all, or `null`, count as an empty one.
pub fn parse<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    let bytes = match bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes).trim_ascii() {
        b"" | b"null" => b"{}",
        object @ [b'{', ..] => object,
        other => {
            let is_json = serde_json::from_slice::<serde::de::IgnoredAny>(other).is_ok();
            return Err(if is_json { Code::InvalidRequest } else { Code::Unreadable }
                .because("expected one JSON object, in UTF-8"));
        }
    };
    // Tracking the path costs time, so it is done only to explain a failure.
    serde_json::from_slice(bytes).map_err(|error| {
        let traced = serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_slice(bytes));
        let path = traced.err().map(|traced| traced.path().to_string()).unwrap_or_default();
        if error.classify() == Category::Data {
            let text = error.to_string();
            return invalid(&path, text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause));
        }
        Code::Unreadable.because(invalid(&path, format_args!("unreadable JSON: {error}")).detail)
    })
}

pub fn invalid(path: &str, cause: impl Display) -> Error {
    let shorten = |text: &str| text.chars().take(LONGEST_CAUSE).collect::<String>();
    match (path, shorten(&cause.to_string())) {
        ("" | "." | "?", cause) => Code::InvalidRequest.because(cause),
        (path, cause) => Error::invalid(&shorten(path), cause),
    }
}
