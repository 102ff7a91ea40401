//! Loads and saves memberships for a writer's batch. A group can be very large, so a conversation is loaded with only
//! those members that the commands need.
//!
//! In the SQL, `v` is the table of the rows that a statement is run over. Writing `column + 0` keeps the planner away
//! from that column's index, where another index is better.

use super::statements::Statements;
use crate::{
    model::{
        ConversationId, Result, TenantKey, UserId,
        state::{ConversationState, Membership, State},
    },
    store::{
        Db,
        columns::of,
        conversations::{
            CONTROLS, TALLY,
            members::{BY_SENIORITY, MEMBERSHIP, MEMBERSHIP_OF_M, membership_values, nth_joined_at, read_membership},
            read_controls, read_tally,
        },
        db::{Dialect, Row, sql, values},
        people::{
            bans::ban_end_column,
            users::{block_columns, is_not_banned, read_blocks},
        },
        unread::recounts::{MemberCounts, RECOUNT, recount_values, update_counts},
    },
};
use foldhash::{HashMap, HashSet};

impl Db {
    /// Loads each of the `wanted` conversations, and the membership of the user who is named with it, if one is.
    pub(super) async fn load_memberships(
        &mut self,
        tenant: TenantKey,
        wanted: HashSet<(ConversationId, Option<UserId>)>,
        state: &mut State,
    ) -> Result<()> {
        if wanted.is_empty() {
            return Ok(());
        }
        let rows = wanted.iter().map(|(id, user)| values![*id, user.as_ref()]);
        let query = sql(select_memberships(self.dialect()), values![tenant]).over("id, user_id", rows);

        let mut missing: HashSet<_> = wanted.into_iter().map(|(id, _)| id).collect();
        for mut row in self.rows(query).await? {
            let id = row.get()?;
            missing.remove(&id);
            add_membership(id, &mut row, state)?;
        }
        for id in missing {
            state.mark_missing(id);
        }
        Ok(())
    }

    /// Loads who is next in line to own each group: the two longest-standing members who are not banned, and then the
    /// two longest-standing of all. Two of its owners follow, which shows whether one would be left.
    pub(super) async fn load_successors(&mut self, ids: HashSet<ConversationId>, state: &mut State) -> Result<()> {
        if ids.is_empty() {
            return Ok(());
        }
        let is_not_banned = is_not_banned("x");
        let mut selects = Vec::new();
        for condition in [&is_not_banned, "TRUE", "role = 'owner'"] {
            for offset in [0, 1] {
                let rank = selects.len();
                let is_at_offset = format!("m.joined_at = {}", nth_joined_at("v.id", condition, offset));
                selects.push(select_members(self.dialect(), rank, &is_at_offset));
            }
        }
        let select = format!("{} ORDER BY 1", selects.join(" UNION ALL "));

        state.successors.extend(ids.iter().map(|&id| (id, Vec::new())));
        for (id, user) in self.load_members(select, &ids, state).await? {
            state.successors.entry(id).or_default().push(user);
        }
        Ok(())
    }

    /// Loads all members of these conversations.
    pub(super) async fn load_all_members(&mut self, ids: HashSet<ConversationId>, state: &mut State) -> Result<()> {
        self.load_members(select_members(self.dialect(), 0, BY_SENIORITY), &ids, state).await?;
        state.all_members.extend(ids);
        Ok(())
    }

    /// Runs `select`, which is made of [`select_members`], and adds the members to their conversations in `state`.
    /// Returns who they are, in the query's order.
    async fn load_members(
        &mut self,
        select: String,
        ids: &HashSet<ConversationId>,
        state: &mut State,
    ) -> Result<Vec<(ConversationId, UserId)>> {
        let read = |row: &mut Row| {
            let _rank: i64 = row.get()?;
            let id = row.get()?;
            let user: UserId = row.get()?;
            let member = read_membership(row)?;
            if let Some(conversation) = state.conversation_mut(id) {
                conversation.members.insert(user.clone(), Some(member));
            }
            Ok((id, user))
        };
        self.all(sql(select, []).over("id", ids.iter().map(|&id| values![id])), read).await
    }
}

impl Statements<'_> {
    pub(super) fn members(&mut self) {
        const KEY: &str = "user_id, conversation_id";
        let Self { state, changes, dialect, .. } = *self;
        let membership = |id: ConversationId, user: &UserId| state.conversation(id)?.member(user);
        // A loaded member's `seen` includes every recount (deferred change of the counts) of the conversation so far.
        let last_recount = |id| Some(state.conversation(id)?.tally.recounts);

        let departed = changes.members.iter().filter(|(id, user)| membership(*id, user).is_none());
        self.delete("members", KEY, departed.map(|(id, user)| values![user, *id]));

        let joined_or_changed = changes.members.iter().filter_map(|&(id, ref user)| {
            let member = membership(id, user)?;
            Some(values![user, id, last_recount(id)?].into_iter().chain(membership_values(member)))
        });
        self.upsert("members", KEY, &["recounted", MEMBERSHIP], joined_or_changed);

        let counts_only = changes.member_counts.difference(&changes.members).filter_map(|&(id, ref user)| {
            let Membership { seen, mentions, .. } = *membership(id, user)?;
            Some((user, id, MemberCounts { seen, mentions, recounted: last_recount(id)? }))
        });
        if let Some(update) = update_counts(self.tenant, dialect, counts_only) {
            self.list.push(update);
        }

        self.insert("recounts", &[RECOUNT], changes.recounts.iter().map(recount_values));
    }
}

/// Adds the rest of a row of [`select_memberships`] to `state`. A conversation that is there already keeps its tally.
fn add_membership(id: ConversationId, row: &mut Row, state: &mut State) -> Result<()> {
    let user = row.nullable::<UserId>()?;
    let tally = read_tally(row)?;
    let controls = read_controls(row)?;
    let member = row.joined(MEMBERSHIP, read_membership)?;
    let blocks = read_blocks(row)?;

    if let Some(user) = &user {
        if let Some(peer) = member.as_ref().and_then(|member| member.peer.as_ref()) {
            state.set_blocks(user, peer, blocks);
        }
        state.bans.insert(user.clone(), row.nullable()?);
    }

    let loaded = ConversationState { tally, controls, members: HashMap::default() };
    let conversation = state.conversations.entry(id).or_default().get_or_insert(loaded);
    if let Some(user) = user {
        conversation.members.insert(user, member);
    }
    Ok(())
}

/// Returns the query for each conversation `v.id` of the tenant `$1`, with the membership of `v.user_id` in it, the
/// blocks between that member and their peer, and the end of the user's ban.
fn select_memberships(dialect: Dialect) -> String {
    let conversation = of("c", &format!("{TALLY}, {CONTROLS}"));
    let membership = &*MEMBERSHIP_OF_M;
    let blocks = block_columns("$1", "m.user_id", "m.peer_id");
    let ban_end = ban_end_column("$1", "v.user_id");
    let join_conversations = dialect.cross_lookup("conversations c", "c.id = v.id");
    let join_members =
        dialect.left_lookup("members m", "m.user_id = v.user_id AND m.tenant = $1 AND m.conversation_id = c.id");
    format!(
        "SELECT v.id, v.user_id, {conversation}, {membership}, {blocks}, {ban_end}
         FROM v {join_conversations} {join_members}
         WHERE c.tenant + 0 = $1"
    )
}

/// Returns a query for the members `m` of each conversation `v.id` who match `condition`. Its first column is `rank`,
/// by which a union of several such queries can be ordered.
fn select_members(dialect: Dialect, rank: usize, condition: &str) -> String {
    let membership = &*MEMBERSHIP_OF_M;
    let join_conversations = dialect.cross_lookup("conversations c", "c.id = v.id");
    let join_members = dialect.cross_lookup("members m", &format!("m.conversation_id = v.id AND {condition}"));
    format!(
        "SELECT CAST({rank} AS bigint), v.id, m.user_id, {membership}
         FROM v {join_conversations} {join_members}"
    )
}
