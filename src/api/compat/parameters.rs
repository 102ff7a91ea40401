//! Reads the query strings of the compatible APIs, which imitate other products' APIs.
//!
//! Each API has its own idea of a bad value: one refuses it, and another clamps it or falls back on a default. So the
//! handlers take the raw pairs and choose how to parse each parameter, instead of deserialising a struct.

use crate::model::{Error, Result};
use axum::{extract::FromRequestParts, http::request::Parts};
use std::{
    fmt::Display,
    ops::{Range, RangeInclusive},
    str::FromStr,
};

/// The largest offset or page number. It is far beyond any list, and small enough to multiply by a page size.
pub const MAX_OFFSET: usize = i32::MAX as usize;

/// The decoded names and values of a query string. If a name is repeated, its first value counts.
pub struct QueryParameters(Vec<(String, String)>);

impl<S: Sync> FromRequestParts<S> for QueryParameters {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let query = parts.uri.query().unwrap_or_default();
        let pairs = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
        Ok(Self(pairs))
    }
}

impl QueryParameters {
    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// Makes an empty value count as absent.
    pub fn without_empty(mut self) -> Self {
        self.0.retain(|(_, value)| !value.is_empty());
        self
    }

    /// Returns `None` for an absent parameter, and refuses one that does not parse.
    pub fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>> {
        let Some(text) = self.text(name) else { return Ok(None) };
        let value = text.parse().map_err(|cause| Error::invalid(name, cause))?;
        Ok(Some(value))
    }

    /// Reads a number, and refuses anything but a whole number in `range`.
    pub fn strict(&self, name: &str, default: usize, range: RangeInclusive<usize>) -> Result<usize> {
        let number = self.text(name).map_or(Ok(default), str::parse);
        match number {
            Ok(number) if range.contains(&number) => Ok(number),
            _ => {
                let (min, max) = range.into_inner();
                Err(Error::invalid(name, format_args!("must be a whole number from {min} to {max}")))
            }
        }
    }

    /// Reads a number and clamps it to `range`. A value that is missing or not a number gives `default`.
    pub fn clamped(&self, name: &str, default: usize, range: RangeInclusive<usize>) -> usize {
        let Some(number) = self.text(name).and_then(parse_int) else { return default };
        number.clamp(*range.start(), *range.end())
    }

    /// Returns the indexes in a list that the parameters `offset` and `limit` ask for. Both are clamped.
    pub fn offset_range(&self, default_limit: usize, max_limit: usize) -> Range<usize> {
        let offset = self.clamped("offset", 0, 0..=MAX_OFFSET);
        let limit = self.clamped("limit", default_limit, 1..=max_limit);
        offset..offset + limit
    }
}

/// Reads a number as JavaScript's `parseInt` does: the digits at the start count, and the rest is ignored. A negative
/// number gives 0, and a text that starts with no digit gives `None`.
fn parse_int(text: &str) -> Option<usize> {
    let text = text.trim_start();
    let is_negative = text.starts_with('-');
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (digits, radix) = match unsigned.strip_prefix("0x").or_else(|| unsigned.strip_prefix("0X")) {
        Some(hex_digits) => (hex_digits, 16),
        None => (unsigned, 10),
    };

    let values = digits.chars().map_while(|digit| digit.to_digit(radix)).map(|value| value as usize);
    let number = values.reduce(|number, value| number.saturating_mul(radix as usize).saturating_add(value))?;
    Some(if is_negative { 0 } else { number })
}
