//! Counts calls in Redis, so that a rate limit holds for all nodes together.
//!
//! A budget is the calls that one key may still make. A Lua script refills it evenly over time. Some managed servers
//! forbid scripts, and there a plain counter takes its place, which starts afresh after each fixed window of time.

use super::Cluster;
use crate::model::Rate;
use redis::{RedisResult, aio::MultiplexedConnection};
use std::{num::NonZeroU32, time::Duration};
use tokio::time::timeout;

/// A request does not wait longer than this for Redis.
const TIMEOUT: Duration = Duration::from_millis(100);
/// `PTTL` gives this for a key that never expires.
const NO_EXPIRY: i64 = -1;

/// This is the generic cell rate algorithm, on Redis's own clock. The key holds the time at which its budget is full
/// again. The arguments are the time that one call costs, and the time that a full budget covers. The script returns
/// how long the caller must wait, or 0. All times are in microseconds.
const SPEND_SCRIPT: &str = "
    local time = redis.call('TIME')
    local now = time[1] * 1000000 + time[2]
    local full = math.max(tonumber(redis.call('GET', KEYS[1])) or 0, now) + ARGV[1]
    local wait = full - now - ARGV[2]
    if wait > 0 then return wait end
    redis.call('SET', KEYS[1], string.format('%.0f', full), 'PX', math.ceil((full - now) / 1000))
    return 0";

/// The best way of counting that the server allows.
#[derive(Clone, Copy, PartialEq)]
pub enum CountingMethod {
    ByScript,
    InWindows,
    /// The server allows neither, so each node applies the limits by itself.
    Refused,
}

impl Cluster {
    /// Spends one call of a budget that all nodes share. Returns how long to wait if it is used up. Returns `None` if
    /// the call may go on, and also if Redis does not answer.
    pub async fn spend(&self, key: &str, rate: Rate) -> Option<Duration> {
        self.spend_by(None, key, rate).await
    }

    /// Works like [`Self::spend`], for a budget that is refilled all at once at the end of its period.
    pub async fn spend_in_window(&self, key: &str, rate: Rate) -> Option<Duration> {
        self.spend_by(Some(CountingMethod::InWindows), key, rate).await
    }

    /// Counts the call with `method`, or for `None` with the best one that the server allows.
    async fn spend_by(&self, method: Option<CountingMethod>, key: &str, rate: Rate) -> Option<Duration> {
        if !self.is_healthy() {
            return None;
        }
        let (mut connection, best_method) = self.commands.read().clone()?;
        let counting = async {
            match method.unwrap_or(best_method) {
                CountingMethod::ByScript => self.count_by_script(&mut connection, key, rate).await,
                CountingMethod::InWindows => self.count_in_window(&mut connection, key, rate).await,
                CountingMethod::Refused => Ok(Duration::ZERO),
            }
        };
        match timeout(TIMEOUT, counting).await {
            Ok(Ok(wait)) if !wait.is_zero() => Some(wait),
            // The budget had room, or Redis failed or was too slow. The call may go on in each case.
            _ => None,
        }
    }

    /// Returns the best method that the server allows, and the server's reason for refusing the next better one. An
    /// error means that the server did not answer, is read-only, or redirects to another.
    pub(super) async fn find_counting_method(
        &self,
        connection: &mut MultiplexedConnection,
    ) -> RedisResult<(CountingMethod, String)> {
        let endless = Rate { count: NonZeroU32::MAX, period: Duration::from_secs(1) };
        let Err(script_error) = self.count_by_script(connection, "probe", endless).await else {
            return Ok((CountingMethod::ByScript, String::new()));
        };
        let script_refusal = as_refusal(script_error)?;
        match self.try_window_commands(connection).await {
            Ok(()) => Ok((CountingMethod::InWindows, script_refusal)),
            Err(error) => Ok((CountingMethod::Refused, as_refusal(error)?)),
        }
    }

    /// Runs each command that counting in windows needs, on a key that expires after a second.
    async fn try_window_commands(&self, connection: &mut MultiplexedConnection) -> RedisResult<()> {
        let key = self.key("window", "probe");
        redis::cmd("PTTL").arg(&key).exec_async(connection).await?;
        redis::cmd("INCR").arg(&key).exec_async(connection).await?;
        redis::cmd("PEXPIRE").arg(&key).arg(1000).exec_async(connection).await
    }

    /// Returns how long the caller must wait, or zero.
    async fn count_by_script(
        &self,
        connection: &mut MultiplexedConnection,
        name: &str,
        rate: Rate,
    ) -> RedisResult<Duration> {
        let micros_per_call = rate.interval().as_micros().max(1) as u64;
        let micros_per_budget = micros_per_call * u64::from(rate.count.get());
        let mut call = redis::cmd("EVAL");
        // The 1 tells Redis how many of the arguments are keys.
        call.arg(SPEND_SCRIPT).arg(1).arg(self.key("rate", name)).arg(micros_per_call).arg(micros_per_budget);
        call.query_async(connection).await.map(Duration::from_micros)
    }

    /// Returns how long the caller must wait, or zero.
    async fn count_in_window(
        &self,
        connection: &mut MultiplexedConnection,
        name: &str,
        rate: Rate,
    ) -> RedisResult<Duration> {
        let key = self.key("window", name);
        let used: u64 = redis::cmd("INCR").arg(&key).query_async(connection).await?;
        let is_used_up = used > rate.count.get().into();
        let millis_left: i64 = if is_used_up { redis::cmd("PTTL").arg(&key).query_async(connection).await? } else { 0 };

        // The first call starts the window by giving the key an expiry. If that call's node died before it did so, the
        // expiry is set once the budget is used up.
        if used == 1 || millis_left == NO_EXPIRY {
            let period = rate.period.as_millis().max(1) as u64;
            redis::cmd("PEXPIRE").arg(&key).arg(period).exec_async(connection).await?;
        }
        Ok(if is_used_up { Duration::from_millis(millis_left.max(1) as u64) } else { Duration::ZERO })
    }

    /// Returns the name of a Redis key. A Redis Cluster places a key by the part in braces, so all of these keys end up
    /// on one server.
    fn key(&self, kind: &str, name: &str) -> String {
        format!("tidings:{{{}}}:{kind}:{name}", self.installation)
    }
}

/// Returns the error's text if the server has refused the command. A broken link, a redirect and a read-only server are
/// returned as errors.
fn as_refusal(error: redis::RedisError) -> RedisResult<String> {
    match error.code() {
        None | Some("MOVED" | "READONLY") => Err(error),
        Some(_) => Ok(error.to_string()),
    }
}
