//! The rate limits that an operator can configure: what is counted, the default for each, and the text form of the
//! setting. This file only describes the limits, and counts nothing.

use super::named::named_enum;
use std::{fmt, num::NonZeroU32, str::FromStr, time::Duration};

/// The longest period that a rate may have, which is one day.
const MAX_PERIOD_SECONDS: u64 = 86_400;

named_enum! {
    /// What a rate limit counts.
    Budget {
        Calls = "calls", Sends = "sends", Searches = "searches", Frames = "frames", Backend = "backend",
        FailedLogins = "failed-logins", CreatorInbox = "creator-inbox", Conversations = "conversations",
        Reports = "reports",
    }
}

/// A limit that allows `count` uses at once, and as many again over each `period`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rate {
    pub count: NonZeroU32,
    pub period: Duration,
}

impl Rate {
    /// Returns the time in which one more use is earned.
    pub fn interval(self) -> Duration {
        (self.period / self.count.get()).max(Duration::from_nanos(1))
    }
}

/// The operator's setting. As text it is `on`, `off`, or rates such as `sends=50/10s,searches=20/1m`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RateLimits {
    Off,
    /// Limits are on, with these rates in place of their defaults.
    On(Vec<(Budget, Rate)>),
}

impl RateLimits {
    /// Returns the rate for `budget`, or `None` if limits are off. If the operator named it twice, the last one counts.
    pub fn rate(&self, budget: Budget) -> Option<Rate> {
        let Self::On(overrides) = self else { return None };
        if let Some((_, rate)) = overrides.iter().rfind(|(named, _)| *named == budget) {
            return Some(*rate);
        }

        let (count, seconds) = match budget {
            Budget::Calls | Budget::Frames => (1000, 10),
            Budget::Sends => (200, 10),
            Budget::Searches => (100, 10),
            Budget::Backend => (100_000, 10),
            Budget::FailedLogins => (100, 60),
            Budget::CreatorInbox => (60, 60),
            Budget::Conversations => (100, 600),
            Budget::Reports => (50, 600),
        };
        Some(Rate { count: NonZeroU32::new(count)?, period: Duration::from_secs(seconds) })
    }
}

impl FromStr for RateLimits {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim() {
            "off" => Ok(Self::Off),
            "on" => Ok(Self::On(Vec::new())),
            list => {
                let overrides = list.split(',').map(str::trim).map(parse_override).collect::<Result<_, _>>()?;
                Ok(Self::On(overrides))
            }
        }
    }
}

/// Parses one item of the list, such as `sends=50/10s`.
fn parse_override(item: &str) -> Result<(Budget, Rate), String> {
    let malformed = || format!("{item}: expected on, off, or rates such as sends=50/10s");
    let (budget, rate) = item.split_once('=').ok_or_else(malformed)?;
    let (count, period) = rate.split_once('/').ok_or_else(malformed)?;

    let period = match humantime::parse_duration(period) {
        Ok(period) if !period.is_zero() && period.as_secs() <= MAX_PERIOD_SECONDS => period,
        _ => return Err(format!("{item}: the period must be a duration of up to 1d, such as 10s")),
    };
    let count = count.parse().map_err(|_| malformed())?;
    let budget = budget.parse().map_err(|cause| format!("{budget} {cause}"))?;
    Ok((budget, Rate { count, period }))
}

impl fmt::Display for RateLimits {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Off => formatter.write_str("off"),
            Self::On(overrides) if overrides.is_empty() => formatter.write_str("on"),
            Self::On(overrides) => {
                let items: Vec<_> = overrides.iter().map(|&(budget, rate)| format_override(budget, rate)).collect();
                formatter.write_str(&items.join(","))
            }
        }
    }
}

fn format_override(budget: Budget, rate: Rate) -> String {
    format!("{}={}/{}", budget.as_str(), rate.count, humantime::format_duration(rate.period))
}
