//! The `realistic` scenario runs a mix of the things that people do in a chat, such as reacting, editing and uploading.
//! It compares that with plain sends on the same nodes. It can also check a webhook and push notifications.

mod endpoints;
mod operations;
mod receivers;

use super::{circles, gather, send_in_turn};
use crate::{
    api::{CALLS_AT_ONCE, User},
    crowd::{Crowd, Transport},
    options::Realistic,
    pace,
    run::Run,
    stages,
};
use anyhow::{Context, Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use operations::Operations;
use receivers::Receivers;
use reqwest::Method;
use std::rc::Rc;

/// The number of operations per second, unless `--rate` says otherwise.
const USUAL_RATE: usize = 200;

pub async fn play(run: &Rc<Run>, options: &Realistic) -> Result<()> {
    let traffic = &options.traffic;
    // Each tenant needs a group, and a group needs three users.
    ensure!(traffic.users.count >= 3 * run.target.tenants.len(), "--users must be at least 3 for each tenant");
    let crowd = gather(run, "user", traffic.users.count, circles).await?;
    crowd.ledger().keeps_posts = true;
    let groups = make_groups_public(&crowd).await.context("cannot make a group public")?;
    crowd.connect_all(Transport::Socket, false).await?;

    let messages = crowd.ledger().conversations.len() * options.history;
    run.phase("seeding the histories", messages);
    let sends_at_once = 2 * CALLS_AT_ONCE;
    pace::batch(&crowd, messages, sends_at_once, |turn, due| send_in_turn(&crowd, turn, due)).await;
    let receivers = Receivers::register(&crowd, options).await?;

    pace::describe(&crowd, traffic, USUAL_RATE);
    let mut operations = Operations::new(crowd.clone(), options.over, groups);
    let load = async |stage: usize| {
        pace::load(&crowd, traffic, USUAL_RATE, |_, due| operations.start(options.mix[stage], due)).await
    };
    stages::compare(&crowd, &options.plan(), load).await?;
    crowd.audit().await;
    receivers.audit(&crowd).await;
    Ok(())
}

/// Makes the groups public, so that other users can join them, and returns their indexes.
async fn make_groups_public(crowd: &Crowd) -> Result<Vec<usize>> {
    let count = crowd.ledger().conversations.len();
    let groups: Vec<_> = (0..count).filter(|&index| crowd.ledger().conversations[index].members.len() > 2).collect();
    let open = async |&group: &usize| {
        let backend = User::backend(crowd.tenant_of(group))?;
        crowd.run.api.write(&backend, Method::PATCH, &crowd.path(group, ""), r#"{"visibility":"public"}"#).await?;
        anyhow::Ok(())
    };
    stream::iter(&groups).map(Ok).try_for_each_concurrent(CALLS_AT_ONCE, open).await?;
    Ok(groups)
}
