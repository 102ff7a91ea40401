//! The columns of a membership, the pieces of SQL that other queries use to reach members, and the member list.
//! A [`Membership`] is a member's whole stored state, and a [`Member`] is what others see of them.
//!
//! Writing `column + 0` keeps the planner away from that column's index, where another index is better.

use crate::{
    model::{
        ConversationId, Label, Link, Member, Result, Role, Seq, Timestamp, User, UserId, limits,
        state::{FormerMember, Membership},
    },
    store::{
        Db,
        columns::{list, of},
        db::{Dialect, Row, Value, sql, values},
        people::users::{read_user, user_columns},
    },
};
use serde::Deserialize;
use std::sync::LazyLock;

/// The columns of a [`Membership`].
pub(in crate::store) const MEMBERSHIP: &str = "role, peer_id, read_seq, receipt_seq, seen, mentions, archived, \
    deleted_seq, pinned, muted, tags, joined_position, joined_at, last_read_at, updated_at, silenced_until, sent_at, \
    notify, never_sent";
/// The columns of a [`FormerMember`], which is what is kept of a membership that has ended, or of a viewer.
pub(in crate::store) const FORMER_MEMBER: &str = "was_removed, silenced_until, sent_at, never_sent, only_viewed";

/// A condition that always holds. Postgres uses the index of a conversation's members only for a query that has a
/// condition on `joined_at`.
pub(in crate::store) const BY_SENIORITY: &str = "joined_at >= 0";

/// Whether the member `m` has seen the message that the recount `r` is about: they have read it, or sent it.
///
/// This is [`crate::model::has_seen`] in SQL, and the two must agree. Readers apply this one until
/// [`Db::settle_recounts`] has applied the other, and a test in `tests/hub/chat/large.rs` compares the results.
const HAS_SEEN: &str = "(r.seq <= m.read_seq OR r.sender_id = m.user_id)";

/// SQL for how many of the counted messages of the conversation `c` the member `m` has read or sent. The rest are
/// unread.
///
/// When an old message begins or ceases to count in a large group, the change is stored as one row of `recounts`, and
/// reaches the members' rows later. This adds those that the member's row does not hold yet.
pub(in crate::store) static SEEN: LazyLock<String> = LazyLock::new(|| {
    format!(
        "(m.seen + CASE WHEN m.recounted < c.recounts THEN (
             SELECT CAST(COALESCE(sum(r.change), 0) AS bigint) FROM recounts r
             WHERE r.conversation_id = c.id AND r.number > m.recounted AND {HAS_SEEN}
         ) ELSE 0 END)"
    )
});

/// The columns that [`read_membership`] reads, from the tables `m` and `c`.
pub(in crate::store) static MEMBERSHIP_OF_M: LazyLock<String> =
    LazyLock::new(|| of("m", MEMBERSHIP).replace("m.seen", &SEEN));

pub(in crate::store) fn read_membership(row: &mut Row) -> Result<Membership> {
    Ok(Membership {
        role: row.get()?,
        peer: row.nullable()?,
        read_seq: row.get()?,
        receipt_seq: row.get()?,
        seen: row.get()?,
        mentions: row.get()?,
        archived: row.get()?,
        deleted_seq: row.nullable()?,
        pinned: row.get()?,
        muted: row.get()?,
        tags: row.get()?,
        joined_position: row.get()?,
        joined_at: row.get()?,
        last_read_at: row.nullable()?,
        updated_at: row.get()?,
        silenced_until: row.nullable()?,
        sent_at: row.nullable()?,
        notify: row.get()?,
        never_sent: row.get()?,
    })
}

pub(in crate::store) fn read_former_member(row: &mut Row) -> Result<FormerMember> {
    Ok(FormerMember {
        was_removed: row.get()?,
        silenced_until: row.nullable()?,
        sent_at: row.nullable()?,
        never_sent: row.get()?,
        only_viewed: row.get()?,
    })
}

pub(in crate::store) fn membership_values(member: &Membership) -> [Value; 19] {
    values![
        member.role,
        member.peer.as_ref(),
        member.read_seq,
        member.receipt_seq,
        member.seen,
        member.mentions,
        member.archived,
        member.deleted_seq,
        member.pinned,
        member.muted,
        list(&member.tags),
        member.joined_position,
        member.joined_at,
        member.last_read_at,
        member.updated_at,
        member.silenced_until,
        member.sent_at,
        member.notify,
        member.never_sent,
    ]
}

/// Returns the columns that [`read_member`] reads, from the tables `m` and `u`. The read marker that others see is
/// `receipt_seq`.
pub(in crate::store) fn member_columns() -> String {
    format!("{}, m.role, m.receipt_seq, m.last_read_at, m.joined_at, m.updated_at, m.silenced_until", user_columns())
}

pub(in crate::store) fn read_member(row: &mut Row) -> Result<Member> {
    Ok(Member {
        user: read_user(row)?,
        role: row.get()?,
        read_seq: row.get()?,
        last_read_at: row.nullable()?,
        joined_at: row.get()?,
        updated_at: row.get()?,
        silenced_until: row.nullable()?,
    })
}

/// Returns a column for [`read_first_members`]: as JSON, the longest-standing members of the conversation `c`, who are
/// shown with it.
pub(in crate::store) fn first_members_column(dialect: Dialect) -> String {
    let as_json = dialect.json_rows(&member_columns());
    let oldest_first = by_seniority("c.id", "TRUE");
    let shown = limits::MEMBERS_SHOWN;
    let join_users = dialect.cross_lookup("users u", "u.tenant = m.tenant AND u.id = m.user_id");
    format!("(SELECT {as_json} FROM (SELECT * {oldest_first} LIMIT {shown}) m {join_users})")
}

pub(in crate::store) fn read_first_members(row: &mut Row) -> Result<Vec<Member>> {
    let mut members: Vec<_> = row.json_rows::<MemberRow>()?.into_iter().map(Member::from).collect();
    members.sort_unstable_by_key(|member| member.joined_at);
    Ok(members)
}

/// The [`member_columns`] as they arrive in a JSON array, so the order of the fields matters. Times are microseconds.
#[derive(Deserialize)]
struct MemberRow {
    id: UserId,
    number: i64,
    username: Option<Label>,
    display_name: Option<Label>,
    avatar_url: Option<Link>,
    email: Option<Label>,
    role: Role,
    read_seq: Seq,
    last_read_at: Option<i64>,
    joined_at: i64,
    updated_at: i64,
    silenced_until: Option<i64>,
}

impl From<MemberRow> for Member {
    fn from(row: MemberRow) -> Self {
        let MemberRow { id, number, username, display_name, avatar_url, email, .. } = row;
        Self {
            user: User { id, number, username, display_name, avatar_url, email: Some(email) },
            role: row.role,
            read_seq: row.read_seq,
            last_read_at: row.last_read_at.map(Timestamp),
            joined_at: Timestamp(row.joined_at),
            updated_at: Timestamp(row.updated_at),
            silenced_until: row.silenced_until.map(Timestamp),
        }
    }
}

/// Returns SQL for whether `m` is among the first `count` members of the conversation `id`. It is a range of
/// `joined_at`, so that the other members are not read.
pub(in crate::store) fn among_first(id: &str, count: i64) -> String {
    let last_joined_at = nth_joined_at(id, "TRUE", count - 1);
    format!("m.conversation_id = {id} AND m.joined_at <= COALESCE({last_joined_at}, {})", i64::MAX)
}

/// Returns SQL for when the member at `offset` joined, counting from 0 among the members `x` of the conversation `id`
/// who match `condition`. It is null if there are too few.
pub(in crate::store) fn nth_joined_at(id: &str, condition: &str, offset: i64) -> String {
    format!("(SELECT joined_at {} LIMIT 1 OFFSET {offset})", by_seniority(id, condition))
}

/// Returns the clauses from `FROM` on that list the members `x` who match `condition`, in the order they joined.
fn by_seniority(id: &str, condition: &str) -> String {
    format!("FROM members x WHERE conversation_id = {id} AND {BY_SENIORITY} AND {condition} ORDER BY joined_at")
}

impl Db {
    /// Returns the next `limit` members in the order they joined.
    pub async fn member_page(
        &mut self,
        id: ConversationId,
        joined_after: Timestamp,
        limit: usize,
    ) -> Result<Vec<Member>> {
        let select = format!(
            "SELECT {} FROM members m CROSS JOIN users u
             WHERE m.conversation_id = $1 AND m.joined_at > $2 AND u.tenant = m.tenant AND u.id = m.user_id
             ORDER BY m.joined_at LIMIT $3",
            member_columns()
        );
        self.all(sql(select, values![id, joined_after, limit]), read_member).await
    }
}
