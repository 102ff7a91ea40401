//! The pieces of SQL with which queries ask whether a user may view an open group.
//!
//! A `+ 0` keeps the planner from using an index on that column.

/// Returns SQL that is true if a moderator has removed `user` from the conversation `id` of the tenant `$1`, and null
/// if not.
fn was_removed(id: &str, user: &str) -> String {
    format!(
        "(SELECT TRUE FROM past_members p
          WHERE p.user_id = {user} AND p.tenant = $1 AND p.conversation_id = {id} AND p.was_removed)"
    )
}

/// Returns SQL that is true if `user` may view the conversation `id` of the tenant `$1` without being a member, and
/// null if not.
pub(in crate::store) fn may_view(id: &str, user: &str) -> String {
    let was_removed = was_removed("room.id", user);
    format!(
        "(SELECT TRUE FROM conversations room
          WHERE room.id = {id} AND room.tenant + 0 = $1 AND room.is_open AND {was_removed} IS NULL)"
    )
}
