//! A rate limit with a fixed window. The first call opens a window of time, in which only a set number of calls is
//! allowed. The "creator inbox" API, which Tidings imitates in `api::compat`, promises exactly that. The limits in
//! `limiter` refill gradually instead, which would let a few more calls through.

use crate::{
    cluster::Cluster,
    model::{Code, Error, Rate, Result},
};
use dashmap::DashMap;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

/// Counts the calls under each key in that key's current window.
pub struct FixedQuota {
    rate: Rate,
    windows: DashMap<String, Window>,
}

struct Window {
    began: Instant,
    calls: u32,
}

impl Window {
    fn starting_now() -> Self {
        Self { began: Instant::now(), calls: 0 }
    }
}

impl FixedQuota {
    pub fn new(rate: Rate) -> Self {
        Self { rate, windows: DashMap::new() }
    }

    /// Counts one call on this node, and then in Redis if there is one. Either count may refuse it with 429.
    pub async fn spend(&self, cluster: Option<&Arc<Cluster>>, key: String) -> Result<()> {
        if let Some(wait) = self.spend_locally(&key) {
            return Err(self.refusal(wait));
        }
        if let Some(cluster) = cluster
            && let Some(wait) = cluster.spend_in_window(&key, self.rate).await
        {
            return Err(self.refusal(wait));
        }
        Ok(())
    }

    /// Returns the time until the window ends if the call is over the quota, and `None` if it is allowed.
    fn spend_locally(&self, key: &str) -> Option<Duration> {
        let mut window = self.windows.entry(key.to_owned()).or_insert_with(Window::starting_now);
        if window.began.elapsed() >= self.rate.period {
            *window = Window::starting_now();
        }

        let is_used_up = window.calls >= self.rate.count.get();
        window.calls = window.calls.saturating_add(1);
        is_used_up.then(|| self.rate.period.saturating_sub(window.began.elapsed()))
    }

    fn refusal(&self, wait: Duration) -> Error {
        let Rate { count, period } = self.rate;
        Code::RateLimited(wait).because(format!("more than {count} requests in {}", humantime::format_duration(period)))
    }

    /// Forgets the windows that have ended.
    pub fn sweep(&self) {
        self.windows.retain(|_, window| window.began.elapsed() < self.rate.period);
        self.windows.shrink_to_fit();
    }
}
