//! Looks up users' profiles by their ids. A user sees only those whom they have met in a conversation, and the senders
//! of the open groups that they may view. The backend sees everyone.

use super::Page;
use crate::{
    model::{Profile, Result, User, UserId, distinct, limits},
    rules::at_most,
    service::node::Caller,
    store::Db,
};
use foldhash::HashSet;
use uuid::Uuid;

/// This is the length of a UUID with its hyphens, which is the only form that is taken for one here.
const UUID_CHARS: usize = 36;

pub async fn me(caller: &Caller) -> Result<User> {
    find(caller, caller.actor.require_user()?).await
}

/// Returns the users that `lists` name, without those whom the caller has not met. Each of `lists` is one id, or
/// several with commas between them.
pub async fn by_ids(caller: &Caller, lists: &[String]) -> Result<Page<User>> {
    let parts: Vec<_> = lists.iter().flat_map(|list| list.split(',')).collect();
    at_most("ids", &parts, limits::USERS_PER_LOOKUP)?;
    // An id may itself contain a comma, so each whole list is tried as one too.
    let candidates = parts.into_iter().chain(lists.iter().map(String::as_str));
    let ids = distinct(candidates.filter_map(|id| id.parse().ok()));
    let mut db = caller.snapshot().await?;
    let mut found = known_among(caller, &mut db, &ids).await?;
    found.sort_unstable_by(|left, right| left.id.cmp(&right.id));
    let items = found.into_iter().map(|user| caller.show_user(user)).collect();
    Ok(Page { items, next_page_token: None, cursor: db.cursor })
}

/// Returns a user as the caller may see them. One whom they do not know has an empty profile.
pub(super) async fn find_known(caller: &Caller, id: &UserId) -> Result<User> {
    let mut db = caller.reader().await?;
    let known = known_among(caller, &mut db, std::slice::from_ref(id)).await?.pop();
    Ok(caller.show_user(known.unwrap_or_else(|| User::new(id.clone(), Profile::default()))))
}

async fn known_among(caller: &Caller, db: &mut Db, ids: &[UserId]) -> Result<Vec<User>> {
    let Some(reader) = caller.actor.user() else { return db.users(caller.tenant.key, ids).await };
    let as_viewer = true;
    db.users_known_to(caller.tenant.key, reader, ids, as_viewer).await
}

/// Corrects the ids of clients that write UUIDs in capitals. Such an id names the user who has it in lower case, unless
/// a user has it as it is written.
pub async fn resolve_uuids(caller: &Caller, ids: Vec<UserId>) -> Result<Vec<UserId>> {
    at_most("memberIds", &ids, limits::MEMBERS_PER_CALL)?;
    let own_id = caller.actor.user();
    let is_ambiguous = |id: &UserId| is_uuid(id) && has_capitals(id) && Some(id) != own_id;
    let ambiguous = ids.iter().filter(|id| is_ambiguous(id));
    let spellings: Vec<_> = ambiguous.flat_map(|id| [id.clone(), lower_case(id)]).collect();
    if spellings.is_empty() {
        return Ok(ids);
    }

    let stored = caller.reader().await?.users(caller.tenant.key, &spellings).await?;
    let known: HashSet<_> = stored.into_iter().map(|user| user.id).collect();
    // For someone new, the caller's own id shows whether this app's are in lower case.
    let app_uses_lower_case = own_id.is_some_and(|id| is_uuid(id) && !has_capitals(id));
    let resolve = |id: UserId| {
        if !is_ambiguous(&id) || known.contains(&id) {
            return id;
        }
        let lower = lower_case(&id);
        if known.contains(&lower) || app_uses_lower_case { lower } else { id }
    };
    Ok(ids.into_iter().map(resolve).collect())
}

fn is_uuid(id: &UserId) -> bool {
    id.len() == UUID_CHARS && Uuid::try_parse(id).is_ok()
}

fn has_capitals(id: &UserId) -> bool {
    id.contains(char::is_uppercase)
}

fn lower_case(id: &UserId) -> UserId {
    UserId::trusted(&id.to_ascii_lowercase())
}

/// Returns a user without checking that the caller may see them. One who was never stored has an empty profile.
pub(in crate::service) async fn find(caller: &Caller, id: &UserId) -> Result<User> {
    let stored = caller.reader().await?.users(caller.tenant.key, std::slice::from_ref(id)).await?.pop();
    Ok(stored.unwrap_or_else(|| User::new(id.clone(), Profile::default())))
}
