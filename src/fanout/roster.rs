//! Who is connected, which conversations they are in, and what they have unread.

use super::{Delivery, Frame, Outbox, Transport};
use crate::model::{
    Audience, Badge, Close, ConversationId, Counts, Cursor, Event, LiveFrame, MessageChange, MessageId, ReadState,
    Standing, Timestamp, UserId, limits,
};
use foldhash::HashMap;
use slab::Slab;
use std::{collections::hash_map, sync::Arc, time::Instant};

#[derive(Default)]
pub struct Roster {
    people: Slab<Person>,
    by_id: HashMap<UserId, usize>,
    rooms: HashMap<ConversationId, LocalConversation>,
    /// Seats whose standing moved since their owners were last told, with the standing they know.
    untold: Vec<(ConversationId, usize, Standing)>,
}

pub struct Person {
    id: UserId,
    pub outboxes: Vec<Arc<Outbox>>,
    /// The index of their seat in each room.
    seats: HashMap<ConversationId, usize>,
    total: i64,
    /// A cursor after which they have had no event.
    pub quiet_since: Option<Cursor>,
    /// A poller's state is kept between polls.
    pub keep_until: Option<Instant>,
}

struct LocalConversation {
    active_at: Timestamp,
    seats: Slab<Seat>,
}

struct Seat {
    person: usize,
    standing: Standing,
    is_untold: bool,
}

impl Person {
    /// `update_of` names the large message that the frame carries anew.
    fn send(&mut self, frame: &Frame, update_of: Option<MessageId>) {
        self.quiet_since = None;
        for outbox in &self.outboxes {
            match update_of {
                Some(message) => outbox.push_update(message, frame.clone()),
                None => outbox.push(frame.clone()),
            }
        }
    }

    /// For a frame that is not logged, which polls do not get.
    fn show(&self, frame: &Frame) {
        let sockets = self.outboxes.iter().filter(|outbox| outbox.transport == Transport::Socket);
        sockets.for_each(|outbox| outbox.push(frame.clone()));
    }
}

impl Roster {
    pub fn len(&self) -> usize {
        self.people.len()
    }

    pub fn person(&mut self, user: &UserId) -> Option<&mut Person> {
        self.people.get_mut(*self.by_id.get(user)?)
    }

    pub fn people(&self) -> impl Iterator<Item = (&UserId, &Person)> {
        self.people.iter().map(|(_, person)| (&person.id, person))
    }

    /// Does nothing if the user is here already.
    pub fn add(&mut self, user: &UserId, badges: &[Badge]) {
        let hash_map::Entry::Vacant(place) = self.by_id.entry(user.clone()) else { return };
        let total = badges.iter().map(|badge| badge.standing.share_of_total()).sum();
        let outboxes = Vec::with_capacity(1);
        let seats = HashMap::default();
        let person = Person { id: user.clone(), outboxes, seats, total, quiet_since: None, keep_until: None };
        let person = *place.insert(self.people.insert(person));
        badges.iter().for_each(|badge| self.seat(person, *badge));
    }

    pub fn remove(&mut self, user: &UserId) {
        let Some(person) = self.by_id.remove(user).and_then(|person| self.people.try_remove(person)) else { return };
        person.seats.into_iter().for_each(|(conversation, seat)| self.unseat(conversation, seat));
    }

    pub fn badges(&self, user: &UserId) -> impl Iterator<Item = Badge> {
        let seats = self.by_id.get(user).into_iter().flat_map(|&person| &self.people[person].seats);
        seats.filter_map(|(&conversation_id, &seat)| {
            let room = self.rooms.get(&conversation_id)?;
            Some(Badge { conversation_id, active_at: room.active_at, standing: room.seats.get(seat)?.standing })
        })
    }

    pub fn read_state(&self, user: &UserId, conversation: ConversationId) -> Option<ReadState> {
        let (person, seat) = self.find_seat(user, conversation)?;
        Some(ReadState::new(self.rooms.get(&conversation)?.seats.get(seat)?.standing, self.people[person].total))
    }

    /// Sends an event to its audience, and moves their counts. Call [`Self::tell_counts`] after the last one.
    pub fn apply(&mut self, Delivery { entry, frame }: &Delivery) {
        if let Event::ConversationAdded { conversation, users, read_seq, active_at } = &entry.event {
            let standing = Standing { read_seq: *read_seq, ..Standing::default() };
            let badge = Badge { conversation_id: *conversation, active_at: (*active_at).into(), standing };
            for user in users {
                self.by_id.get(user).copied().into_iter().for_each(|person| self.seat(person, badge));
            }
        }
        if !frame.is_blank() {
            self.send(&entry.event, frame);
        }
        match &entry.event {
            Event::MessageNew(change) => self.recount(change, entry.at),
            Event::MessageUpdated(change) | Event::MessageDeleted(change) => self.recount(change, Timestamp::default()),
            Event::Read { conversation, user, standing, .. } => self.set_standing(user, *conversation, *standing),
            Event::MeUpdated { conversation, user, me } => self.set_standing(user, *conversation, me.standing()),
            Event::ConversationRemoved { conversation, user } => {
                self.set_standing(user, *conversation, Standing::default());
                self.tell_counts();
                if let Some(seat) = self.person(user).and_then(|person| person.seats.remove(conversation)) {
                    self.unseat(*conversation, seat);
                }
            }
            Event::UserErased { user } | Event::BanUpdated { user, is_banned: true, .. } => self.shut_out(user),
            _ => {}
        }
    }

    /// Sends one `unread` frame for each seat whose numbers changed, however many events moved them.
    pub fn tell_counts(&mut self) {
        for (conversation_id, seat, known) in self.untold.drain(..) {
            let Some(seat) = self.rooms.get_mut(&conversation_id).and_then(|room| room.seats.get_mut(seat)) else {
                continue;
            };
            seat.is_untold = false;
            let now = seat.standing;
            let person = &mut self.people[seat.person];
            if now.counts == known.counts && now.share_of_total() == known.share_of_total() {
                continue;
            }
            person.total += now.share_of_total() - known.share_of_total();
            let Counts { count, mentions } = now.counts;
            let total = person.total;
            let frame = Frame::json(&LiveFrame::Unread {
                conversation_id,
                delta: count - known.counts.count,
                count,
                mentions,
                total,
            });
            person.show(&frame);
        }
    }

    pub fn show_to_others(&self, conversation: ConversationId, user: &UserId, frame: &Frame) {
        let people = self
            .rooms
            .get(&conversation)
            .into_iter()
            .flat_map(|room| &room.seats)
            .map(|(_, seat)| &self.people[seat.person]);
        people.filter(|person| person.id != *user).for_each(|person| person.show(frame));
    }

    fn shut_out(&mut self, user: &UserId) {
        for outbox in self.person(user).into_iter().flat_map(|person| &person.outboxes) {
            // First, so that a waiting poll answers with the reason.
            outbox.ask_recheck();
            outbox.close(Close::ShutOut);
        }
    }

    fn send(&mut self, event: &Event, frame: &Frame) {
        let update_of = match event {
            Event::MessageUpdated(change) if frame.wire().len() > limits::LARGE_MESSAGE_BYTES => Some(change.message),
            _ => None,
        };
        let users = match event.audience() {
            Audience::Nobody => &[],
            Audience::Members(conversation) => {
                let seats = self.rooms.get(&conversation).into_iter().flat_map(|room| &room.seats);
                return seats.for_each(|(_, seat)| self.people[seat.person].send(frame, update_of));
            }
            Audience::Joiners(_, users) => users,
            Audience::Member(_, user) | Audience::User(user) => std::slice::from_ref(user),
        };
        for user in users {
            self.person(user).into_iter().for_each(|person| person.send(frame, update_of));
        }
    }

    fn recount(&mut self, change: &MessageChange, active_at: Timestamp) {
        let Some(room) = self.rooms.get_mut(&change.conversation) else { return };
        room.active_at = room.active_at.max(active_at);
        for (index, seat) in &mut room.seats {
            let effect = change.effect_on(&self.people[seat.person].id, seat.standing.read_seq);
            if effect != Counts::default() {
                let standing = Standing { counts: seat.standing.counts + effect, ..seat.standing };
                self.untold.extend(seat.move_to(standing).map(|known| (change.conversation, index, known)));
            }
        }
    }

    fn set_standing(&mut self, user: &UserId, conversation: ConversationId, standing: Standing) {
        let Some((_, index)) = self.find_seat(user, conversation) else { return };
        let Some(seat) = self.rooms.get_mut(&conversation).and_then(|room| room.seats.get_mut(index)) else { return };
        self.untold.extend(seat.move_to(standing).map(|known| (conversation, index, known)));
    }

    fn find_seat(&self, user: &UserId, conversation: ConversationId) -> Option<(usize, usize)> {
        let person = *self.by_id.get(user)?;
        Some((person, *self.people[person].seats.get(&conversation)?))
    }

    fn seat(&mut self, person: usize, Badge { conversation_id, active_at, standing }: Badge) {
        let room = self
            .rooms
            .entry(conversation_id)
            .or_insert_with(|| LocalConversation { active_at, seats: Slab::with_capacity(2) });
        let seat = || room.seats.insert(Seat { person, standing, is_untold: false });
        self.people[person].seats.entry(conversation_id).or_insert_with(seat);
    }

    fn unseat(&mut self, conversation: ConversationId, seat: usize) {
        let hash_map::Entry::Occupied(mut room) = self.rooms.entry(conversation) else { return };
        room.get_mut().seats.try_remove(seat);
        if room.get().seats.is_empty() {
            room.remove();
        }
    }
}

impl Seat {
    /// Gives the standing that the owner knows, if this is the first change since they were told.
    fn move_to(&mut self, standing: Standing) -> Option<Standing> {
        let known = std::mem::replace(&mut self.standing, standing);
        (!std::mem::replace(&mut self.is_untold, true)).then_some(known)
    }
}
