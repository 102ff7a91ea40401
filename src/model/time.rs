//! The one type for points in time, and its two forms in JSON.
//!
//! Clients see a [`Timestamp`] as RFC 3339 text with milliseconds. What is stored or sent to another node uses
//! [`Micros`], which loses nothing.

use jiff::fmt::temporal::{DateTimeParser, DateTimePrinter};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::time::Duration;
use utoipa::ToSchema;

/// How far the clocks of healthy machines may be apart.
pub const CLOCK_SKEW: Duration = Duration::from_secs(60);

const MICROS_PER_SECOND: i64 = 1_000_000;
const MICROS_PER_MILLISECOND: i64 = 1000;

/// RFC 3339 in UTC, with milliseconds.
// It is held in microseconds since 1970. The writer never gives out the same value twice, so time alone orders a
// tenant's writes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub struct Timestamp(pub i64);

impl Timestamp {
    pub const MAX: Self = Self(i64::MAX);
    /// The length of a day in microseconds.
    pub const DAY: i64 = 86_400_000_000;

    /// Returns the whole days since 1970, in UTC.
    pub fn day(self) -> i64 {
        self.0 / Self::DAY
    }

    pub fn now() -> Self {
        Self(jiff::Timestamp::now().as_microsecond())
    }

    /// Returns the whole seconds since 1970.
    pub fn seconds(self) -> i64 {
        self.0 / MICROS_PER_SECOND
    }

    pub fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(saturating_micros(span)))
    }

    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(saturating_micros(span)))
    }

    /// Returns the time from `earlier` to this, or zero if `earlier` is not earlier.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0).max(0) as u64)
    }

    /// Returns whether `span` has passed between this reading of a wall clock and `now`. A reading far in the future
    /// counts as aged too: it came from a wrong clock, and waiting for it could take days.
    pub fn has_aged(self, span: Duration, now: Self) -> bool {
        !now.unaged_range(span).contains(&self)
    }

    /// Takes this time as now, and returns the readings that have not aged by `span`, as [`Self::has_aged`] defines it.
    pub fn unaged_range(self, span: Duration) -> std::ops::RangeInclusive<Self> {
        self.minus(span)..=self.plus(CLOCK_SKEW)
    }

    /// Returns whether this time lies so far in the future that it must come from a wrong clock.
    pub fn is_misdated(self) -> bool {
        self > Self::now().plus(CLOCK_SKEW)
    }

    /// Rounds down to the millisecond, which is how clients see a time.
    pub fn in_milliseconds(self) -> Self {
        Self(self.0 - self.0.rem_euclid(MICROS_PER_MILLISECOND))
    }

    pub fn in_whole_seconds(self) -> Self {
        Self(self.seconds() * MICROS_PER_SECOND)
    }

    /// Returns RFC 3339 text in UTC, with this many decimals of a second.
    pub fn format(self, decimals: u8) -> String {
        let time = jiff::Timestamp::from_microsecond(self.0).unwrap_or(jiff::Timestamp::MAX);
        DateTimePrinter::new().precision(Some(decimals)).timestamp_to_string(&time)
    }
}

fn saturating_micros(span: Duration) -> i64 {
    span.as_micros().try_into().unwrap_or(i64::MAX)
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.format(3))
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(deserializer)?;
        let Some(time) = value.as_str().and_then(parse_rfc_3339) else {
            return Err(de::Error::custom(format_args!(
                "{value} is no RFC 3339 time with an offset, such as \"2024-01-31T12:00:00Z\""
            )));
        };
        if time.0 < 0 {
            return Err(de::Error::custom(format_args!("{value} lies before 1970")));
        }
        Ok(time)
    }
}

fn parse_rfc_3339(text: &str) -> Option<Timestamp> {
    // Apps write the calendar's last day for "never", and jiff's range ends two days before.
    let text = text.trim().replace("9999-12-31", "9999-12-29");
    let time = DateTimeParser::new().parse_timestamp(text).ok()?;
    Some(Timestamp(time.as_microsecond()))
}

/// A [`Timestamp`] whose JSON is its exact number of microseconds, for stored events.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Micros(i64);

impl From<Timestamp> for Micros {
    fn from(time: Timestamp) -> Self {
        Self(time.0)
    }
}

impl From<Micros> for Timestamp {
    fn from(time: Micros) -> Self {
        Self(time.0)
    }
}

/// Lets `#[serde(with)]` write and read an optional [`Timestamp`] as [`Micros`].
pub mod exact_option {
    use super::{Micros, Timestamp};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(time: &Option<Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
        time.map(Micros::from).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Timestamp>, D::Error> {
        Ok(Option::<Micros>::deserialize(deserializer)?.map(Into::into))
    }
}

/// Lets `#[serde(with)]` write and read a [`Timestamp`] as [`Micros`].
pub mod exact {
    use super::{Micros, Timestamp};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(time: &Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
        Micros::from(*time).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Timestamp, D::Error> {
        Micros::deserialize(deserializer).map(Into::into)
    }
}
