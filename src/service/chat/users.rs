use super::Page;
use crate::{
    model::{Profile, Result, User, UserId, distinct, limits},
    rules::at_most,
    service::node::Caller,
};
use foldhash::HashSet;
use uuid::Uuid;

pub async fn me(caller: &Caller) -> Result<User> {
    find(caller, caller.actor.require_user()?).await
}

/// Each of `lists` is one id, or several with commas between them. Those whom the caller has not met are left out.
pub async fn by_ids(caller: &Caller, lists: &[String]) -> Result<Page<User>> {
    let parts: Vec<_> = lists.iter().flat_map(|list| list.split(',')).collect();
    at_most("ids", &parts, limits::USERS_PER_LOOKUP)?;
    let ids = distinct(parts.into_iter().chain(lists.iter().map(String::as_str)).filter_map(|id| id.parse().ok()));
    let mut db = caller.snapshot().await?;
    let mut found = match caller.actor.user() {
        Some(viewer) => db.users_known_to(caller.tenant.key, viewer, &ids).await?,
        None => db.users(caller.tenant.key, &ids).await?,
    };
    found.sort_unstable_by(|one, other| one.id.cmp(&other.id));
    let items = found.into_iter().map(|user| caller.show_user(user)).collect();
    Ok(Page { items, next_page_token: None, cursor: db.cursor })
}

/// Some clients write UUIDs in capitals. Such an id names the user who has it in lower case,
/// unless a user has it as it is written.
pub async fn resolve_uuids(caller: &Caller, ids: Vec<UserId>) -> Result<Vec<UserId>> {
    at_most("memberIds", &ids, limits::MEMBERS_PER_CALL)?;
    let is_uuid = |id: &UserId| id.len() == 36 && Uuid::try_parse(id).is_ok();
    let has_capitals = |id: &UserId| is_uuid(id) && id.contains(char::is_uppercase);
    let doubtful: Vec<_> =
        ids.iter().filter(|id| has_capitals(id) && Some(*id) != caller.actor.user()).cloned().collect();
    if doubtful.is_empty() {
        return Ok(ids);
    }
    let lower = |id: &UserId| UserId::trusted(&id.to_ascii_lowercase());
    let spellings: Vec<_> = doubtful.iter().flat_map(|id| [id.clone(), lower(id)]).collect();
    let known: HashSet<_> =
        caller.reader().await?.users(caller.tenant.key, &spellings).await?.into_iter().map(|it| it.id).collect();
    // For someone new, the caller's own id shows whether this app's are in lower case.
    let means_lower = caller.actor.user().is_some_and(|user| is_uuid(user) && !has_capitals(user));
    let is_lower =
        |id: &UserId| doubtful.contains(id) && !known.contains(id) && (known.contains(&lower(id)) || means_lower);
    Ok(ids.iter().map(|id| if is_lower(id) { lower(id) } else { id.clone() }).collect())
}

/// A user who was never stored has an empty profile.
pub(in crate::service) async fn find(caller: &Caller, id: &UserId) -> Result<User> {
    let stored = caller.reader().await?.users(caller.tenant.key, std::slice::from_ref(id)).await?.pop();
    Ok(stored.unwrap_or_else(|| User::new(id.clone(), Profile::default())))
}
