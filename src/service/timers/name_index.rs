//! Lists users' names.

use crate::{
    model::{Result, distinct},
    service::node::Node,
};
use std::time::Instant;

const NAMED_AT_ONCE: usize = 256;

/// Makes the users findable that an earlier release stored. Any number of nodes may do this at once.
pub(super) async fn catch_up(node: &Node) -> Result<()> {
    loop {
        let Some(users) = node.store.watcher().await?.unnamed_users(NAMED_AT_ONCE).await? else { return Ok(()) };
        for tenant in distinct(users.iter().map(|(_, tenant, _)| *tenant)) {
            let own: Vec<_> = users.iter().filter(|(_, of, _)| *of == tenant).map(|(.., user)| user.clone()).collect();
            let began = Instant::now();
            node.store.writer().await?.save_anew(tenant, &[], &own).await?;
            node.store.rest_after(began).await;
        }
        node.store.writer().await?.mark_named(users.last().map(|(number, ..)| *number)).await?;
    }
}
