//! Reads what sockets need in order to subscribe to open groups: the group, the user's standing in it, and the messages
//! to catch up on.
//!
//! A crowd arrives all at once, so one reading serves many requests, and each group is read and encoded only once.

use crate::{
    fanout::Frame,
    model::{
        Code, Conversation, ConversationId, Cursor, LoggedFrame, Position, Result, Seq, TenantKey, UserId, Visibility,
        distinct,
    },
    store::{HistoryRange, Relation, Snapshot, View},
};
use foldhash::HashMap;
use std::sync::Arc;

/// A catch-up holds the newest messages, up to this number and about this size.
const CATCH_UP_MESSAGES: i64 = 200;
const CATCH_UP_BYTES: usize = 256 * 1024;
/// Only this many messages are opened at a time, since each may be large.
const MESSAGES_PER_QUERY: i64 = 50;

pub struct SubscriptionRequest {
    pub user: UserId,
    pub conversation: ConversationId,
    /// The socket wants the messages after this one. Without it, it wants only new ones.
    pub after: Option<Seq>,
    /// The socket has had every event of the user's own conversations since this position.
    pub has_events_since: Position,
}

/// All of it holds at `cursor`.
pub struct SubscriptionStart {
    pub cursor: Cursor,
    /// The group as a viewer sees it.
    pub conversation: Arc<Conversation>,
    pub is_member: bool,
    /// The oldest comes first.
    pub catch_up: Vec<Frame>,
    /// Whether older messages that the socket asked for are left out.
    pub is_truncated: bool,
}

/// Returns one answer or refusal for each request, in the same order.
pub async fn read_subscriptions(
    db: &mut Snapshot,
    tenant: TenantKey,
    requests: &[SubscriptionRequest],
) -> Result<Vec<Result<SubscriptionStart>>> {
    let ids = distinct(requests.iter().map(|request| request.conversation));
    let mut groups = HashMap::default();
    for conversation in db.conversations(tenant, &ids, View { user: None, with_text: true }).await? {
        if conversation.visibility == Visibility::Open {
            let of_this_group = requests.iter().filter(|request| request.conversation == conversation.id);
            let earliest = of_this_group.filter_map(|request| request.after).min();
            let newest = read_newest(db, &conversation, earliest.unwrap_or(Seq::MAX)).await?;
            groups.insert(conversation.id, (Arc::new(conversation.for_viewer()), newest));
        }
    }
    let pairs: Vec<_> = requests.iter().map(|request| (&request.user, request.conversation)).collect();
    let relations = db.relations(tenant, &pairs).await?;

    let mut answers = Vec::with_capacity(requests.len());
    for (request, relation) in requests.iter().zip(relations) {
        let answer = match (groups.get(&request.conversation), relation) {
            (None, Relation::Member { .. }) => Err(Code::Forbidden.because("only an open group can be subscribed to")),
            (None, _) | (_, Relation::Removed) => Err(Code::NotFound.no_conversation()),
            (Some((conversation, newest)), _) => Ok(start(db, request, relation, conversation, newest).await?),
        };
        answers.push(answer);
    }
    Ok(answers)
}

/// Returns the frames of the group's newest messages after `after`, each with its `seq`, the oldest first.
async fn read_newest(db: &mut Snapshot, conversation: &Conversation, after: Seq) -> Result<Vec<(Seq, Frame)>> {
    let cursor = db.cursor;
    let after = after.max(conversation.last_seq.plus(-CATCH_UP_MESSAGES));
    let mut frames = Vec::new();
    let mut bytes = 0;
    let mut before = conversation.last_seq.plus(1);
    while before.plus(-1) > after && bytes < CATCH_UP_BYTES {
        let wanted = MESSAGES_PER_QUERY.min(before.0 - 1 - after.0);
        let messages = db.history(conversation.id, HistoryRange::Before(before), wanted as usize).await?;
        let Some(oldest) = messages.last() else { break };
        before = oldest.seq;

        for message in messages.iter().filter(|message| message.seq > after) {
            if bytes < CATCH_UP_BYTES {
                let frame = Frame::json(&LoggedFrame::MessageNew { cursor, message });
                bytes += frame.as_bytes().len();
                frames.push((message.seq, frame));
            }
        }
    }
    frames.reverse();
    Ok(frames)
}

async fn start(
    db: &mut Snapshot,
    request: &SubscriptionRequest,
    relation: Relation,
    conversation: &Arc<Conversation>,
    newest: &[(Seq, Frame)],
) -> Result<SubscriptionStart> {
    let after = request.after.unwrap_or(Seq::MAX);
    let end = conversation.last_seq.plus(1);
    let oldest_at_hand = newest.first().map_or(end, |(seq, _)| *seq);

    // A member's socket has had the latest messages as events already, and must not get them twice.
    let mut first_already_sent = end;
    if let Relation::Member { joined_position } = relation
        && after < conversation.last_seq
    {
        let since = request.has_events_since.max(joined_position);
        first_already_sent = db.first_sent_since(conversation.id, oldest_at_hand, since).await?.unwrap_or(end);
    }

    let wanted = newest.iter().filter(|(seq, _)| after < *seq && *seq < first_already_sent);
    Ok(SubscriptionStart {
        cursor: db.cursor,
        conversation: conversation.clone(),
        is_member: matches!(relation, Relation::Member { .. }),
        catch_up: wanted.map(|(_, frame)| frame.clone()).collect(),
        is_truncated: after < oldest_at_hand.plus(-1),
    })
}
