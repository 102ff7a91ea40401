use crate::model::{Error, Result};
use axum::{extract::FromRequestParts, http::request::Parts};
use std::{
    fmt::Display,
    ops::{Range, RangeInclusive},
    str::FromStr,
};

/// Far beyond any list, and small enough to multiply.
pub const FAR: usize = i32::MAX as usize;

/// A query string, for APIs that each have their own idea of a bad value. Of a repeated name, the first counts.
pub struct Parameters(Vec<(String, String)>);

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        Ok(Self(form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()).into_owned().collect()))
    }
}

impl Parameters {
    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// Makes an empty value count as absent.
    pub fn without_empty(mut self) -> Self {
        self.0.retain(|(_, value)| !value.is_empty());
        self
    }

    pub fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>> {
        self.text(name).map(|text| text.parse().map_err(|cause| Error::invalid(name, cause))).transpose()
    }

    /// Refuses what is no whole number in `range`.
    pub fn strict(&self, name: &str, default: usize, range: RangeInclusive<usize>) -> Result<usize> {
        let number =
            self.text(name).map_or(Some(default), |text| text.parse().ok()).filter(|number| range.contains(number));
        number.ok_or_else(|| {
            Error::invalid(name, format_args!("must be a whole number from {} to {}", range.start(), range.end()))
        })
    }

    /// Never refuses: what is no number takes the default, and any number is moved into `range`.
    pub fn clamped(&self, name: &str, default: usize, range: RangeInclusive<usize>) -> usize {
        self.text(name).and_then(parse_int).map_or(default, |number| number.clamp(*range.start(), *range.end()))
    }

    /// The places that `limit` and `offset` ask for, clamped.
    pub fn window(&self, default: usize, most: usize) -> Range<usize> {
        let offset = self.clamped("offset", 0, 0..=FAR);
        offset..offset + self.clamped("limit", default, 1..=most)
    }
}

/// JavaScript's `parseInt`, with negative numbers as 0: the digits at the start count, and the rest is ignored.
fn parse_int(text: &str) -> Option<usize> {
    let text = text.trim_start();
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let hex = unsigned.strip_prefix("0x").or_else(|| unsigned.strip_prefix("0X"));
    let (digits, radix) = hex.map_or((unsigned, 10), |digits| (digits, 16));
    let digits = digits.chars().map_while(|digit| digit.to_digit(radix)).map(|digit| digit as usize);
    let number = digits.reduce(|number, digit| number.saturating_mul(radix as usize).saturating_add(digit))?;
    Some(if text.starts_with('-') { 0 } else { number })
}
