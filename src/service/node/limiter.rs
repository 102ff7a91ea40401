//! Rate limits. Each node counts for itself, and REST calls are also counted in Redis while it is there.

use super::fixed_quota::FixedQuota;
use crate::{
    cluster::Cluster,
    model::{Actor, Budget, Code, Error, Rate, RateLimits, Result, UserId},
};
use dashmap::DashMap;
use governor::{DefaultKeyedRateLimiter, Quota, clock::Clock};
use std::{
    fmt::Display,
    hash::Hash,
    num::NonZeroU32,
    sync::Arc,
    time::{Duration, Instant},
};

/// One budget for each key.
pub struct Limiter<K: Hash + Eq + Clone> {
    name: &'static str,
    rate: Rate,
    local: DefaultKeyedRateLimiter<K>,
    /// What heavy calls have cost beyond their one use, and since when. The next call pays it.
    owed: DashMap<K, (u32, Instant)>,
}

impl<K: Hash + Eq + Clone + Display> Limiter<K> {
    pub fn new(name: &'static str, rate: Rate) -> Option<Self> {
        let quota = Quota::with_period(rate.interval())?.allow_burst(rate.count);
        Some(Self { name, rate, local: governor::RateLimiter::dashmap(quota), owed: DashMap::new() })
    }

    pub fn spend(&self, key: &K) -> Result<()> {
        let owed = self.owed.get(key).map_or(0, |owed| owed.0);
        let uses = NonZeroU32::MIN.saturating_add(owed).min(self.rate.count);
        let verdict = self.local.check_key_n(key, uses).map_err(Error::internal)?;
        verdict.map_err(|until| self.refusal(until.wait_time_from(self.local.clock().now())))?;
        if owed > 0 {
            self.owed.remove(key);
        }
        Ok(())
    }

    pub fn charge(&self, key: &K, uses: u32) {
        let mut owed = self.owed.entry(key.clone()).or_insert((0, Instant::now()));
        *owed = (owed.0.saturating_add(uses), Instant::now());
    }

    /// `scope` sets this limiter's keys apart from other tenants' in Redis.
    pub async fn spend_shared(&self, cluster: Option<&Arc<Cluster>>, scope: impl Display, key: &K) -> Result<()> {
        self.spend(key)?;
        let Some(cluster) = cluster else { return Ok(()) };
        let key = format!("{}:{scope}:{key}", self.name);
        Box::pin(cluster.spend(&key, self.rate)).await.map_or(Ok(()), |wait| Err(self.refusal(wait)))
    }

    /// Forgets the keys whose budget is full again.
    pub fn sweep(&self) {
        self.owed.retain(|_, (_, since)| since.elapsed() < self.rate.period);
        self.owed.shrink_to_fit();
        self.local.retain_recent();
        self.local.shrink_to_fit();
    }

    fn refusal(&self, wait: Duration) -> Error {
        let Rate { count, period } = self.rate;
        let name = self.name;
        Code::RateLimited(wait)
            .because(format!("over the rate limit for {name}: {count} in {}", humantime::format_duration(period)))
    }
}

/// One tenant's limiters.
pub struct Budgets {
    pub limits: RateLimits,
    pub route_quota: Option<FixedQuota>,
    limiters: Vec<(Budget, Limiter<UserId>)>,
    /// The key that the backend is counted under. No user's id is empty.
    backend: UserId,
}

impl Budgets {
    pub fn new(limits: &RateLimits) -> Self {
        let limiter = |budget: Budget| Some((budget, Limiter::new(budget.as_str(), limits.rate(budget)?)?));
        let budgets = [
            Budget::Calls,
            Budget::Sends,
            Budget::Searches,
            Budget::Frames,
            Budget::Conversations,
            Budget::Reports,
            Budget::Backend,
        ];
        let limiters = budgets.into_iter().filter_map(limiter).collect();
        let route_quota = limits.rate(Budget::CreatorInbox).map(FixedQuota::new);
        Self { limits: limits.clone(), route_quota, limiters, backend: UserId::trusted("") }
    }

    /// Whatever the backend does, also as a user, comes out of its own budget.
    pub fn find<'a>(&'a self, budget: Budget, actor: &'a Actor) -> Option<(&'a Limiter<UserId>, &'a UserId)> {
        let (budget, key) =
            if let Actor::User(user) = actor { (budget, user) } else { (Budget::Backend, &self.backend) };
        self.limiters.iter().find(|(of, _)| *of == budget).map(|(_, limiter)| (limiter, key))
    }

    pub fn sweep(&self) {
        self.route_quota.iter().for_each(FixedQuota::sweep);
        self.limiters.iter().for_each(|(_, limiter)| limiter.sweep());
    }
}
