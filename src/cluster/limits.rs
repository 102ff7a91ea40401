use super::Cluster;
use crate::model::Rate;
use std::time::Duration;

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

/// The key counts the calls since the first, and expires with the period. The result is the wait, or 0.
const SPEND_IN_WINDOW: &str = "
local used = redis.call('INCR', KEYS[1])
if used == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
if used > tonumber(ARGV[1]) then return math.max(redis.call('PTTL', KEYS[1]), 1) * 1000 end
return 0";

impl Cluster {
    /// Spends one unit of a budget that all nodes share. Gives the wait if it is used up, and `None` if Redis is away.
    pub async fn spend(&self, key: &str, rate: Rate) -> Option<Duration> {
        let interval = rate.interval().as_micros().max(1) as u64;
        self.wait_from(SPEND, key, [interval, interval * u64::from(rate.count.get())]).await
    }

    /// The same for a budget that comes back all at once.
    pub async fn spend_in_window(&self, key: &str, rate: Rate) -> Option<Duration> {
        self.wait_from(SPEND_IN_WINDOW, key, [rate.count.get().into(), rate.period.as_millis().max(1) as u64]).await
    }

    async fn wait_from(&self, script: &str, key: &str, arguments: [u64; 2]) -> Option<Duration> {
        let mut commands = self.commands.read().clone().filter(|_| self.is_healthy())?;
        let mut call = redis::cmd("EVAL");
        call.arg(script).arg(1).arg(format!("{}rate:{key}", self.prefix)).arg(&arguments);
        let wait: u64 = tokio::time::timeout(PATIENCE, call.query_async(&mut commands)).await.ok()?.ok()?;
        (wait > 0).then(|| Duration::from_micros(wait))
    }
}
