//! Lists a user's conversations together with their members, for two of the compatible APIs, which imitate other chat
//! backends. Such a list can be too large to hold in memory, so it is a stream that reads its later parts on demand.

pub use crate::store::Participant;

use super::inbox::{ConversationFilter, ConversationOrder};
use crate::{
    model::{Conversation, ConversationId, Result},
    service::node::{Caller, item_bytes},
    store::{Db, ListQuery, View},
};
use foldhash::HashMap;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use std::ops::Range;

/// Each conversation is listed with at most this many members.
const PARTICIPANTS: usize = 100;
/// A list can have 1,000 conversations, which are too large to hold at once.
const READ_AT_ONCE: usize = 100;

pub struct ConversationWithParticipants {
    pub conversation: Conversation,
    /// The first 100 members in the order in which they joined. The caller is always among them.
    pub participants: Vec<Participant>,
}

/// Lists the caller's conversations at `places`, without those that they have deleted for themselves. Which they are,
/// and their order, is settled at once. Those beyond the first 100 are read as the stream gets to them.
pub async fn conversations(
    caller: &Caller,
    places: Range<usize>,
) -> Result<impl Stream<Item = Result<ConversationWithParticipants>> + use<>> {
    caller.actor.require_user()?;
    let filter = ConversationFilter::not_hidden();
    let list = ListQuery { scope: caller.scope(), filter: &filter, order: ConversationOrder::default(), after: None };
    let first_places = places.start..places.end.min(places.start + READ_AT_ONCE);
    let later_places = first_places.end..places.end;

    let mut db = caller.list_or_search_snapshot(false, first_places.len() * item_bytes::CONVERSATION).await?;
    let (_, first) = db.conversation_page(list, first_places, true).await?;
    let has_more = first.len() == READ_AT_ONCE && !later_places.is_empty();
    let later_keys = if has_more { db.conversation_keys(list, later_places).await? } else { Vec::new() };
    let first = with_participants(caller, &mut db, first).await?;

    let caller = caller.ignoring_timeouts();
    let later_ids = stream::iter(later_keys).map(|key| key.id).chunks(READ_AT_ONCE);
    let later = later_ids.then(move |ids| read_later(caller.clone(), ids));
    let parts = stream::iter([Ok(first)]).chain(later);
    Ok(parts.map_ok(|part| stream::iter(part.into_iter().map(Ok))).try_flatten())
}

async fn read_later(caller: Caller, ids: Vec<ConversationId>) -> Result<Vec<ConversationWithParticipants>> {
    let mut db = caller.snapshot().await?;
    // The caller may have been banned, or have left a conversation, since the list began.
    caller.check_admitted()?;
    let view = View { user: caller.actor.user(), with_text: true };
    let mut conversations = db.conversations(caller.tenant.key, &ids, view).await?;
    conversations.retain(|conversation| conversation.me().is_some());
    with_participants(&caller, &mut db, conversations).await
}

async fn with_participants(
    caller: &Caller,
    db: &mut Db,
    conversations: Vec<Conversation>,
) -> Result<Vec<ConversationWithParticipants>> {
    let user = caller.actor.require_user()?;
    let shares_emails = caller.chat_policy().share_emails;
    let ids: Vec<_> = conversations.iter().map(|conversation| conversation.id).collect();

    let mut members = HashMap::<_, Vec<_>>::default();
    for mut participant in db.participants(&ids, PARTICIPANTS as i64, user).await? {
        if participant.member.user.id != *user && !shares_emails {
            participant.member.user.email = None;
        }
        members.entry(participant.conversation).or_default().push(participant);
    }

    let add_participants = |conversation: Conversation| {
        let mut participants = members.remove(&conversation.id).unwrap_or_default();
        participants.sort_unstable_by_key(|participant| participant.member.joined_at);
        if participants.len() > PARTICIPANTS {
            // The extra one is the caller, who joined later and takes the place of the hundredth.
            participants.remove(PARTICIPANTS - 1);
        }
        ConversationWithParticipants { conversation, participants }
    };
    Ok(conversations.into_iter().map(add_participants).collect())
}
