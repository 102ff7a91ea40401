//! A strict quota: so many calls from the first one on, and no more until the period has passed. The limits in
//! `limiter` refill gradually instead, which would let a few more through than a compatible API promises.

use crate::{
    cluster::Cluster,
    model::{Code, Rate, Result},
};
use dashmap::DashMap;
use std::{sync::Arc, time::Instant};

pub struct FixedQuota {
    rate: Rate,
    counts: DashMap<String, (Instant, u32)>,
}

impl FixedQuota {
    pub fn new(rate: Rate) -> Self {
        Self { rate, counts: DashMap::new() }
    }

    pub async fn spend(&self, cluster: Option<&Arc<Cluster>>, key: String) -> Result<()> {
        let Rate { count, period } = self.rate;
        let local_wait = {
            let mut entry = self.counts.entry(key.clone()).or_insert((Instant::now(), 0));
            let (began, used) = if entry.0.elapsed() < period { *entry } else { (Instant::now(), 0) };
            *entry = (began, used.saturating_add(1));
            (used >= count.get()).then(|| period.saturating_sub(began.elapsed()))
        };
        let wait = match (local_wait, cluster) {
            (None, Some(cluster)) => cluster.spend_in_window(&key, self.rate).await,
            _ => local_wait,
        };
        let refusal = |wait| {
            Code::RateLimited(wait)
                .because(format!("more than {count} requests in {}", humantime::format_duration(period)))
        };
        wait.map_or(Ok(()), |wait| Err(refusal(wait)))
    }

    pub fn sweep(&self) {
        self.counts.retain(|_, (began, _)| began.elapsed() < self.rate.period);
        self.counts.shrink_to_fit();
    }
}
