//! The queue of pushes that wait to be sent. It has one row for each device and conversation, into which later messages
//! are merged. A row holds no text and no count: those are read when it is sent.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use super::{
    HISTORY, PushCause,
    devices::{DEVICE, read_intact_device},
    outcomes::DeviceOutcome,
    ranges::merge_messages,
};
use crate::{
    model::{ConversationId, Device, DeviceId, MessageId, ProviderName, Result, Seq, TenantKey, Timestamp},
    store::{
        Db,
        columns::of,
        db::{Dialect, Value, sql, values},
        people::users::is_not_banned,
        unread::notices::message_to_notify_of,
    },
};
use std::time::Duration;
use uuid::Uuid;

/// How long a push is worth sending.
pub const PUSH_LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// The primary key of `pushes`. A badge push is stored under the nil conversation.
const KEY: &str = "tenant, lane, device_id, conversation_id";

/// A push for one device, about the messages `first` to `last` of a conversation.
#[derive(Clone)]
pub struct QueuedPush {
    /// The service that the device is reached through: the provider's name, or for Web Push the origin of the browser's
    /// service.
    pub lane: String,
    pub device: DeviceId,
    /// This is `None` for a push that only updates the badge.
    pub conversation: Option<ConversationId>,
    pub first: Seq,
    pub last: Seq,
    pub cause: PushCause,
    /// A notification from a small conversation is urgent. Badges, and notifications from large groups, come in
    /// thousands, so they are read from the queue apart.
    pub is_urgent: bool,
}

/// A queued push whose time has come, with what is needed to send it.
pub struct DuePush {
    pub queued: QueuedPush,
    pub device: Device,
    /// The last of its messages that the user should still be notified of.
    pub message: Option<MessageId>,
    /// Whether the device is active and its user is not banned.
    pub is_allowed: bool,
}

/// One page of the pushes that are due in a lane.
#[derive(Default)]
pub struct DuePage {
    pub due: Vec<DuePush>,
    /// The pushes for devices whose row cannot be read.
    pub damaged: Vec<QueuedPush>,
    /// If the page is full, the next one goes on after this device.
    pub last: Option<DeviceId>,
}

impl QueuedPush {
    fn key(&self, tenant: TenantKey) -> [Value; 4] {
        values![tenant, self.lane.as_str(), self.device, self.conversation.map_or(Uuid::nil(), |id| id.0)]
    }
}

impl Db {
    /// Queues `pushes`, and merges each into any that waits for the same device and conversation. No two of `pushes`
    /// may be for the same device and conversation. A new row is not due while its device is paused after a failure.
    pub async fn enqueue_pushes(&mut self, tenant: TenantKey, pushes: &[QueuedPush]) -> Result<()> {
        let columns = format!("{KEY}, first_seq, last_seq, position, happened_at, is_urgent");
        let join_devices = self.dialect().cross_lookup("devices d", "d.tenant = v.tenant AND d.id = v.device_id");
        let merge = merge_messages("pushes");
        let upsert = format!(
            "INSERT INTO pushes ({columns}, due_at)
             SELECT v.*, d.retry_at FROM v {join_devices} WHERE TRUE
             ON CONFLICT ({KEY}) DO UPDATE SET is_urgent = excluded.is_urgent, {merge}"
        );
        let rows = pushes.iter().map(|push| {
            let QueuedPush { first, last, cause, is_urgent, .. } = *push;
            push.key(tenant).into_iter().chain(values![first, last, cause.position, cause.at, is_urgent])
        });
        let query = sql(upsert, []).over(columns, rows);

        self.lock_pushes(tenant).await?;
        self.execute(query).await?;
        self.commit().await
    }

    pub async fn lanes_with_due_pushes(&mut self, tenant: TenantKey) -> Result<Vec<String>> {
        let select = "SELECT DISTINCT lane FROM pushes WHERE tenant = $1 AND due_at <= $2";
        self.all(sql(select, values![tenant, Timestamp::now()]), |row| row.get()).await
    }

    /// Returns up to `limit` of a lane's due pushes that are urgent, or of those that are not, for the devices after
    /// `after` in the order of their ids.
    pub async fn due_pushes(
        &mut self,
        tenant: TenantKey,
        lane: &str,
        is_urgent: bool,
        after: Option<DeviceId>,
        limit: usize,
    ) -> Result<DuePage> {
        let select = select_due(self.dialect());
        let after = after.map_or(Uuid::nil(), |id| id.0);
        let arguments = values![tenant, lane, after, Timestamp::now(), limit, is_urgent];
        let rows = self.rows(sql(select, arguments)).await?;

        let is_full = rows.len() == limit;
        let mut page = DuePage::default();
        for mut row in rows {
            let queued = QueuedPush {
                lane: lane.into(),
                conversation: Some(row.get::<ConversationId>()?).filter(|id| !id.0.is_nil()),
                first: row.get()?,
                last: row.get()?,
                cause: PushCause { position: row.get()?, at: row.get()? },
                device: row.peek()?,
                is_urgent,
            };
            page.last = is_full.then_some(queued.device);
            match read_intact_device(&mut row, tenant, self.keys())? {
                Some(device) => {
                    page.due.push(DuePush { queued, device, message: row.nullable()?, is_allowed: row.get()? })
                }
                None => page.damaged.push(queued),
            }
        }
        Ok(page)
    }

    /// Stores what became of an attempt to send. It deletes the `finished` pushes, except those into which a later
    /// event has been merged meanwhile. No device may appear twice in `outcomes`, and all must have the same provider.
    pub async fn settle_pushes(
        &mut self,
        tenant: TenantKey,
        outcomes: &[DeviceOutcome<'_>],
        finished: &[&QueuedPush],
    ) -> Result<()> {
        self.lock_pushes(tenant).await?;
        let delete = format!("DELETE FROM pushes WHERE ({KEY}, position) IN (SELECT * FROM v)");
        let rows = finished.iter().map(|push| push.key(tenant).into_iter().chain(values![push.cause.position]));
        self.execute(sql(delete, []).over(format!("{KEY}, position"), rows)).await?;
        self.record_device_outcomes(tenant, outcomes).await?;
        self.record_provider_health(tenant, outcomes).await?;
        self.commit().await
    }

    /// Makes the paused pushes of a provider due at once, and resets their devices' failures.
    pub async fn retry_pushes(&mut self, tenant: TenantKey, provider: ProviderName) -> Result<()> {
        self.lock_pushes(tenant).await?;
        let resume_devices = "UPDATE devices SET retry_at = 0, failures = 0
            WHERE (tenant, id) IN (
                SELECT tenant, device_id FROM pushes WHERE tenant = $1 AND lane = $2 AND due_at > 0)";
        self.execute(sql(resume_devices, values![tenant, provider])).await?;
        let resume_pushes = "UPDATE pushes SET due_at = 0 WHERE tenant = $1 AND lane = $2 AND due_at > 0";
        self.execute(sql(resume_pushes, values![tenant, provider])).await?;
        self.commit().await
    }
}

/// Returns the query for a page of due pushes. Each comes with its device, the message to notify of, and whether the
/// device may get it. The page is cut in a subquery, so that those are looked up only for its rows.
fn select_due(dialect: Dialect) -> String {
    let device = of("d", &format!("{DEVICE}, {HISTORY}"));
    let message_id = message_to_notify_of("p.first_seq", "p.last_seq");
    let is_not_banned = is_not_banned("d");
    let join_devices = dialect.cross_lookup("devices d", "d.tenant = p.tenant AND d.id = p.device_id");
    let by_urgency = dialect.indexed_by("pushes_by_urgency");
    format!(
        "SELECT p.conversation_id, p.first_seq, p.last_seq, p.position, p.happened_at, {device},
             (SELECT {message_id} FROM members m
              WHERE m.user_id = d.user_id AND m.tenant = $1 AND m.conversation_id = p.conversation_id),
             d.state = 'active' AND {is_not_banned}
         FROM (
             SELECT * FROM pushes {by_urgency}
             WHERE is_urgent = $6 AND tenant = $1 AND lane = $2 AND device_id > $3 AND due_at <= $4
             ORDER BY device_id, conversation_id LIMIT $5
         ) p {join_devices}
         ORDER BY p.device_id, p.happened_at"
    )
}
