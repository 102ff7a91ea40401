//! Connects a simulated user who receives events by long polling, and passes each answer to the ledger for checking.

use super::{Connection, Crowd};
use crate::frame::Poll;
use anyhow::Result;
use reqwest::Method;
use std::{rc::Rc, time::Duration};

const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// Makes the first poll, and starts a task that keeps polling. After a failure, the task tries the next node.
pub(super) async fn connect(crowd: &Rc<Crowd>, user: usize) -> Result<Connection> {
    poll(crowd, user).await?;
    let crowd = crowd.clone();
    let task = tokio::task::spawn_local(async move {
        loop {
            if let Err(error) = poll(&crowd, user).await {
                crowd.run.tally().failure("poll", &error);
                crowd.users[user].node.update(|node| node + 1);
                tokio::time::sleep(RETRY_PAUSE).await;
            }
        }
    });
    Ok(Connection { queue: None, task })
}

/// Makes one poll. The first has no cursor, so the hub answers it at once.
async fn poll(crowd: &Crowd, user: usize) -> Result<()> {
    let query = crowd.ledger().inboxes[user].cursor.as_ref().map(|cursor| format!("?wait=25&cursor={cursor}"));
    let path = format!("/v1/events{}", query.unwrap_or_default());
    let answer = crowd.run.api.call(&crowd.users[user], Method::GET, &path, String::new()).await?;
    let Poll { events, cursor, resumed, unread } = serde_json::from_slice(&answer)?;

    let mut ledger = crowd.ledger();
    ledger.on_snapshot(user, resumed, &unread);
    for event in &events {
        ledger.on_frame(user, event);
    }
    ledger.inboxes[user].cursor = Some(cursor.to_owned());
    crowd.work_finished.notify_one();
    Ok(())
}
