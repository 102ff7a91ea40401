//! What the providers' answers mean for devices, and for the providers' own health.

use super::PUSH_LIFETIME;
use crate::{
    model::{Device, PushOutcome, PushVerdict, Result, TenantKey, Timestamp},
    store::{
        Db,
        db::{sql, values},
    },
};
use std::time::Duration;

const LONGEST_BACKOFF: Duration = Duration::from_secs(3600);
const FIRST_RECEIPT: Duration = Duration::from_secs(2);

impl Db {
    pub(super) async fn note_on_devices(
        &mut self,
        tenant: TenantKey,
        outcomes: &[(&Device, Option<i64>, &PushOutcome)],
    ) -> Result<()> {
        let now = Timestamp::now();
        let with = |verdict| outcomes.iter().filter(move |(.., outcome)| outcome.result == verdict);
        let update = "UPDATE devices SET delivered_at = $2, failures = 0, retry_at = 0, state = 'active',
            badge = CASE WHEN devices.badge IS NOT NULL THEN COALESCE(v.badge, devices.badge) END,
            ticket = CASE WHEN receipt_at IS NULL THEN v.ticket ELSE devices.ticket END,
            ticket_at = CASE WHEN receipt_at IS NULL THEN $2 ELSE ticket_at END,
            receipt_at = COALESCE(receipt_at, CASE WHEN v.ticket IS NOT NULL THEN $3 END)
            FROM v WHERE devices.tenant = $1 AND devices.id = v.id";
        let rows = with(PushVerdict::Delivered)
            .map(|(device, badge, outcome)| values![device.id, *badge, outcome.ticket.clone()]);
        self.execute(sql(update, values![tenant, now, now.plus(FIRST_RECEIPT)]).over("id, badge, ticket", rows))
            .await?;

        // What was said of a device's old address must not disable or remove its new one.
        let update =
            "UPDATE devices SET error_at = $2, error = v.error, failures = failures + 1, retry_at = v.retry_at,
            state = CASE WHEN v.disables AND devices.registered_at = v.registered_at THEN 'disabled' ELSE state END
            FROM v WHERE devices.tenant = $1 AND devices.id = v.id";
        let rows = outcomes.iter().filter_map(|(device, _, outcome)| {
            let disables = outcome.result == PushVerdict::Disabled;
            Some(values![device.id, outcome.error()?, now.plus(pause(device, outcome)), disables, device.registered_at])
        });
        self.execute(sql(update, values![tenant, now]).over("id, error, retry_at, disables, registered_at", rows))
            .await?;

        let update =
            "UPDATE pushes SET due_at = (SELECT retry_at FROM devices WHERE tenant = pushes.tenant AND id = device_id)
            WHERE (tenant, lane, device_id) IN (SELECT * FROM v)";
        let recovered = with(PushVerdict::Delivered).filter(|(device, ..)| device.failures > 0);
        let rows = with(PushVerdict::Failed)
            .chain(recovered)
            .map(|(device, ..)| values![tenant, device.address.lane(), device.id]);
        self.execute(sql(update, []).over("tenant, lane, id", rows)).await?;

        let delete = sql("DELETE FROM devices WHERE (tenant, id, registered_at) IN (SELECT * FROM v)", []);
        let rows = with(PushVerdict::Gone).map(|(device, ..)| values![tenant, device.id, device.registered_at]);
        self.delete_devices(tenant, delete.over("tenant, id, registered_at", rows)).await.map(drop)
    }

    pub(super) async fn note_on_provider(
        &mut self,
        tenant: TenantKey,
        outcomes: &[(&Device, Option<i64>, &PushOutcome)],
    ) -> Result<()> {
        let Some((device, ..)) = outcomes.first() else { return Ok(()) };
        let now = Timestamp::now();
        let all = || outcomes.iter().map(|(.., outcome)| outcome);
        let delivered_at = all().any(|it| it.result == PushVerdict::Delivered).then_some(now);
        let error = all().filter(|it| it.result != PushVerdict::Gone).find_map(|it| it.error());
        let update = "UPDATE push_providers SET delivered_at = COALESCE($3, delivered_at),
            error_at = COALESCE($4, error_at), error = COALESCE($5, error) WHERE tenant = $1 AND name = $2";
        self.execute(sql(update, values![tenant, device.provider, delivered_at, error.as_ref().map(|_| now), error]))
            .await
    }
}

/// How long a device is left alone.
fn pause(device: &Device, outcome: &PushOutcome) -> Duration {
    if outcome.result != PushVerdict::Failed {
        return Duration::ZERO;
    }
    let backoff = Duration::from_secs(1 << device.failures.min(16)).min(LONGEST_BACKOFF);
    backoff.mul_f64(rand::random_range(0.8..1.0)).max(outcome.retry_after.unwrap_or_default().min(PUSH_LIFETIME))
}
