//! What devices are yet to be told. A row holds no text and no count: those are read when it is sent.

use super::{
    HISTORY, Occasion,
    devices::{DEVICE, read_intact_device},
};
use crate::{
    model::{
        ConversationId, Device, DeviceId, MessageId, ProviderName, PushOutcome, Result, Seq, TenantKey, Timestamp,
    },
    store::{
        Db,
        columns::of,
        db::{Dialect, Value, sql, values},
        people::users::is_not_banned,
        unread::notices::last_to_tell,
    },
};
use std::time::Duration;
use uuid::Uuid;

pub const PUSH_LIFETIME: Duration = Duration::from_secs(24 * 3600);
const KEY: &str = "tenant, lane, device_id, conversation_id";

#[derive(Clone)]
pub struct Queued {
    pub lane: String,
    pub device: DeviceId,
    /// `None` for a new badge.
    pub conversation: Option<ConversationId>,
    pub first: Seq,
    pub last: Seq,
    pub occasion: Occasion,
}

pub struct Due {
    pub queued: Queued,
    pub device: Device,
    /// The last of its messages that the user is still to be told of.
    pub message: Option<MessageId>,
    pub is_allowed: bool,
}

#[derive(Default)]
pub struct DuePage {
    pub due: Vec<Due>,
    /// These are for devices whose row cannot be read.
    pub damaged: Vec<Queued>,
    /// If the page is full, the next one goes on after this device.
    pub last: Option<DeviceId>,
}

impl Queued {
    fn key(&self, tenant: TenantKey) -> [Value; 4] {
        values![tenant, self.lane.as_str(), self.device, self.conversation.map_or(Uuid::nil(), |id| id.0)]
    }
}

impl Db {
    /// Each joins the one that waits for the same device and conversation. None may stand twice.
    pub async fn enqueue_pushes(&mut self, tenant: TenantKey, pushes: &[Queued]) -> Result<()> {
        let columns = format!("{KEY}, first_seq, last_seq, position, happened_at");
        let join_devices = self.dialect().cross_lookup("devices d", "d.tenant = v.tenant AND d.id = v.device_id");
        let upsert = format!(
            "INSERT INTO pushes ({columns}, due_at)
             SELECT v.*, d.retry_at FROM v {join_devices} WHERE TRUE
             ON CONFLICT ({KEY}) DO UPDATE SET
                 position = excluded.position,
                 happened_at = excluded.happened_at,
                 first_seq =
                     CASE WHEN excluded.first_seq < pushes.first_seq THEN excluded.first_seq ELSE pushes.first_seq END,
                 last_seq = CASE WHEN excluded.last_seq > pushes.last_seq THEN excluded.last_seq ELSE pushes.last_seq END"
        );
        let rest = |it: &Queued| values![it.first, it.last, it.occasion.position, it.occasion.at];
        self.lock_pushes(tenant).await?;
        self.execute(sql(upsert, []).over(columns, pushes.iter().map(|it| it.key(tenant).into_iter().chain(rest(it)))))
            .await?;
        self.commit().await
    }

    pub async fn lanes_with_due_pushes(&mut self, tenant: TenantKey) -> Result<Vec<String>> {
        let select = "SELECT DISTINCT lane FROM pushes WHERE tenant = $1 AND due_at <= $2";
        self.all(sql(select, values![tenant, Timestamp::now()]), |row| row.get()).await
    }

    /// In the order of the devices' ids.
    pub async fn due_pushes(
        &mut self,
        tenant: TenantKey,
        lane: &str,
        after: Option<DeviceId>,
        limit: usize,
    ) -> Result<DuePage> {
        let select = select_due(self.dialect());
        let arguments = values![tenant, lane, after.map_or(Uuid::nil(), |id| id.0), Timestamp::now(), limit];
        let rows = self.rows(sql(select, arguments)).await?;
        let is_full = rows.len() == limit;
        let mut page = DuePage::default();
        for mut row in rows {
            let queued = Queued {
                lane: lane.into(),
                conversation: Some(row.get::<ConversationId>()?).filter(|id| !id.0.is_nil()),
                first: row.get()?,
                last: row.get()?,
                occasion: Occasion { position: row.get()?, at: row.get()? },
                device: row.peek()?,
            };
            page.last = is_full.then_some(queued.device);
            match read_intact_device(&mut row, tenant, self.keys())? {
                Some(device) => page.due.push(Due { queued, device, message: row.nullable()?, is_allowed: row.get()? }),
                None => page.damaged.push(queued),
            }
        }
        Ok(page)
    }

    /// Stores what became of pushes that told their devices a total, and drops those that are `finished`, unless a
    /// later event has joined them. No device may stand twice, and all have one provider.
    pub async fn settle_pushes(
        &mut self,
        tenant: TenantKey,
        outcomes: &[(&Device, Option<i64>, &PushOutcome)],
        finished: &[&Queued],
    ) -> Result<()> {
        self.lock_pushes(tenant).await?;
        let delete = format!("DELETE FROM pushes WHERE ({KEY}, position) IN (SELECT * FROM v)");
        let rows = finished.iter().map(|it| it.key(tenant).into_iter().chain(values![it.occasion.position]));
        self.execute(sql(delete, []).over(format!("{KEY}, position"), rows)).await?;
        self.note_on_devices(tenant, outcomes).await?;
        self.note_on_provider(tenant, outcomes).await?;
        self.commit().await
    }

    /// Ends the pauses of the devices that wait for a provider.
    pub async fn retry_pushes(&mut self, tenant: TenantKey, provider: ProviderName) -> Result<()> {
        self.lock_pushes(tenant).await?;
        let updates = [
            "UPDATE devices SET retry_at = 0, failures = 0
             WHERE (tenant, id) IN (SELECT tenant, device_id FROM pushes WHERE tenant = $1 AND lane = $2 AND due_at > 0)",
            "UPDATE pushes SET due_at = 0 WHERE tenant = $1 AND lane = $2 AND due_at > 0",
        ];
        for update in updates {
            self.execute(sql(update, values![tenant, provider])).await?;
        }
        self.commit().await
    }
}

/// Returns the query for a page of due pushes. Each comes with its device, the message to notify of, and whether the
/// device may get it. The page is cut in a subquery, so that those are looked up only for its rows.
fn select_due(dialect: Dialect) -> String {
    let device = of("d", &format!("{DEVICE}, {HISTORY}"));
    let message_to_notify_of = last_to_tell("p.first_seq", "p.last_seq");
    let is_not_banned = is_not_banned("d");
    let join_devices = dialect.cross_lookup("devices d", "d.tenant = p.tenant AND d.id = p.device_id");
    format!(
        "SELECT p.conversation_id, p.first_seq, p.last_seq, p.position, p.happened_at, {device},
             (SELECT {message_to_notify_of} FROM members m
              WHERE m.user_id = d.user_id AND m.tenant = $1 AND m.conversation_id = p.conversation_id),
             d.state = 'active' AND {is_not_banned}
         FROM (
             SELECT * FROM pushes
             WHERE tenant = $1 AND lane = $2 AND device_id > $3 AND due_at <= $4
             ORDER BY device_id, conversation_id LIMIT $5
         ) p {join_devices}
         ORDER BY p.device_id, p.happened_at"
    )
}
