//! Adds the users that an earlier release stored to the index of names, by which the backend searches for users. Saving
//! a user indexes them, so each is saved again unchanged.

use crate::{
    model::{Result, distinct},
    service::node::Node,
};
use std::time::Instant;

const USERS_AT_ONCE: usize = 256;

/// Goes on from the stored mark until all users are indexed. Any number of nodes may do this at once.
pub(super) async fn catch_up(node: &Node) -> Result<()> {
    loop {
        let page = node.store.watcher().await?.users_without_name_rows(USERS_AT_ONCE).await?;
        let Some(page) = page else { return Ok(()) };

        for tenant in distinct(page.iter().map(|(_, tenant, _)| *tenant)) {
            let of_tenant = page.iter().filter(|(_, owner, _)| *owner == tenant);
            let users: Vec<_> = of_tenant.map(|(.., user)| user.clone()).collect();
            let began = Instant::now();
            node.store.writer().await?.save_anew(tenant, &[], &users).await?;
            node.store.pause_after_bulk_step(began).await;
        }

        let last_number = page.last().map(|(number, ..)| *number);
        node.store.writer().await?.mark_named(last_number).await?;
    }
}
