//! Rate limits that all nodes share.

use super::Cluster;
use crate::model::Rate;
use redis::{RedisResult, aio::MultiplexedConnection};
use std::{num::NonZeroU32, time::Duration};

/// A request does not wait longer than this for Redis.
const PATIENCE: Duration = Duration::from_millis(100);

/// The generic cell rate algorithm on Redis's own clock. The key holds the time, in microseconds,
/// at which its budget is full again. The result is the wait, or 0.
const SPEND: &str = "
    local time = redis.call('TIME')
    local now = time[1] * 1000000 + time[2]
    local full = math.max(tonumber(redis.call('GET', KEYS[1])) or 0, now) + ARGV[1]
    local wait = full - now - ARGV[2]
    if wait > 0 then return wait end
    redis.call('SET', KEYS[1], string.format('%.0f', full), 'PX', math.ceil((full - now) / 1000))
    return 0";

/// What the server allows of counting, the best first.
#[derive(Clone, Copy, PartialEq)]
pub enum Counting {
    ByScript,
    InWindows,
    Refused,
}

impl Cluster {
    /// Spends one unit of a budget that all nodes share. Gives the wait if it is used up, and `None` if Redis is away.
    pub async fn spend(&self, key: &str, rate: Rate) -> Option<Duration> {
        self.spend_by(None, key, rate).await
    }

    /// The same for a budget that comes back all at once.
    pub async fn spend_in_window(&self, key: &str, rate: Rate) -> Option<Duration> {
        self.spend_by(Some(Counting::InWindows), key, rate).await
    }

    async fn spend_by(&self, way: Option<Counting>, key: &str, rate: Rate) -> Option<Duration> {
        let (mut commands, best) = self.commands.read().clone().filter(|_| self.is_healthy())?;
        let wait = tokio::time::timeout(PATIENCE, self.count(&mut commands, way.unwrap_or(best), key, rate));
        wait.await.ok()?.ok().filter(|wait| !wait.is_zero())
    }

    /// Tries each way, and also gives why the last was refused. An error means that this is the wrong server, or none.
    pub(super) async fn find_counting(&self, commands: &mut MultiplexedConnection) -> RedisResult<(Counting, String)> {
        let rate = Rate { count: NonZeroU32::MAX, period: Duration::from_secs(1) };
        let mut cause = String::new();
        for way in [Counting::ByScript, Counting::InWindows] {
            let tried = if way == Counting::InWindows {
                self.try_windows(commands).await
            } else {
                self.count(commands, way, "probe", rate).await.map(drop)
            };
            match tried {
                Ok(()) => return Ok((way, cause)),
                Err(error) if matches!(error.code(), None | Some("MOVED" | "READONLY")) => return Err(error),
                Err(error) => cause = error.to_string(),
            }
        }
        Ok((Counting::Refused, cause))
    }

    async fn try_windows(&self, commands: &mut MultiplexedConnection) -> RedisResult<()> {
        let key = self.key("window", "probe");
        redis::cmd("PTTL").arg(&key).exec_async(commands).await?;
        redis::cmd("INCR").arg(&key).exec_async(commands).await?;
        redis::cmd("PEXPIRE").arg(&key).arg(1000).exec_async(commands).await
    }

    /// The braces put all keys on one server of a Redis Cluster.
    fn key(&self, kind: &str, name: &str) -> String {
        format!("tidings:{{{}}}:{kind}:{name}", self.installation)
    }

    /// Gives the wait, or zero.
    async fn count(
        &self,
        commands: &mut MultiplexedConnection,
        way: Counting,
        key: &str,
        rate: Rate,
    ) -> RedisResult<Duration> {
        let key = |kind| self.key(kind, key);
        match way {
            Counting::ByScript => {
                let interval = rate.interval().as_micros().max(1) as u64;
                let mut call = redis::cmd("EVAL");
                call.arg(SPEND).arg(1).arg(key("rate")).arg(interval).arg(interval * u64::from(rate.count.get()));
                call.query_async(commands).await.map(Duration::from_micros)
            }
            Counting::InWindows => {
                let key = key("window");
                let period = rate.period.as_millis().max(1) as u64;
                let used: u64 = redis::cmd("INCR").arg(&key).query_async(commands).await?;
                let is_over = used > rate.count.get().into();
                let left: i64 = if is_over { redis::cmd("PTTL").arg(&key).query_async(commands).await? } else { 0 };
                // Without an end, the first call's node died between its two commands.
                if used == 1 || left == -1 {
                    redis::cmd("PEXPIRE").arg(&key).arg(period).exec_async(commands).await?;
                }
                Ok(Duration::from_millis(if is_over { left.max(1) as u64 } else { 0 }))
            }
            Counting::Refused => Ok(Duration::ZERO),
        }
    }
}
