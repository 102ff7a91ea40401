//! Records what a provider's answers to pushes mean for the devices, and for the provider's own health. A device that
//! failed is paused for a growing time, and one that is gone is deleted. The caller holds the lock on the tenant's
//! pushes.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use super::PUSH_LIFETIME;
use crate::{
    model::{Device, PushOutcome, PushVerdict, Result, TenantKey, Timestamp},
    store::{
        Db,
        db::{sql, values},
    },
};
use std::{ops::Range, time::Duration};

/// The longest pause that a device's failures lead to. The provider may ask for a longer one.
const LONGEST_BACKOFF: Duration = Duration::from_secs(3600);
/// The backoff stops doubling after so many failures, which keeps the shift from overflowing.
const MOST_DOUBLINGS: i64 = 16;
/// A pause is shortened by a random factor in this range, so that devices do not all retry together.
const JITTER: Range<f64> = 0.8..1.0;
/// Expo answers a push with a ticket, whose receipt is first asked for after this time.
const FIRST_RECEIPT: Duration = Duration::from_secs(2);

/// A device, the unread total that it was sent if any, and the provider's answer.
pub(super) type DeviceOutcome<'a> = (&'a Device, Option<i64>, &'a PushOutcome);

impl Db {
    pub(super) async fn record_device_outcomes(
        &mut self,
        tenant: TenantKey,
        outcomes: &[DeviceOutcome<'_>],
    ) -> Result<()> {
        let now = Timestamp::now();
        self.record_deliveries(tenant, outcomes, now).await?;
        self.record_errors(tenant, outcomes, now).await?;
        self.reschedule_pushes(tenant, outcomes).await?;
        self.delete_gone_devices(tenant, outcomes).await
    }

    /// Marks the devices that were reached as healthy. A browser's `badge` stays null. A device keeps one ticket at a
    /// time, so a new one is stored only if no receipt is outstanding.
    async fn record_deliveries(
        &mut self,
        tenant: TenantKey,
        outcomes: &[DeviceOutcome<'_>],
        now: Timestamp,
    ) -> Result<()> {
        let update = "UPDATE devices SET delivered_at = $2, failures = 0, retry_at = 0, state = 'active',
                badge = CASE WHEN devices.badge IS NOT NULL THEN COALESCE(v.badge, devices.badge) END,
                ticket = CASE WHEN receipt_at IS NULL THEN v.ticket ELSE devices.ticket END,
                ticket_at = CASE WHEN receipt_at IS NULL THEN $2 ELSE ticket_at END,
                receipt_at = COALESCE(receipt_at, CASE WHEN v.ticket IS NOT NULL THEN $3 END)
            FROM v
            WHERE devices.tenant = $1 AND devices.id = v.id";
        let rows = with_verdict(outcomes, PushVerdict::Delivered)
            .map(|(device, badge, outcome)| values![device.id, *badge, outcome.ticket.clone()]);
        let query = sql(update, values![tenant, now, now.plus(FIRST_RECEIPT)]).over("id, badge, ticket", rows);
        self.execute(query).await
    }

    /// Stores each error on its device, and pauses or disables the device. One that has registered again meanwhile is
    /// not disabled, since the answer was about its old address.
    async fn record_errors(&mut self, tenant: TenantKey, outcomes: &[DeviceOutcome<'_>], now: Timestamp) -> Result<()> {
        let update =
            "UPDATE devices SET error_at = $2, error = v.error, failures = failures + 1, retry_at = v.retry_at,
                state = CASE WHEN v.disables AND devices.registered_at = v.registered_at THEN 'disabled' ELSE state END
            FROM v
            WHERE devices.tenant = $1 AND devices.id = v.id";
        let rows = outcomes.iter().filter_map(|(device, _, outcome)| {
            let error = outcome.error()?;
            let retry_at = now.plus(pause(device, outcome));
            let disables = outcome.result == PushVerdict::Disabled;
            Some(values![device.id, error, retry_at, disables, device.registered_at])
        });
        let query = sql(update, values![tenant, now]).over("id, error, retry_at, disables, registered_at", rows);
        self.execute(query).await
    }

    /// Makes the queued pushes of each device that failed or recovered due when that device's pause ends.
    async fn reschedule_pushes(&mut self, tenant: TenantKey, outcomes: &[DeviceOutcome<'_>]) -> Result<()> {
        let update = "UPDATE pushes
            SET due_at = (SELECT retry_at FROM devices WHERE tenant = pushes.tenant AND id = device_id)
            WHERE (tenant, lane, device_id) IN (SELECT * FROM v)";
        let failed = with_verdict(outcomes, PushVerdict::Failed);
        let recovered = with_verdict(outcomes, PushVerdict::Delivered).filter(|(device, ..)| device.failures > 0);
        let rows = failed.chain(recovered).map(|(device, ..)| values![tenant, device.address.lane(), device.id]);
        self.execute(sql(update, []).over("tenant, lane, id", rows)).await
    }

    /// Deletes the devices that the provider no longer knows, unless they have registered again meanwhile.
    async fn delete_gone_devices(&mut self, tenant: TenantKey, outcomes: &[DeviceOutcome<'_>]) -> Result<()> {
        let delete = sql("DELETE FROM devices WHERE (tenant, id, registered_at) IN (SELECT * FROM v)", []);
        let rows = with_verdict(outcomes, PushVerdict::Gone)
            .map(|(device, ..)| values![tenant, device.id, device.registered_at]);
        self.delete_devices(tenant, delete.over("tenant, id, registered_at", rows)).await.map(drop)
    }

    /// Notes a delivery and the first error on the provider, which all of `outcomes` must share. A device that is gone
    /// says nothing against the provider.
    pub(super) async fn record_provider_health(
        &mut self,
        tenant: TenantKey,
        outcomes: &[DeviceOutcome<'_>],
    ) -> Result<()> {
        let Some((device, ..)) = outcomes.first() else { return Ok(()) };
        let now = Timestamp::now();
        let answers = || outcomes.iter().map(|(.., outcome)| outcome);
        let delivered_at = answers().any(|answer| answer.result == PushVerdict::Delivered).then_some(now);
        let error = answers().filter(|answer| answer.result != PushVerdict::Gone).find_map(|answer| answer.error());
        let error_at = error.is_some().then_some(now);

        let update = "UPDATE push_providers
            SET delivered_at = COALESCE($3, delivered_at), error_at = COALESCE($4, error_at),
                error = COALESCE($5, error)
            WHERE tenant = $1 AND name = $2";
        self.execute(sql(update, values![tenant, device.provider, delivered_at, error_at, error])).await
    }
}

fn with_verdict<'a>(
    outcomes: &'a [DeviceOutcome<'a>],
    verdict: PushVerdict,
) -> impl Iterator<Item = &'a DeviceOutcome<'a>> {
    outcomes.iter().filter(move |(.., outcome)| outcome.result == verdict)
}

/// Returns how long a device gets no push after `outcome`. The pause doubles with each failure in a row, and is at
/// least what the provider asked for.
fn pause(device: &Device, outcome: &PushOutcome) -> Duration {
    if outcome.result != PushVerdict::Failed {
        return Duration::ZERO;
    }
    let backoff = Duration::from_secs(1 << device.failures.min(MOST_DOUBLINGS)).min(LONGEST_BACKOFF);
    let requested = outcome.retry_after.unwrap_or_default().min(PUSH_LIFETIME);
    backoff.mul_f64(rand::random_range(JITTER)).max(requested)
}
