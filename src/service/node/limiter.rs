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

/// One rate limit, which is counted separately for each key, such as a user or an address.
pub struct Limiter<K: Hash + Eq + Clone> {
    name: &'static str,
    rate: Rate,
    local: DefaultKeyedRateLimiter<K>,
    debts: DashMap<K, Debt>,
}

/// Every call takes one "use" from its key's bucket, and a large request counts as several. Its size is known only once
/// it has been served, so the extra uses are recorded as a debt, and taken with the key's next call.
struct Debt {
    uses: u32,
    last_charged_at: Instant,
}

impl<K: Hash + Eq + Clone + Display> Limiter<K> {
    /// Returns `None` if the rate's interval, the time in which the bucket regains one use, is zero.
    pub fn new(name: &'static str, rate: Rate) -> Option<Self> {
        let quota = Quota::with_period(rate.interval())?.allow_burst(rate.count);
        Some(Self { name, rate, local: governor::RateLimiter::dashmap(quota), debts: DashMap::new() })
    }

    /// Takes one use, plus any debt, from the key's bucket on this node. Fails with 429 if the bucket has too few.
    pub fn spend(&self, key: &K) -> Result<()> {
        let owed = self.debts.get(key).map_or(0, |debt| debt.uses);
        // This is 1 + `owed`, but at most a full bucket, since more would be refused for ever.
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

    /// Adds `uses` to the key's debt, for a call that was served and turned out to be large.
    pub fn charge(&self, key: &K, uses: u32) {
        let now = Instant::now();
        let mut debt = self.debts.entry(key.clone()).or_insert(Debt { uses: 0, last_charged_at: now });
        debt.uses = debt.uses.saturating_add(uses);
        debt.last_charged_at = now;
    }

    /// Counts one use on this node, and then in Redis if there is one. `scope` becomes part of the key in Redis,
    /// so that tenants do not share a count.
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
    /// The limit for each user and route of the "creator inbox" API in `api::compat`.
    pub route_quota: Option<FixedQuota>,
    /// A budget without a limit has no entry here.
    limiters: Vec<(Budget, Limiter<UserId>)>,
    /// The key under which the backend (the app's own server) is counted. It is the empty id, which no user can have.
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

    /// Returns the limiter and the key under which `actor` is counted, or `None` if there is no limit. All calls of the
    /// backend count against `Budget::Backend`, even those that it makes on behalf of a user.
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
