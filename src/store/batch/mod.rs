//! The two halves of a writer's batch of commands: loading the rows that the commands need, and saving what they
//! changed. Each half takes a fixed number of statements, however many commands it serves.
//!
//! A kind of row has its loading and its saving in one file, and a line in each of the two lists here.

mod attachments;
mod bans;
mod blocks;
mod conversations;
mod former_members;
mod members;
mod messages;
mod pins;
mod reactions;
mod reports;
mod save;
mod statements;
mod users;

pub use save::DecidedBatch;

use super::{
    Db,
    db::Sql,
    log::{
        self,
        receipts::{RECEIPT, receipt_values},
    },
};
use crate::model::{
    Result, TenantKey,
    state::{Needs, State},
};
use statements::Statements;

impl Db {
    /// Loads `needs` into `state`, and marks there what does not exist.
    pub async fn load(&mut self, tenant: TenantKey, needs: Needs, state: &mut State) -> Result<()> {
        // The struct is taken apart in full, so that a need without its loader does not compile.
        let Needs {
            memberships,
            successors,
            all_members,
            details,
            keys,
            messages,
            shown_before,
            sent,
            blocks,
            block_counts,
            bans,
            markers,
            reactions,
            uploads,
            projects,
            accounts,
            former_members,
            pins,
            reports,
        } = needs;
        self.load_memberships(tenant, memberships, state).await?;
        self.load_successors(successors, state).await?;
        self.load_all_members(all_members, state).await?;
        self.load_details(details, state).await?;
        self.load_keys(tenant, keys, state).await?;
        self.load_messages(messages, sent, state).await?;
        self.load_shown_before(shown_before, state).await?;
        self.load_bans(tenant, bans, state).await?;
        self.load_blocks(tenant, blocks, state).await?;
        self.load_block_counts(tenant, block_counts, state).await?;
        self.load_markers(markers, state).await?;
        self.load_reactions(reactions, state).await?;
        self.load_uploads(uploads, state).await?;
        self.load_projects(tenant, projects, state).await?;
        self.load_former_members(tenant, former_members, state).await?;
        self.load_pins(pins, state).await?;
        self.load_reports(tenant, reports, state).await?;
        self.load_accounts(tenant, accounts, state).await
    }

    /// Returns the statements that store a batch's changes, in the order they must run.
    fn statements(&self, &DecidedBatch { tenant, state, changes, sealed, .. }: &DecidedBatch) -> Result<Vec<Sql>> {
        let mut statements = Statements { tenant, state, changes, dialect: self.dialect(), list: Vec::new() };
        statements.users();
        statements.bans();
        statements.blocks();
        statements.conversations();
        statements.members();
        statements.messages(self.keys(), sealed)?;
        statements.former_members();
        statements.pins();
        statements.reports(self.keys())?;
        statements.reactions();
        statements.attachments();
        statements.insert("receipts", &[RECEIPT], changes.receipts.iter().map(receipt_values));
        statements.insert("log", &[log::COLUMNS], changes.entries.iter().map(log::entry_values));
        Ok(statements.list)
    }
}
