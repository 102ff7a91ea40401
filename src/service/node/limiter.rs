//! Rate limits that refill gradually, as a token bucket does. A budget is one kind of limit, such as that for sends or
//! for searches. Each node counts for itself, and REST calls are also counted in Redis while it is reachable, so that
//! they are limited across nodes.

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

/// One rate limit, which is counted apart for each key, such as a user or an address.
pub struct Limiter<K: Hash + Eq + Clone> {
    name: &'static str,
    rate: Rate,
    local: DefaultKeyedRateLimiter<K>,
    debts: DashMap<K, Debt>,
}

/// What a key's heavy calls have cost beyond their one use each. The key's next call pays it.
struct Debt {
    uses: u32,
    last_charged_at: Instant,
}

impl<K: Hash + Eq + Clone + Display> Limiter<K> {
    /// Returns `None` if the rate is so high that no time lies between two uses.
    pub fn new(name: &'static str, rate: Rate) -> Option<Self> {
        let quota = Quota::with_period(rate.interval())?.allow_burst(rate.count);
        Some(Self { name, rate, local: governor::RateLimiter::dashmap(quota), debts: DashMap::new() })
    }

    /// Counts one use and the key's debt on this node, or refuses the call with 429.
    pub fn spend(&self, key: &K) -> Result<()> {
        let owed = self.debts.get(key).map_or(0, |debt| debt.uses);
        // More than a full bucket could never be paid.
        let uses = NonZeroU32::MIN.saturating_add(owed).min(self.rate.count);
        let verdict = self.local.check_key_n(key, uses).map_err(Error::internal)?;
        if let Err(not_until) = verdict {
            let wait = not_until.wait_time_from(self.local.clock().now());
            return Err(self.refusal(wait));
        }

        if owed > 0 {
            self.debts.remove(key);
        }
        Ok(())
    }

    /// Adds `uses` to the key's debt, for a call that is served but has turned out heavy.
    pub fn charge(&self, key: &K, uses: u32) {
        let now = Instant::now();
        let mut debt = self.debts.entry(key.clone()).or_insert(Debt { uses: 0, last_charged_at: now });
        debt.uses = debt.uses.saturating_add(uses);
        debt.last_charged_at = now;
    }

    /// Counts one use on this node, and then in Redis if there is one. There, `scope` sets this limiter's keys apart
    /// from other tenants'.
    pub async fn spend_shared(&self, cluster: Option<&Arc<Cluster>>, scope: impl Display, key: &K) -> Result<()> {
        self.spend(key)?;
        let Some(cluster) = cluster else { return Ok(()) };
        let key = format!("{}:{scope}:{key}", self.name);
        match Box::pin(cluster.spend(&key, self.rate)).await {
            Some(wait) => Err(self.refusal(wait)),
            None => Ok(()),
        }
    }

    /// Forgets the keys whose budget is full again.
    pub fn sweep(&self) {
        self.debts.retain(|_, debt| debt.last_charged_at.elapsed() < self.rate.period);
        self.debts.shrink_to_fit();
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
    /// The settings that these limiters were made from.
    pub limits: RateLimits,
    /// The quota that the creator inbox, a compatible API, has for each user and route.
    pub route_quota: Option<FixedQuota>,
    /// A budget without a limit has no entry here.
    limiters: Vec<(Budget, Limiter<UserId>)>,
    /// The key that the backend is counted under. No user's id is empty.
    backend: UserId,
}

impl Budgets {
    pub fn new(limits: &RateLimits) -> Self {
        let limiter = |budget: Budget| {
            let rate = limits.rate(budget)?;
            let limiter = Limiter::new(budget.as_str(), rate)?;
            Some((budget, limiter))
        };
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

    /// Returns the limiter and the key under which `actor` is counted, or `None` if there is no limit. Whatever the
    /// backend does, also as a user, comes out of its own budget.
    pub fn find<'a>(&'a self, budget: Budget, actor: &'a Actor) -> Option<(&'a Limiter<UserId>, &'a UserId)> {
        let (wanted, key) = match actor {
            Actor::User(user) => (budget, user),
            Actor::Backend | Actor::BackendAs(_) => (Budget::Backend, &self.backend),
        };
        let (_, limiter) = self.limiters.iter().find(|(budget, _)| *budget == wanted)?;
        Some((limiter, key))
    }

    pub fn sweep(&self) {
        if let Some(quota) = &self.route_quota {
            quota.sweep();
        }
        for (_, limiter) in &self.limiters {
            limiter.sweep();
        }
    }
}
