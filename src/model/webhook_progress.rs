//! A webhook's delivery progress. The JSON of these types is stored in the webhook's row.
//!
//! A webhook makes two passes over the tenant's log, each with a cursor. A conversation whose request fails, or which
//! needs many requests, is deferred: the pass goes on without it, and the conversation catches up from a place of its
//! own. A request is therefore owed if it lies after its pass's cursor, or within a deferred lane.

use super::{ConversationId, Cursor, Entry, Event, Micros, Position, Timestamp};
use serde::{Deserialize, Serialize};

/// One of a webhook's two readings of the log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum WebhookPass {
    /// This pass posts the logged events as they come.
    Logged,
    /// This pass trails the log by the unread delay, and posts `message.unread`.
    Unread,
}

/// The requests of one pass for one conversation. They are always made one at a time, in the order of the log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct WebhookLane {
    pub pass: WebhookPass,
    /// Blocks and reports share the lane without a conversation.
    pub conversation: Option<ConversationId>,
}

/// A lane that its pass has left behind. It owes the requests of its entries from `next` to `last`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DeferredLane {
    pub lane: WebhookLane,
    pub next: Position,
    pub last: Position,
    /// How far the message at `next` has got, in the form of [`WebhookProgress::unread_member`].
    pub member: Option<Micros>,
    /// How many of its requests have failed in a row.
    pub failures: u32,
    /// The request that keeps failing, and holds up the rest of the lane.
    pub stuck_at: Option<WebhookRequest>,
}

/// Identifies one request to an endpoint: for an entry of the log, or to say that a member has not read its message.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct WebhookRequest {
    pub cursor: Cursor,
    /// For `message.unread`, when the member joined. No two members share that time, so it identifies them.
    pub member: Option<Micros>,
}

/// What a webhook still owes, and how its last requests went.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct WebhookProgress {
    /// The last entry of the log whose event is dealt with, or left to a deferred lane.
    pub events: Cursor,
    /// The same for `message.unread`. It trails `events` by the delay.
    pub unread: Cursor,
    /// One message causes one request for each member, in the order in which they joined. For the message after
    /// `unread`, this is the join time of the last member who has been handled.
    pub unread_member: Option<Micros>,
    /// No lane is listed twice.
    #[serde(default)]
    pub deferred: Vec<DeferredLane>,
    /// When a request last failed, and why. While several lanes fail, it describes the oldest failing request.
    pub last_error: Option<(Micros, String)>,
    /// The start of the endpoint's answer to that request. It may quote a message, so it is stored apart, encrypted.
    #[serde(skip)]
    pub last_answer: String,
    /// When a request last succeeded.
    pub delivered_at: Option<Micros>,
    /// When the webhook last lost events, because the backend skipped a request or the log was pruned first.
    pub skipped_at: Option<Micros>,
}

impl WebhookLane {
    pub fn of(pass: WebhookPass, entry: &Entry) -> Self {
        let conversation = match entry.event {
            Event::ConversationRemoved { conversation, .. } => Some(conversation),
            _ => entry.event.conversation(),
        };
        Self { pass, conversation }
    }
}

impl WebhookProgress {
    pub fn cursor(&self, pass: WebhookPass) -> Cursor {
        match pass {
            WebhookPass::Logged => self.events,
            WebhookPass::Unread => self.unread,
        }
    }

    pub fn move_cursor(&mut self, pass: WebhookPass, cursor: Cursor) {
        match pass {
            WebhookPass::Logged => self.events = cursor,
            WebhookPass::Unread if self.unread.position == cursor.position => self.unread = cursor,
            WebhookPass::Unread => {
                self.unread = cursor;
                self.unread_member = None;
            }
        }
    }

    /// Returns the first position of the log for which the pass or one of its lanes may owe a request.
    pub fn first_owed(&self, pass: WebhookPass) -> Position {
        let after_cursor = self.cursor(pass).position.next();
        self.deferred_in(pass).map(|deferred| deferred.next).fold(after_cursor, Position::min)
    }

    pub fn deferred_in(&self, pass: WebhookPass) -> impl Iterator<Item = &DeferredLane> {
        self.deferred.iter().filter(move |deferred| deferred.lane.pass == pass)
    }

    pub fn deferred(&self, lane: WebhookLane) -> Option<&DeferredLane> {
        self.deferred.iter().find(|deferred| deferred.lane == lane)
    }

    fn deferred_mut(&mut self, lane: WebhookLane) -> Option<&mut DeferredLane> {
        self.deferred.iter_mut().find(|deferred| deferred.lane == lane)
    }

    /// Leaves the entry at `position` to its lane, from the member after `member` on. Returns whether the lane was not
    /// deferred before.
    pub fn defer(&mut self, lane: WebhookLane, position: Position, member: Option<Micros>) -> bool {
        if let Some(deferred) = self.deferred_mut(lane) {
            deferred.last = deferred.last.max(position);
            return false;
        }
        self.deferred.push(DeferredLane { lane, next: position, last: position, member, failures: 0, stuck_at: None });
        true
    }

    /// Moves a deferred lane forward to `next`. If it then owes nothing, it is deferred no more.
    pub fn advance_lane(&mut self, lane: WebhookLane, next: Position) {
        if let Some(deferred) = self.deferred_mut(lane)
            && deferred.next < next
        {
            *deferred = DeferredLane { next, member: None, failures: 0, stuck_at: None, ..*deferred };
        }
        self.deferred.retain(|deferred| deferred.next <= deferred.last);
    }

    /// Returns the last member who is dealt with for the message at `position`.
    pub fn member_reached(&self, lane: WebhookLane, position: Position) -> Option<Micros> {
        match self.deferred(lane) {
            Some(deferred) => deferred.member,
            None => self.unread_member.filter(|_| position == self.unread.position.next()),
        }
    }

    /// Notes that `member` is dealt with for the message at `position`. A pass has room to note that only for the
    /// message directly after its cursor.
    pub fn advance_member(&mut self, lane: WebhookLane, position: Position, member: Micros) {
        if let Some(deferred) = self.deferred_mut(lane) {
            *deferred = DeferredLane { member: Some(member), failures: 0, stuck_at: None, ..*deferred };
        } else if position == self.unread.position.next() {
            self.unread_member = Some(member);
        }
    }

    /// Returns the most requests that have failed in a row in any lane.
    pub fn failures(&self) -> u32 {
        self.deferred.iter().map(|deferred| deferred.failures).max().unwrap_or(0)
    }

    pub fn failing_lanes(&self) -> impl Iterator<Item = &DeferredLane> {
        self.deferred.iter().filter(|deferred| deferred.failures > 0)
    }

    fn oldest_failing(&self) -> Option<&DeferredLane> {
        self.failing_lanes().min_by_key(|deferred| deferred.next)
    }

    /// Notes that a request of a deferred lane has failed, with the cause and the start of the endpoint's answer.
    pub fn record_failure(&mut self, lane: WebhookLane, request: WebhookRequest, cause: String, answer: String) {
        if let Some(deferred) = self.deferred_mut(lane) {
            deferred.failures += 1;
            deferred.stuck_at = Some(request);
        }
        // The error that the backend sees must name the request that a skip would give up.
        if self.oldest_failing().is_some_and(|oldest| oldest.lane == lane) {
            self.last_error = Some((Timestamp::now().into(), cause));
            self.last_answer = answer;
        }
    }

    /// Gives up the oldest request that fails, if there is one.
    pub fn skip(&mut self) {
        let Some(&DeferredLane { lane, stuck_at: Some(request), .. }) = self.oldest_failing() else { return };
        let position = request.cursor.position;
        match request.member {
            Some(member) => self.advance_member(lane, position, member),
            None => self.advance_lane(lane, position.next()),
        }
        self.skipped_at = Some(Timestamp::now().into());
    }

    /// Gives up every `message.unread` for the entries up to `cursor`.
    pub fn restart_unread(&mut self, cursor: Cursor) {
        self.move_cursor(WebhookPass::Unread, cursor);
        self.deferred.retain(|deferred| deferred.lane.pass != WebhookPass::Unread);
    }
}
