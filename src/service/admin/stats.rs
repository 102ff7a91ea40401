use crate::{
    model::{Result, Timestamp},
    service::node::Caller,
};
use serde::Serialize;
use utoipa::ToSchema;

const DAYS: i64 = 30;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Stats {
    /// On all nodes that share a Redis with this one.
    users_online: usize,
    /// 30 days in UTC, ending with today.
    messages_per_day: Vec<MessageDay>,
}

#[derive(Serialize, ToSchema)]
struct MessageDay {
    #[schema(format = Date)]
    date: String,
    count: i64,
}

pub async fn get(caller: &Caller) -> Result<Stats> {
    caller.actor.require_backend_itself("read the statistics")?;
    let first = Timestamp::now().day() - (DAYS - 1);
    let counts = caller.snapshot().await?.message_days(caller.tenant.key, first).await?;
    let day = |day| MessageDay {
        date: Timestamp(day * Timestamp::DAY).format(0).chars().take_while(|&letter| letter != 'T').collect(),
        count: counts.get(&day).copied().unwrap_or(0),
    };
    caller.tenant.note_movers();
    let users_online = caller.tenant.presence.lock().count_online();
    Ok(Stats { users_online, messages_per_day: (first..first + DAYS).map(day).collect() })
}
