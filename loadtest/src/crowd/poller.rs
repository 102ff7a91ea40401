//! A user who receives by long polling.

use super::{Crowd, Link};
use crate::frame::Poll;
use anyhow::Result;
use reqwest::Method;
use std::{rc::Rc, time::Duration};

pub(super) async fn connect(crowd: &Rc<Crowd>, user: usize) -> Result<Link> {
    poll(crowd, user).await?;
    let crowd = crowd.clone();
    let task = tokio::task::spawn_local(async move {
        loop {
            if let Err(error) = poll(&crowd, user).await {
                crowd.run.tally().failure("poll", &error);
                crowd.users[user].node.update(|node| node + 1);
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        }
    });
    Ok(Link { queue: None, task })
}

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
    crowd.relief.notify_one();
    Ok(())
}
