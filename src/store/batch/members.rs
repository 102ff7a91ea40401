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
        unread::recounts::{RECOUNT, recount_values, update_counts},
    },
};
use foldhash::{HashMap, HashSet};

impl Db {
    pub(super) async fn load_seats(
        &mut self,
        tenant: TenantKey,
        seats: HashSet<(ConversationId, Option<UserId>)>,
        state: &mut State,
    ) -> Result<()> {
        if seats.is_empty() {
            return Ok(());
        }
        let select = select_memberships(self.dialect());
        let query = sql(select, values![tenant])
            .over("id, user_id", seats.iter().map(|(id, user)| values![*id, user.as_ref()]));
        let mut missing: HashSet<_> = seats.into_iter().map(|(id, _)| id).collect();
        for mut row in self.rows(query).await? {
            let id = row.get()?;
            let user = row.nullable::<UserId>()?;
            let tally = read_tally(&mut row)?;
            missing.remove(&id);
            let controls = read_controls(&mut row)?;
            let member = row.joined(MEMBERSHIP, read_membership)?;
            let blocks = read_blocks(&mut row)?;
            if let (Some(user), Some(peer)) = (&user, member.as_ref().and_then(|member| member.peer.as_ref())) {
                state.set_blocks(user, peer, blocks);
            }
            if let Some(user) = &user {
                state.bans.insert(user.clone(), row.nullable()?);
            }
            let room = state.rooms.entry(id).or_default().get_or_insert(ConversationState {
                tally,
                controls,
                members: HashMap::default(),
            });
            room.members.extend(user.map(|user| (user, member)));
        }
        for id in missing {
            state.mark_missing(id);
        }
        Ok(())
    }

    /// In line are the two longest-standing members who are not banned, and then the two longest-standing of all.
    pub(super) async fn load_successors(&mut self, ids: HashSet<ConversationId>, state: &mut State) -> Result<()> {
        let not_banned = is_not_banned("x");
        let places = [&not_banned, "TRUE", "role = 'owner'"].into_iter().flat_map(|which| [(which, 0), (which, 1)]);
        let selects = places.enumerate().map(|(rank, (which, offset))| {
            select_members(self.dialect(), rank, &format!("m.joined_at = {}", nth_joined_at("v.id", which, offset)))
        });
        let select = format!("{} ORDER BY 1", selects.collect::<Vec<_>>().join(" UNION ALL "));
        state.successors.extend(ids.iter().map(|&id| (id, Vec::new())));
        for (id, user) in self.load_members(select, &ids, state).await? {
            state.successors.entry(id).or_default().push(user);
        }
        Ok(())
    }

    pub(super) async fn load_whole_rooms(&mut self, ids: HashSet<ConversationId>, state: &mut State) -> Result<()> {
        self.load_members(select_members(self.dialect(), 0, BY_SENIORITY), &ids, state).await?;
        state.whole_rooms.extend(ids);
        Ok(())
    }

    async fn load_members(
        &mut self,
        select: String,
        ids: &HashSet<ConversationId>,
        state: &mut State,
    ) -> Result<Vec<(ConversationId, UserId)>> {
        let read = |row: &mut Row| {
            let (_, id, user): (i64, _, UserId) = (row.get()?, row.get()?, row.get()?);
            let member = read_membership(row)?;
            state.room_mut(id).map(|room| room.members.insert(user.clone(), Some(member)));
            Ok((id, user))
        };
        self.all(sql(select, []).over("id", ids.iter().map(|&id| values![id])), read).await
    }
}

impl Statements<'_> {
    pub(super) fn members(&mut self) {
        const KEY: &str = "user_id, conversation_id";
        let Self { state, changes, dialect, .. } = *self;
        let member = |(id, user): &(ConversationId, UserId)| state.room(*id)?.member(user);
        let gone = changes.members.iter().filter(|key| member(key).is_none());
        self.delete("members", KEY, gone.map(|(id, user)| values![user, *id]));
        // A loaded member's `seen` holds every recount so far.
        let recounted = |id| Some(state.room(id)?.tally.recounts);
        let whole = changes.members.iter().filter_map(|key| {
            Some(values![&key.1, key.0, recounted(key.0)?].into_iter().chain(membership_values(member(key)?)))
        });
        self.upsert("members", KEY, &["recounted", MEMBERSHIP], whole);
        let counts = changes.member_counts.difference(&changes.members).filter_map(|key| {
            let Membership { seen, mentions, .. } = *member(key)?;
            Some((&key.1, key.0, [seen, mentions, recounted(key.0)?]))
        });
        self.list.extend(update_counts(self.tenant, dialect, counts));
        self.insert("recounts", &[RECOUNT], changes.recounts.iter().map(recount_values));
    }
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

fn select_members(dialect: Dialect, rank: usize, condition: &str) -> String {
    let membership = &*MEMBERSHIP_OF_M;
    let join_conversations = dialect.cross_lookup("conversations c", "c.id = v.id");
    let join_members = dialect.cross_lookup("members m", &format!("m.conversation_id = v.id AND {condition}"));
    format!(
        "SELECT CAST({rank} AS bigint), v.id, m.user_id, {membership}
         FROM v {join_conversations} {join_members}"
    )
}
