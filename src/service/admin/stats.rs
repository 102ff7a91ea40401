//! Gives the backend its tenant's statistics: how many users are online, and how many messages were sent on each recent
//! day.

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

    let first_day = Timestamp::now().day() - (DAYS - 1);
    let counts = caller.snapshot().await?.message_days(caller.tenant.key, first_day).await?;
    let messages_per_day = (first_day..first_day + DAYS)
        .map(|day| MessageDay { date: format_date(day), count: counts.get(&day).copied().unwrap_or(0) })
        .collect();

    // Presence first takes in who has just connected or left.
    caller.tenant.update_presence();
    let users_online = caller.tenant.presence.lock().count_online();
    Ok(Stats { users_online, messages_per_day })
}

/// Formats a number of days since 1970 as `YYYY-MM-DD`.
fn format_date(day: i64) -> String {
    let midnight = Timestamp(day * Timestamp::DAY).format(0);
    midnight.chars().take_while(|&letter| letter != 'T').collect()
}
