//! The `history` scenario shows whether one user's calls slow down as the database grows. It seeds a history for that
//! user, the owner, and times their listings, searches, unread counts and resumes (reconnects that replay missed
//! events). With `--grow-to`, unrelated users, the bystanders, then add messages, and the calls are timed again.

use super::{gather, pairs, send_in_turn};
use crate::{
    crowd::{ConversationPlan, Crowd, Transport, socket},
    frame::{Frame, Page},
    measure::measure,
    options::History,
    pace,
    run::Run,
    text::{COMMON_WORD, RARE_WORD},
};
use anyhow::{Context, Result, ensure};
use std::{rc::Rc, time::Instant};

/// The owner's index among the users.
const OWNER: usize = 0;
const CONTACTS: usize = 50;
const BYSTANDERS: usize = 200;
/// The number of the owner's messages that a resume has to replay. All that the bystanders write comes after them.
const MISSED: usize = 50;
/// The number of items that the hub puts on a page by default.
const PAGE: usize = 20;
/// With bodies longer than this, fewer sends are kept under way, so that their bytes stay about the same.
const USUAL_BODY_BYTES: usize = 120;
/// The most calls that are under way at once while the owner's history is seeded.
const SEEDING_CALLS: usize = 256;
/// The most sends that the bystanders have under way at once.
const BYSTANDER_SENDS: usize = 2000;

/// The seeded user, who is offline by now.
struct Owner {
    crowd: Rc<Crowd>,
    /// The place in the log from which a resume must replay `missed` messages.
    cursor: String,
    missed: usize,
    /// The name and path of each listing, and how many items it must give.
    listings: [(&'static str, String, usize); 3],
}

pub async fn play(run: &Rc<Run>, history: &History) -> Result<()> {
    let totals = if history.grow_to.is_empty() { &[history.messages] } else { &history.grow_to[..] };
    ensure!(totals.is_sorted() && totals[0] >= history.messages, "--grow-to must rise, from --messages or more");
    run.figure("conversations", "the user's conversations", history.conversations as f64);
    run.figure("messages", "the user's messages", history.messages as f64);
    let owner = seed(run, history).await?;
    let mut stored = history.messages;
    for &total in totals {
        if total > stored {
            grow(run, &format!("bystander-{total}"), total - stored).await?;
            stored = total;
        }
        run.before_measuring().await?;
        let suffix = if history.grow_to.is_empty() { String::new() } else { format!(" at {total}") };
        measure(run, owner.time_calls(history.samples, &suffix)).await?;
        run.tally().measuring_since = None;
    }
    // Connecting was only part of the seeding, so it is left out of the report.
    run.tally().latencies.retain(|timing| timing.name != "connect");
    Ok(())
}

/// Writes the owner's history, and works out what each timed call must return.
async fn seed(run: &Rc<Run>, &History { conversations, messages, .. }: &History) -> Result<Owner> {
    let plans =
        (0..conversations).map(|index| ConversationPlan { members: vec![1 + index % CONTACTS, OWNER], offline: 0 });
    // The owner and the contacts all belong to the first tenant.
    let tenant_of_user = [0; 1 + CONTACTS];
    let crowd = Crowd::gather(run, "history", &tenant_of_user, plans.collect()).await?;
    crowd.connect_all(Transport::Socket, false).await?;

    let missed = MISSED.min(messages);
    let early = messages - missed;
    // The owner makes half of all sends, over one socket, and the node queues only so many bytes for a socket.
    let in_flight = (SEEDING_CALLS * USUAL_BODY_BYTES / run.options.body_bytes).clamp(2, SEEDING_CALLS);
    run.phase("seeding the history", early);
    pace::batch(&crowd, early, in_flight, |turn, due| send_in_turn(&crowd, turn, due)).await;

    // A quarter of the conversations stay unread.
    run.phase("reading", conversations);
    let read = |conversation: usize, _| {
        crowd.spawn_call(async move |crowd| {
            if !conversation.is_multiple_of(4)
                && let Err(error) = crowd.read_all(OWNER, conversation).await
            {
                crowd.run.tally().failure("read", &error);
            }
        })
    };
    pace::batch(&crowd, conversations, SEEDING_CALLS, read).await;

    // Note the owner's place in the log, and then write the messages that a resume from there must replay.
    let unread: serde_json::Value = run.api.get(&crowd.users[OWNER], "/v1/unread").await?;
    let cursor = unread["cursor"].as_str().context("the unread counts have no cursor")?.to_owned();
    pace::batch(&crowd, missed, in_flight, |turn, due| send_in_turn(&crowd, early + turn, due)).await;
    crowd.audit().await;
    ensure_seeded(run)?;

    let search = |name, word| {
        let hits = (0..messages as u64).filter(|&number| run.text.body(number).contains(word));
        (name, format!("/v1/search?q={word}"), hits.take(PAGE).count())
    };
    let list = ("list", "/v1/conversations".into(), conversations.min(PAGE));
    let listings = [list, search("search common", COMMON_WORD), search("search rare", RARE_WORD)];
    Ok(Owner { crowd, cursor, missed, listings })
}

/// Has a new crowd of bystanders write this many `messages` to each other.
async fn grow(run: &Rc<Run>, name: &str, messages: usize) -> Result<()> {
    // Each tenant needs at least one pair of users.
    let crowd = gather(run, name, BYSTANDERS.max(2 * run.target.tenants.len()), pairs).await?;
    crowd.connect_all(Transport::Socket, false).await?;
    run.phase("seeding other messages", messages);
    let in_flight = (BYSTANDER_SENDS * USUAL_BODY_BYTES / run.options.body_bytes).clamp(100, BYSTANDER_SENDS);
    pace::batch(&crowd, messages, in_flight, |turn, due| send_in_turn(&crowd, turn, due)).await;
    crowd.audit().await;
    ensure_seeded(run)
}

/// Fails unless every send was stored, since only then is it known what each call must return.
fn ensure_seeded(run: &Run) -> Result<()> {
    let tally = run.tally();
    let refusal = tally.errors.keys().find(|error| error.starts_with("send") || error.starts_with("stopped"));
    ensure!(refusal.is_none(), "the history could not be seeded ({})", refusal.map_or("", String::as_str));
    Ok(())
}

impl Owner {
    /// Times one call at a time, with each round on the next node. The first round only warms up.
    async fn time_calls(&self, samples: usize, suffix: &str) -> Result<()> {
        let run = &self.crowd.run;
        let user = &self.crowd.users[OWNER];
        run.phase("measuring", samples);
        for round in 0..=samples {
            let record = |name: &str, start| {
                if round > 0 {
                    run.tally().time(&format!("{name}{suffix}"), start);
                }
            };
            for (name, path, items) in &self.listings {
                let start = Instant::now();
                let page: Page = run.api.get(user, path).await.context(*name)?;
                record(name, start);
                run.tally().faults.wrong_content += u64::from(page.items.len() != *items);
            }

            let start = Instant::now();
            let unread = run.api.get(user, "/v1/unread").await.context("unread")?;
            record("unread", start);
            run.tally().faults.wrong_unread += u64::from(!self.crowd.ledger().confirms(OWNER, &unread));

            let start = Instant::now();
            let mut replayed = 0;
            let count = |frame: &Frame| replayed += usize::from(frame.kind == "message.new");
            socket::open(run, user, Some(&self.cursor), count).await.context("resume")?;
            record("resume", start);
            run.tally().faults.lost += self.missed.saturating_sub(replayed) as u64;
            run.tally().faults.repeated += replayed.saturating_sub(self.missed) as u64;

            user.node.update(|node| node + 1);
            run.progress.set_position(round as u64);
        }
        Ok(())
    }
}
