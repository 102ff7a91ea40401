//! Conversations as clients see them.

mod list;

pub use list::{ConversationFilter, ConversationOrder, ListKey, Scope, SortKey, SortOrder};

use super::{
    Db,
    columns::of,
    db::{Row, Value, sql, values},
    members::{MEMBERSHIP, read_membership},
    messages::{MESSAGE, MESSAGE_WITHOUT_TEXT, read_message},
    users::{block_columns, read_blocks},
};
use crate::model::{
    state::{Details, Origin, Tally},
    *,
};
use foldhash::HashMap;

/// The columns of a [`Tally`].
pub(super) const TALLY: &str =
    "kind, status, member_count, message_count, counted, last_seq, shown_seq, active_at, updated_at, version";
pub(super) const ORIGIN: &str = "id, number, created_at, project_id, context_type, context_id, context_title";
pub(super) const DETAILS: &str = "title, metadata";

/// Whose `me` to fill in, and whether to open the last message's text.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub user: Option<&'a UserId>,
    pub with_text: bool,
}

impl Db {
    /// Those of `ids` that are the tenant's, in that order and with their members' emails. Always two queries.
    pub async fn conversations(
        &mut self,
        tenant: TenantKey,
        ids: &[ConversationId],
        view: View<'_>,
    ) -> Result<Vec<Conversation>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let message =
            if view.with_text { MESSAGE.clone() } else { format!("{}, CAST(NULL AS bytea)", *MESSAGE_WITHOUT_TEXT) };
        let select = format!(
            "SELECT {}, {}, {}, {message}, {}, {} FROM v CROSS JOIN conversations c
             LEFT JOIN messages msg ON msg.conversation_id = c.id AND msg.seq = c.shown_seq
             LEFT JOIN members m ON (m.user_id = $2 AND m.tenant = $1 AND m.conversation_id = c.id)
             WHERE c.id = v.id AND c.tenant + 0 = $1",
            of("c", TALLY),
            of("c", ORIGIN),
            of("c", DETAILS),
            of("m", MEMBERSHIP),
            block_columns("$1", "$2", "m.peer_id"),
        );
        let query = sql(select, values![tenant, view.user]).over("id", ids.iter().map(|&id| values![id]));
        let mut found = HashMap::default();
        for mut row in self.rows(query).await? {
            let conversation = read_conversation(&mut row, self)?;
            found.insert(conversation.id, conversation);
        }
        let mut members = self.first_members(ids).await?;
        members.sort_unstable_by_key(|(_, member)| member.joined_at);
        for (id, member) in members {
            found.entry(id).and_modify(|conversation| conversation.members.push(member));
        }
        Ok(ids.iter().filter_map(|id| found.remove(id)).collect())
    }
}

fn read_conversation(row: &mut Row, db: &Db) -> Result<Conversation> {
    let tally = read_tally(row)?;
    let Origin { id, number, created_at, project_id, context } = read_origin(row)?;
    let Details { title, metadata } = read_details(row)?;
    let last_message = row.joined(&MESSAGE, |row| read_message(row, db))?;
    let (member, blocks) = (row.joined(MEMBERSHIP, read_membership)?, read_blocks(row)?);
    Ok(Conversation {
        id,
        number,
        kind: tally.kind,
        title,
        status: tally.status,
        metadata,
        context,
        project_id,
        members: Vec::new(),
        member_count: tally.member_count,
        message_count: tally.message_count,
        last_seq: tally.last_seq,
        last_message,
        last_message_at: (tally.last_seq > Seq(0)).then_some(tally.active_at),
        created_at,
        updated_at: tally.updated_at,
        version: tally.version,
        me: Some(member.map(|member| member.me(&tally, blocks))),
    })
}

pub(super) fn read_origin(row: &mut Row) -> Result<Origin> {
    let (id, number, created_at, project_id) = (row.get()?, row.get()?, row.get()?, row.nullable()?);
    let context =
        row.joined("type, id, title", |row| Ok(Context { kind: row.get()?, id: row.get()?, title: row.nullable()? }))?;
    Ok(Origin { id, number, created_at, project_id, context })
}

pub(super) fn read_details(row: &mut Row) -> Result<Details> {
    Ok(Details { title: row.nullable()?, metadata: row.get()? })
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
    })
}

pub(super) fn tally_values(tally: &Tally) -> [Value; 10] {
    let Tally {
        kind,
        status,
        member_count,
        message_count,
        counted,
        last_seq,
        shown_seq,
        active_at,
        updated_at,
        version,
    } = *tally;
    values![kind, status, member_count, message_count, counted, last_seq, shown_seq, active_at, updated_at, version]
}
