use super::named::named_enum;
use std::{fmt, num::NonZeroU32, str::FromStr, time::Duration};

named_enum! {
    /// What a rate limit counts.
    Budget {
        Calls = "calls", Sends = "sends", Searches = "searches", Frames = "frames", Backend = "backend",
        FailedLogins = "failed-logins", CreatorInbox = "creator-inbox", Conversations = "conversations",
        Reports = "reports",
    }
}

/// `count` at once, and as many again over each `period`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rate {
    pub count: NonZeroU32,
    pub period: Duration,
}

impl Rate {
    /// The time in which one more is earned.
    pub fn interval(self) -> Duration {
        (self.period / self.count.get()).max(Duration::from_nanos(1))
    }
}

/// `on`, `off`, or rates such as `sends=50/10s,searches=20/1m` in place of the defaults.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RateLimits {
    Off,
    On(Vec<(Budget, Rate)>),
}

impl RateLimits {
    pub fn rate(&self, budget: Budget) -> Option<Rate> {
        let Self::On(chosen) = self else { return None };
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
        let default = Rate { count: NonZeroU32::new(count)?, period: Duration::from_secs(seconds) };
        Some(chosen.iter().rfind(|(of, _)| *of == budget).map_or(default, |(_, rate)| *rate))
    }
}

impl FromStr for RateLimits {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = |item: &str| {
            let malformed = || format!("{item}: expected on, off, or rates such as sends=50/10s");
            let (budget, rate) = item.split_once('=').ok_or_else(malformed)?;
            let (count, period) = rate.split_once('/').ok_or_else(malformed)?;
            let period = humantime::parse_duration(period).ok().filter(|it| !it.is_zero() && it.as_secs() <= 86_400);
            let period =
                period.ok_or_else(|| format!("{item}: the period must be a duration of up to 1d, such as 10s"))?;
            let rate = Rate { count: count.parse().map_err(|_| malformed())?, period };
            Ok((budget.parse().map_err(|cause| format!("{budget} {cause}"))?, rate))
        };
        match text.trim() {
            "off" => Ok(Self::Off),
            "on" => Ok(Self::On(Vec::new())),
            list => list.split(',').map(str::trim).map(parse).collect::<Result<_, String>>().map(Self::On),
        }
    }
}

impl fmt::Display for RateLimits {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let item = |(budget, rate): &(Budget, Rate)| {
            format!("{}={}/{}", budget.as_str(), rate.count, humantime::format_duration(rate.period))
        };
        match self {
            Self::Off => formatter.write_str("off"),
            Self::On(chosen) if chosen.is_empty() => formatter.write_str("on"),
            Self::On(chosen) => formatter.write_str(&chosen.iter().map(item).collect::<Vec<_>>().join(",")),
        }
    }
}
