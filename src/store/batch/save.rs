use crate::{
    crypto::Keyring,
    model::{state::*, *},
    store::{
        Db,
        columns::set_from,
        conversations::{DETAILS, ORIGIN, TALLY, tally_values},
        db::{Sql, sql, values},
        log,
        members::{MEMBERSHIP, membership_values},
        messages::{CHANGING, FIXED, changing_values, fixed_values, sender_value},
        users::PROFILE,
    },
};

impl Db {
    /// Writes what a batch changed, and moves the head.
    pub async fn save(&mut self, tenant: TenantKey, state: &State, changes: &Changes, head: Head) -> Result<()> {
        let batch = Batch { tenant, state, changes };
        // First, so that the exact counts of the loaded members then overwrite the relative ones.
        let mut statements: Vec<_> = changes.recounts.iter().map(recount).collect();
        statements.extend(batch.users());
        statements.extend(batch.blocks());
        statements.extend(batch.conversations());
        statements.extend(batch.members());
        statements.extend(batch.messages(self.keys())?);
        statements.extend([
            batch.shown_messages(),
            log::append(tenant, &changes.entries),
            log::move_head(tenant, head),
        ]);
        for statement in statements {
            self.execute(statement).await?;
        }
        Ok(())
    }
}

/// The rule of `MessageChange::effect_on`, for the members who are not loaded.
fn recount(change: &MessageChange) -> Sql {
    let update = "UPDATE members SET seen = seen + $2 WHERE conversation_id = $1 AND (read_seq >= $3 OR user_id = $4)";
    sql(update, values![change.conversation, change.counted(), change.seq, sender_value(change.sender.as_ref())])
}

struct Batch<'a> {
    tenant: TenantKey,
    state: &'a State,
    changes: &'a Changes,
}

impl Batch<'_> {
    /// Inserts `v` into a table that has a tenant column.
    fn insert(&self, table: &str, columns: &str, on_conflict: &str) -> Sql {
        sql(
            format!("INSERT INTO {table} (tenant, {columns}) SELECT $1, v.* FROM v WHERE TRUE {on_conflict}"),
            values![self.tenant],
        )
    }

    fn users(&self) -> [Sql; 2] {
        let named = self.changes.named_users.iter().map(|id| values![id]);
        let accounts = self.changes.accounts.iter().filter_map(|id| {
            let Account { profile, claims_hash } = self.state.accounts.get(id)?;
            let Profile { username, display_name, avatar_url, email } = profile;
            Some(values![
                id,
                username.as_ref(),
                display_name.as_ref(),
                avatar_url.as_ref(),
                email.as_ref(),
                *claims_hash
            ])
        });
        let changing = format!("{PROFILE}, claims_hash");
        let (columns, update) = (format!("id, {changing}"), set_from("excluded", &changing));
        [
            self.insert("users", "id", "ON CONFLICT DO NOTHING").over("id", named),
            self.insert("users", &columns, &format!("ON CONFLICT (tenant, id) DO UPDATE SET {update}"))
                .over(columns, accounts),
        ]
    }

    fn blocks(&self) -> [Sql; 2] {
        const PAIR: &str = "blocker_id, blocked_id";
        let pairs = |is_blocked: bool| {
            let changed =
                self.changes.blocks.iter().filter(move |pair| self.state.blocks.get(pair) == Some(&is_blocked));
            changed.map(|(blocker, blocked)| values![blocker, blocked])
        };
        let delete = format!("DELETE FROM blocks WHERE (tenant, {PAIR}) IN (SELECT $1, v.* FROM v)");
        [
            self.insert("blocks", PAIR, "ON CONFLICT DO NOTHING").over(PAIR, pairs(true)),
            sql(delete, values![self.tenant]).over(PAIR, pairs(false)),
        ]
    }

    fn conversations(&self) -> [Sql; 4] {
        let tally = |id| Some(tally_values(&self.state.room(id)?.tally));
        let details = |id| {
            let Details { title, metadata } = self.state.details.get(&id)?.as_ref()?;
            Some(values![title.as_ref(), metadata])
        };
        let new = self.changes.new_conversations.iter().filter_map(|origin| {
            let Origin { id, number, created_at, project_id, ref context } = *origin;
            let context = context.as_ref();
            let (kind, about, title) =
                (context.map(|it| &it.kind), context.map(|it| &it.id), context.and_then(|it| it.title.as_ref()));
            Some(
                values![id, number, created_at, project_id, kind, about, title]
                    .into_iter()
                    .chain(tally(id)?)
                    .chain(details(id)?),
            )
        });
        let is_old = |id: &ConversationId| self.changes.new_conversations.iter().all(|origin| origin.id != *id);
        let tallies = self.changes.tallies.iter().copied().filter(is_old);
        let tallies = tallies.filter_map(|id| Some(values![id].into_iter().chain(tally(id)?)));
        let renamed = self.changes.details.iter().filter_map(|&id| Some(values![id].into_iter().chain(details(id)?)));
        let keys = self.changes.new_keys.iter().map(|(key, id)| values![key.to_vec(), *id]);

        let all = format!("{ORIGIN}, {TALLY}, {DETAILS}");
        [
            self.insert("conversations", &all, "").over(all, new),
            self.insert("conversation_keys", "key, conversation_id", "").over("key, conversation_id", keys),
            update_by_id("conversations", TALLY).over(format!("id, {TALLY}"), tallies),
            update_by_id("conversations", DETAILS).over(format!("id, {DETAILS}"), renamed),
        ]
    }

    fn members(&self) -> [Sql; 3] {
        const KEY: &str = "user_id, conversation_id";
        let member = |(id, user): &(ConversationId, UserId)| self.state.room(*id)?.member(user);
        let gone = self.changes.members.iter().filter(|key| member(key).is_none()).map(|(id, user)| values![user, *id]);
        let whole = self
            .changes
            .members
            .iter()
            .filter_map(|key| Some(values![&key.1, key.0].into_iter().chain(membership_values(member(key)?))));
        let counts = self.changes.member_counts.difference(&self.changes.members);
        let counts =
            counts.filter_map(|key| member(key).map(|member| values![&key.1, key.0, member.seen, member.mentions]));

        let delete = format!("DELETE FROM members WHERE (tenant, {KEY}) IN (SELECT $1, v.* FROM v)");
        let upsert = format!(
            "ON CONFLICT (user_id, tenant, conversation_id) DO UPDATE SET {}",
            set_from("excluded", MEMBERSHIP)
        );
        let update = "UPDATE members SET seen = v.seen, mentions = v.mentions FROM v
            WHERE members.user_id = v.user_id AND members.tenant = $1 AND members.conversation_id = v.conversation_id";
        let all = format!("{KEY}, {MEMBERSHIP}");
        [
            sql(delete, values![self.tenant]).over(KEY, gone),
            self.insert("members", &all, &upsert).over(all, whole),
            sql(update, values![self.tenant]).over(format!("{KEY}, seen, mentions"), counts),
        ]
    }

    fn messages(&self, keys: &Keyring) -> Result<[Sql; 2]> {
        let new = self.changes.new_messages.iter().filter_map(|&id| self.state.message(id));
        let new = new.map(|message| Ok(fixed_values(message).into_iter().chain(changing_values(message, keys)?)));
        let changed = self.changes.messages.iter().filter_map(|&id| self.state.message(id));
        let changed = changed.map(|message| Ok(values![message.id].into_iter().chain(changing_values(message, keys)?)));

        let all = format!("{FIXED}, {CHANGING}");
        Ok([
            sql(format!("INSERT INTO messages ({all}) SELECT * FROM v"), [])
                .over(all, new.collect::<Result<Vec<_>>>()?),
            update_by_id("messages", CHANGING).over(format!("id, {CHANGING}"), changed.collect::<Result<Vec<_>>>()?),
        ])
    }

    /// Looks for the last message that is not deleted, where the one before was.
    fn shown_messages(&self) -> Sql {
        let update = "UPDATE conversations SET shown_seq = COALESCE((
                SELECT seq FROM messages WHERE conversation_id = v.id AND seq <= conversations.shown_seq AND scheme <> 0
                ORDER BY seq DESC LIMIT 1), 0)
            FROM v WHERE conversations.id = v.id";
        sql(update, []).over("id", self.changes.last_message_deleted.iter().map(|&id| values![id]))
    }
}

fn update_by_id(table: &str, columns: &str) -> Sql {
    sql(format!("UPDATE {table} SET {} FROM v WHERE {table}.id = v.id", set_from("v", columns)), [])
}
