//! Reads a tenant's rows as the records of an export file.
//!
//! Each `…_records` query returns one page of at most `limit` records, sorted by a key. The caller passes the last
//! record's key as `after` to get the next page. Fields that have their default value are left out of a record.

use crate::{
    model::{
        Blocks, ConversationId, ForeignId, Result, TenantKey, Timestamp, User, UserId,
        stored::record::{
            BlockRecord, ConversationRecord, ExactTime, FormerMemberRecord, MemberRecord, UserRecord, unless_default,
        },
    },
    store::{
        Db,
        columns::of,
        conversations::{
            CONTROLS, DETAILS, IDENTITY, TALLY,
            deletions::is_being_deleted,
            members::{FORMER_MEMBER, MEMBERSHIP_OF_M, read_former_member, read_membership},
            read_controls, read_details, read_identity, read_tally,
        },
        db::{Row, sql, values},
        people::users::{read_user, user_columns},
    },
};

impl Db {
    /// Returns users in the order of their ids.
    pub async fn user_records(&mut self, tenant: TenantKey, after: &str, limit: usize) -> Result<Vec<UserRecord>> {
        let select = format!(
            "SELECT {}, u.claims_hash, (SELECT at FROM last_seen WHERE tenant = $1 AND user_id = u.id), u.claims_at, u.erased_at
             FROM users u WHERE u.tenant = $1 AND u.id > $2 ORDER BY u.id LIMIT $3",
            user_columns()
        );
        let read = |row: &mut Row| {
            let User { id, number, username, display_name, avatar_url, email } = read_user(row)?;
            Ok(UserRecord {
                id,
                number: number.try_into().ok(),
                username,
                display_name,
                avatar_url,
                email: email.flatten(),
                claims_hash: row.nullable::<i64>()?.map(|hash| hash.to_string()),
                last_seen_at: row.nullable()?.map(ExactTime),
                claims_at: row.nullable()?.map(ExactTime),
                erased_at: row.nullable()?.map(ExactTime),
            })
        };
        self.all(sql(select, values![tenant, after, limit]), read).await
    }

    /// Returns blocks in the order of the blocker's id, and then of the blocked user's.
    pub async fn block_records(
        &mut self,
        tenant: TenantKey,
        (after_blocker, after_blocked): (&str, &str),
        limit: usize,
    ) -> Result<Vec<BlockRecord>> {
        let select =
            "SELECT blocker_id, blocked_id FROM blocks WHERE tenant = $1 AND (blocker_id, blocked_id) > ($2, $3)
                      ORDER BY blocker_id, blocked_id LIMIT $4";
        let query = sql(select, values![tenant, after_blocker, after_blocked, limit]);
        self.all(query, |row| Ok(BlockRecord { user_id: row.get()?, blocked_id: row.get()? })).await
    }

    /// Returns conversations in the order they were made, without those that are being deleted.
    pub async fn conversation_records(
        &mut self,
        tenant: TenantKey,
        after: Option<(Timestamp, ConversationId)>,
        limit: usize,
    ) -> Result<Vec<(ConversationId, ConversationRecord)>> {
        let select = format!(
            "SELECT {TALLY}, {IDENTITY}, {DETAILS}, {CONTROLS} FROM conversations
             WHERE tenant = $1 AND created_at >= $2 AND (created_at > $2 OR id > $3) AND NOT {}
             ORDER BY created_at, id LIMIT $4",
            is_being_deleted("conversations.id")
        );
        let read = |row: &mut Row| {
            let tally = read_tally(row)?;
            let origin = read_identity(row)?;
            let details = read_details(row)?;
            let controls = read_controls(row)?;
            let record = ConversationRecord {
                id: ForeignId::of(origin.id),
                kind: Some(tally.kind),
                member_ids: None,
                number: origin.number.try_into().ok(),
                title: details.title,
                status: unless_default(tally.status),
                metadata: unless_default(details.metadata),
                context: origin.context,
                project_id: origin.project_id,
                created_at: Some(ExactTime(origin.created_at)),
                updated_at: Some(ExactTime(tally.updated_at)),
                version: tally.version.try_into().ok(),
                locked: unless_default(controls.locked),
                posting: unless_default(controls.posting),
                slow_mode_seconds: unless_default(controls.slow_mode_seconds),
                visibility: unless_default(controls.visibility),
            };
            Ok((origin.id, record))
        };

        let (after_time, after_id) = after.unzip();
        let after_time = after_time.unwrap_or(Timestamp(i64::MIN));
        self.all(sql(select, values![tenant, after_time, after_id, limit]), read).await
    }

    /// Returns a conversation's members in the order they joined. With `user`, it returns only that member.
    pub async fn member_records(
        &mut self,
        id: ConversationId,
        user: Option<&UserId>,
        after: Timestamp,
        limit: usize,
    ) -> Result<Vec<MemberRecord>> {
        let select = format!(
            "SELECT m.user_id, {}, {} FROM conversations c CROSS JOIN members m
             WHERE c.id = $1 AND m.conversation_id = $1 AND m.tenant = c.tenant AND m.joined_at > $2",
            of("c", TALLY),
            *MEMBERSHIP_OF_M
        );
        let mut query = sql(select, values![id, after, limit]);
        query.and("m.user_id =", user);
        query.push("ORDER BY m.joined_at LIMIT $3");

        let read = |row: &mut Row| {
            let user_id = row.get()?;
            let tally = read_tally(row)?;
            let member = read_membership(row)?;
            Ok(MemberRecord {
                conversation_id: ForeignId::of(id),
                user_id,
                role: Some(member.role),
                read_seq: Some(member.read_seq),
                receipt_seq: Some(member.receipt_seq),
                state: unless_default(member.me(&tally, Blocks::default()).state),
                pinned: unless_default(member.pinned),
                muted: unless_default(member.muted),
                notify: unless_default(member.notify),
                tags: unless_default(member.tags),
                joined_at: Some(ExactTime(member.joined_at)),
                last_read_at: member.last_read_at.map(ExactTime),
                updated_at: Some(ExactTime(member.updated_at)),
                // The other party of a direct conversation needs naming only once they are no member any more.
                peer_id: member.peer.filter(|_| tally.member_count == 1),
                silenced_until: member.silenced_until.map(ExactTime),
                last_sent_at: member.sent_at.map(ExactTime),
            })
        };
        self.all(query, read).await
    }

    /// Returns the users whom a conversation keeps as former members or as viewers, in the order of their ids.
    pub async fn former_member_records(
        &mut self,
        id: ConversationId,
        after: &str,
        limit: usize,
    ) -> Result<Vec<FormerMemberRecord>> {
        let select = format!(
            "SELECT user_id, {FORMER_MEMBER} FROM past_members WHERE conversation_id = $1 AND user_id > $2 ORDER BY user_id LIMIT $3"
        );
        let read = |row: &mut Row| {
            let user_id = row.get()?;
            let former = read_former_member(row)?;
            Ok(FormerMemberRecord {
                conversation_id: ForeignId::of(id),
                user_id,
                removed: unless_default(former.was_removed),
                silenced_until: former.silenced_until.map(ExactTime),
                last_sent_at: former.sent_at.map(ExactTime),
                never_sent: unless_default(former.never_sent),
                only_viewed: unless_default(former.only_viewed),
            })
        };
        self.all(sql(select, values![id, after, limit]), read).await
    }

    /// Returns how many messages the tenant's conversations have had, which is exact enough for a progress bar.
    pub async fn count_messages(&mut self, tenant: TenantKey) -> Result<u64> {
        let count = "SELECT CAST(COALESCE(sum(last_seq), 0) AS bigint) FROM conversations WHERE tenant = $1";
        self.one(sql(count, values![tenant]), |row| Ok(row.get::<i64>()? as u64)).await
    }
}
