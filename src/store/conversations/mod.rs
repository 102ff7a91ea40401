//! Reads conversations as clients see them: each with its last message, its first members and the viewer's own state,
//! all in one statement. The lists of a conversation's columns, and the functions that parse them, are here too, since
//! the writer's batches and the export share them.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`. Writing `column + 0` keeps the
//! planner away from that column's index, where another index is better.

pub(super) mod deletions;
mod filter;
mod list;
pub(super) mod members;
pub(super) mod participants;
pub(super) mod projects;
mod public;
mod viewers;

pub use self::{
    filter::{ConversationFilter, Scope},
    list::{ConversationOrder, ListKey, ListQuery, SortKey, SortOrder},
    viewers::ReadsAs,
};

use self::members::{MEMBERSHIP, MEMBERSHIP_OF_M, first_members_column, read_first_members, read_membership};
use super::{
    Db,
    columns::of,
    db::{Dialect, Row, Value, sql, values},
    messages::{MESSAGE_NAMES, MESSAGE_WITHOUT_TEXT, NO_TEXT, TEXT, read_message},
    people::users::{block_columns, read_blocks},
};
use crate::model::{
    Context, Controls, Conversation, ConversationId, Result, Seq, TenantKey, UserId, Visibility, Word,
    state::{ConversationDetails, ConversationIdentity, Tally},
};
use foldhash::HashMap;

/// The columns of a [`Tally`], which are those that change with a conversation's messages and members.
/// `counted` is the number of messages that can be unread, `shown_seq` is the last message that is not deleted, and
/// `recounts` numbers the deferred changes of its members' counts.
pub(super) const TALLY: &str =
    "kind, status, member_count, message_count, counted, last_seq, shown_seq, active_at, updated_at, version, recounts";
/// The columns of a [`ConversationIdentity`].
pub(super) const IDENTITY: &str = "id, number, created_at, project_id, context_type, context_id, context_title";
/// The columns of [`ConversationDetails`].
pub(super) const DETAILS: &str = "title, metadata";
/// The columns of [`Controls`].
pub(super) const CONTROLS: &str = "locked, posting, slow_mode_seconds, visibility, is_open";

/// Says what to fill in when a conversation is read.
#[derive(Clone, Copy)]
pub struct View<'a> {
    /// The viewer, whose `me` and own reactions are filled in.
    pub user: Option<&'a UserId>,
    /// Whether to fetch and decrypt the last message's text.
    pub with_text: bool,
}

impl Db {
    /// Returns those of `ids` that belong to the tenant, in the order of `ids`. Their members come with their emails.
    pub async fn conversations(
        &mut self,
        tenant: TenantKey,
        ids: &[ConversationId],
        view: View<'_>,
    ) -> Result<Vec<Conversation>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let columns = columns(self.dialect(), view.with_text);
        let joins = joins(self.dialect());
        let select = format!("SELECT {columns} FROM v {joins} WHERE c.tenant + 0 = $1");
        let query = sql(select, values![tenant, view.user]).over("id", ids.iter().map(|&id| values![id]));
        let mut found = HashMap::default();
        for mut row in self.rows(query).await? {
            let conversation = read_conversation(&mut row, self, view)?;
            found.insert(conversation.id, conversation);
        }
        Ok(ids.iter().filter_map(|id| found.remove(id)).collect())
    }
}

/// Returns the joins from `v.id` to the tables that [`columns`] come from. The tenant is `$1` and the viewer `$2`.
fn joins(dialect: Dialect) -> String {
    let conversation = dialect.left_lookup("conversations c", "c.id = v.id");
    let last_message = dialect.left_lookup("messages msg", "msg.conversation_id = c.id AND msg.seq = c.shown_seq");
    let membership = dialect.left_lookup("members m", "m.user_id = $2 AND m.tenant = $1 AND m.conversation_id = c.id");
    format!("{conversation} {last_message} {membership}")
}

/// Returns the columns that [`read_conversation`] reads.
fn columns(dialect: Dialect, with_text: bool) -> String {
    let conversation = of("c", &format!("{TALLY}, {IDENTITY}, {DETAILS}, {CONTROLS}"));
    let last_message = &*MESSAGE_WITHOUT_TEXT;
    let text = if with_text { TEXT } else { NO_TEXT };
    let membership = &*MEMBERSHIP_OF_M;
    let blocks = block_columns("$1", "$2", "m.peer_id");
    let first_members = first_members_column(dialect);
    let emoji = dialect.json_rows("emoji");
    // A message without `extras` has no reactions, which saves the lookup of the viewer's own.
    format!(
        "{conversation}, {last_message}, {text}, {membership}, {blocks}, {first_members},
         CASE WHEN msg.extras IS NOT NULL THEN
             (SELECT {emoji} FROM reactions WHERE message_id = msg.id AND user_id = $2)
         END"
    )
}

fn read_conversation(row: &mut Row, db: &Db, view: View) -> Result<Conversation> {
    let tally = read_tally(row)?;
    let ConversationIdentity { id, number, created_at, project_id, context } = read_identity(row)?;
    let ConversationDetails { title, metadata } = read_details(row)?;
    let controls = read_controls(row)?;
    let mut last_message = row.joined(&MESSAGE_NAMES, |row| read_message(row, db))?;
    let member = row.joined(MEMBERSHIP, read_membership)?;
    let blocks = read_blocks(row)?;
    let members = read_first_members(row)?;
    let own_emoji = row.json_rows::<[Word; 1]>()?;

    if view.user.is_some()
        && let Some(message) = &mut last_message
    {
        message.mark_own_reactions(|emoji| own_emoji.as_flattened().contains(emoji));
    }
    Ok(Conversation {
        id,
        number,
        kind: tally.kind,
        title,
        status: tally.status,
        metadata,
        context,
        project_id,
        locked: tally.is_locked(controls),
        posting: controls.posting,
        slow_mode_seconds: controls.slow_mode_seconds,
        visibility: controls.visibility,
        members,
        member_count: tally.member_count,
        message_count: tally.message_count,
        last_seq: tally.last_seq,
        last_message,
        last_message_at: (tally.last_seq > Seq(0)).then_some(tally.active_at),
        created_at,
        updated_at: tally.updated_at,
        version: tally.version,
        peer: member.as_ref().and_then(|member| member.peer.clone()),
        me: Some(member.map(|member| member.me(&tally, blocks))),
    })
}

pub(super) fn read_identity(row: &mut Row) -> Result<ConversationIdentity> {
    let id = row.get()?;
    let number = row.get()?;
    let created_at = row.get()?;
    let project_id = row.nullable()?;
    let read_context = |row: &mut Row| Ok(Context { kind: row.get()?, id: row.get()?, title: row.nullable()? });
    let context = row.joined("type, id, title", read_context)?;
    Ok(ConversationIdentity { id, number, created_at, project_id, context })
}

pub(super) fn read_details(row: &mut Row) -> Result<ConversationDetails> {
    Ok(ConversationDetails { title: row.nullable()?, metadata: row.get()? })
}

pub(super) fn read_controls(row: &mut Row) -> Result<Controls> {
    let stored =
        Controls { locked: row.get()?, posting: row.get()?, slow_mode_seconds: row.get()?, visibility: row.get()? };
    let is_open = row.get()?;
    Ok(if is_open { Controls { visibility: Visibility::Open, ..stored } } else { stored })
}

/// Returns the values for [`CONTROLS`]. An open group is stored as a public one with a flag, so that the index of public
/// groups holds it.
pub(super) fn controls_values(controls: Controls) -> [Value; 5] {
    let is_open = controls.visibility == Visibility::Open;
    let visibility = if is_open { Visibility::Public } else { controls.visibility };
    values![controls.locked, controls.posting, controls.slow_mode_seconds, visibility, is_open]
}

pub(super) fn read_tally(row: &mut Row) -> Result<Tally> {
    Ok(Tally {
        kind: row.get()?,
        status: row.get()?,
        member_count: row.get()?,
        message_count: row.get()?,
        counted: row.get()?,
        last_seq: row.get()?,
        shown_seq: row.get()?,
        active_at: row.get()?,
        updated_at: row.get()?,
        version: row.get()?,
        recounts: row.get()?,
    })
}

pub(super) fn tally_values(tally: &Tally) -> [Value; 11] {
    values![
        tally.kind,
        tally.status,
        tally.member_count,
        tally.message_count,
        tally.counted,
        tally.last_seq,
        tally.shown_seq,
        tally.active_at,
        tally.updated_at,
        tally.version,
        tally.recounts,
    ]
}
