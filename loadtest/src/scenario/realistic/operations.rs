//! The operations of the `realistic` scenario, and their weights in each mix. Before an operation is requested, it is
//! recorded in the ledger (the load test's record of what the hub must deliver), so that its events can be checked.

use crate::{
    api::User,
    crowd::Crowd,
    frame::Stored,
    ledger::{Change, Extra, Ledger, Post, PostKey},
    options::{Mix, Way},
    text::FILE_BYTES,
};
use anyhow::Result;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use reqwest::Method;
use serde_json::json;
use std::{rc::Rc, time::Instant};

/// An operation on a message picks one of this many newest in its conversation. One time in ten, it picks among all.
const RECENT: u64 = 5;
/// An operation that finds no message to change in this many tries becomes a plain send.
const TRIES: usize = 32;
const PIECES_OF_A_STREAM: usize = 5;
/// A conversation gets at most this many pins. It is well below the hub's limit, because unpins that are still under
/// way can leave the hub with more pins than the ledger shows.
const MOST_PINS: usize = 50;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Send,
    Read,
    Reaction,
    Reply,
    Edit,
    Delete,
    Upload,
    Pin,
    /// Sends an empty message, and then appends its text in pieces.
    Stream,
    /// A new user, the visitor, joins a public group and leaves it again.
    Visit,
}

fn weights(mix: Mix) -> &'static [(Kind, u32)] {
    match mix {
        Mix::Plain => &[(Kind::Send, 1)],
        Mix::Changes => &[(Kind::Send, 80), (Kind::Reaction, 10), (Kind::Edit, 10)],
        Mix::Chat => &[
            (Kind::Send, 45),
            (Kind::Read, 32),
            (Kind::Reaction, 8),
            (Kind::Reply, 5),
            (Kind::Edit, 2),
            (Kind::Delete, 2),
            (Kind::Upload, 2),
            (Kind::Pin, 1),
            (Kind::Stream, 1),
            (Kind::Visit, 1),
        ],
    }
}

/// Picks and starts random operations. The same seed gives the same random numbers.
pub struct Operations {
    crowd: Rc<Crowd>,
    /// Whether sends, replies and reads go over REST or over the socket.
    way: Way,
    /// The public groups, which visitors can join.
    groups: Vec<usize>,
    random: StdRng,
    visits: u64,
}

impl Operations {
    pub fn new(crowd: Rc<Crowd>, way: Way, groups: Vec<usize>) -> Self {
        let random = StdRng::seed_from_u64(crowd.run.options.seed);
        Self { crowd, way, groups, random, visits: 0 }
    }

    pub fn start(&mut self, mix: Mix, due: Instant) {
        let (kind, _) =
            *weights(mix).choose_weighted(&mut self.random, |&(_, weight)| weight).expect("a mix has weights");
        let conversation = self.any_conversation();
        let user = self.crowd.any_member(conversation, &mut self.random);
        match kind {
            Kind::Send => self.crowd.send_with(self.way, user, conversation, Extra::None, due),
            Kind::Read => self.read(user, conversation, due),
            Kind::Upload => self.upload(user, conversation, due),
            Kind::Stream => self.stream(user, conversation, due),
            Kind::Visit => self.visit(due),
            Kind::Reaction | Kind::Reply | Kind::Edit | Kind::Delete | Kind::Pin => match self.pick_message(kind) {
                Some(key) => self.change(kind, key, due),
                None => self.crowd.send_with(self.way, user, conversation, Extra::None, due),
            },
        }
    }

    fn any_conversation(&mut self) -> usize {
        self.random.random_range(..self.crowd.ledger().conversations.len())
    }

    /// Looks for a random message that suits this kind of change.
    fn pick_message(&mut self, kind: Kind) -> Option<PostKey> {
        (0..TRIES).find_map(|_| {
            let conversation = self.any_conversation();
            let ledger = self.crowd.ledger();
            let last_seq = ledger.conversations[conversation].last_seq;
            let reach = if self.random.random_ratio(1, 10) { last_seq } else { RECENT };
            let seq = last_seq.saturating_sub(self.random.random_range(..reach.max(1)));
            Some(PostKey { conversation, seq }).filter(|&key| suits(&ledger, kind, key))
        })
    }

    fn change(&mut self, kind: Kind, key: PostKey, due: Instant) {
        let member = self.crowd.any_member(key.conversation, &mut self.random);
        if kind == Kind::Reply {
            return self.crowd.send_with(self.way, member, key.conversation, Extra::ReplyTo(key), due);
        }
        let call = self.plan_call(kind, key, member);
        self.crowd.ledger().change(key, call.change);
        self.crowd.spawn_call(async move |crowd| {
            let outcome = crowd.run.api.write(&crowd.users[call.user], call.method, &call.path, call.body).await;
            if outcome.is_err() {
                crowd.ledger().stop_checking_post(key);
            }
            crowd.run.tally().call(call.name, due, outcome.map(drop));
        });
    }

    /// Works out the REST call for a reaction, a pin, an edit or a deletion. `member` is who would react.
    fn plan_call(&self, kind: Kind, key: PostKey, member: usize) -> Call {
        let mut ledger = self.crowd.ledger();
        let number = ledger.take_number();
        let Post { id, sender, reactors, is_pinned, .. } = ledger.post(key);
        let call = |name, change, user, method, rest: &str| Call {
            name,
            change,
            user,
            method,
            path: format!("/v1/messages/{id}{rest}"),
            body: String::new(),
        };
        let toggle = |is_on| if is_on { Method::DELETE } else { Method::PUT };
        match kind {
            Kind::Reaction => {
                let method = toggle(reactors.contains(&member));
                call("reaction", Change::ToggleReaction(member), member, method, "/reactions/👍")
            }
            Kind::Pin => {
                let owner = ledger.conversations[key.conversation].members[0];
                call("pin", Change::TogglePin, owner, toggle(*is_pinned), "/pin")
            }
            Kind::Edit => {
                let body = json!({"body": self.crowd.run.text.body(number)}).to_string();
                Call { body, ..call("edit", Change::Edit(number), *sender, Method::PATCH, "") }
            }
            _ => call("delete", Change::Delete, *sender, Method::DELETE, ""),
        }
    }

    /// Marks a conversation as read. One read in five stops a few messages short of the newest.
    fn read(&mut self, user: usize, conversation: usize, due: Instant) {
        let short_by = if self.random.random_ratio(1, 5) { self.random.random_range(1..=RECENT) } else { 0 };
        let seq = self.crowd.ledger().newest(user, conversation).saturating_sub(short_by);
        let way = self.way;
        self.crowd.spawn_call(async move |crowd| {
            let outcome = crowd.read(way, user, conversation, seq).await;
            crowd.run.tally().call("read", due, outcome);
        });
    }

    /// Uploads a file and sends it. The operation is counted and timed when that send is answered.
    fn upload(&self, user: usize, conversation: usize, due: Instant) {
        let way = self.way;
        self.crowd.spawn_call(async move |crowd| match upload_file(crowd, user, conversation).await {
            Ok(id) => crowd.send_with(way, user, conversation, Extra::File(id), due),
            Err(error) => crowd.run.tally().failure("upload", &error),
        });
    }

    fn stream(&self, user: usize, conversation: usize, due: Instant) {
        self.crowd.spawn_call(async move |crowd| {
            let Some(key) = crowd.begin_stream(user, conversation, due).await else { return };
            for piece in 1..=PIECES_OF_A_STREAM {
                crowd.append(Way::Rest, key, piece == PIECES_OF_A_STREAM, Instant::now()).await;
            }
        });
    }

    /// Has a visitor join a group and leave it. Each is a new user, so that no two visits of one user can overlap.
    fn visit(&mut self, due: Instant) {
        let group = self.groups[self.random.random_range(..self.groups.len())];
        self.visits += 1;
        let number = self.visits;
        self.crowd.spawn_call(async move |crowd| {
            let outcome = join_and_leave(crowd, group, number).await;
            if outcome.is_err() {
                crowd.ledger().stop_checking_member_events(group);
            }
            crowd.run.tally().call("join and leave", due, outcome);
        });
    }
}

/// A REST call that changes a message.
struct Call {
    name: &'static str,
    change: Change,
    user: usize,
    method: Method,
    path: String,
    body: String,
}

/// Returns whether this kind of change can be made to the message, with an outcome that the ledger can predict.
fn suits(ledger: &Ledger, kind: Kind, key: PostKey) -> bool {
    if !ledger.may_change(key) {
        return false;
    }
    let post = ledger.post(key);
    match kind {
        // Deleting a reply changes its parent too.
        Kind::Delete => post.reply_to.is_none_or(|parent| ledger.may_change(parent)),
        Kind::Pin => {
            let pins = ledger.conversations[key.conversation].posts.values().filter(|post| post.is_pinned);
            post.is_pinned || pins.count() < MOST_PINS
        }
        // Any message that may be changed can be edited, reacted to or replied to.
        _ => true,
    }
}

/// Uploads a file, and returns the upload's id.
async fn upload_file(crowd: &Crowd, user: usize, conversation: usize) -> Result<String> {
    let path = crowd.path(conversation, "attachments?name=notes.txt");
    let file = crowd.run.text.start_of(0, FILE_BYTES).to_owned();
    let answer = crowd.run.api.write(&crowd.users[user], Method::POST, &path, file).await?;
    Ok(serde_json::from_slice::<Stored>(&answer)?.id)
}

async fn join_and_leave(crowd: &Crowd, group: usize, number: u64) -> Result<()> {
    let run = &crowd.run;
    let id = format!("{}-visitor-{number}", run.user_prefix);
    let visitor = User::new(crowd.tenant_of(group), id, run.options.time_limit(), number as usize)?;
    crowd.ledger().expect_member_event(group);
    run.api.write(&visitor, Method::POST, &crowd.path(group, "join"), "").await?;
    crowd.ledger().expect_member_event(group);
    run.api.write(&visitor, Method::DELETE, &crowd.path(group, &format!("members/{}", visitor.id)), "").await?;
    Ok(())
}
