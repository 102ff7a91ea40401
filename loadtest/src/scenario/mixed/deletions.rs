//! Adds `--delete-every` to the `mixed` scenario. The backend (the app's own server) deletes one group after another
//! while its members write in it. That checks how the hub handles calls that race with a deletion.

use crate::{
    api::{Refusal, User},
    crowd::{ConversationPlan, Crowd},
    frame::Page,
    ledger::Lifecycle,
};
use anyhow::Result;
use futures_util::FutureExt;
use rand::{RngExt, rngs::StdRng};
use reqwest::Method;
use std::{
    cell::Cell,
    rc::Rc,
    time::{Duration, Instant},
};

const GROUP_SIZE: usize = 40;

pub struct Deletions {
    interval: Duration,
    /// The group that is deleted next. It changes only after the deletion, so users keep calling the group meanwhile.
    group: Cell<usize>,
    /// The time of the next deletion. It is `None` while a group is being replaced.
    due: Cell<Option<Instant>>,
    /// The number of groups that were deleted.
    count: Cell<usize>,
    /// How long the last deletion took.
    took: Cell<Duration>,
}

impl Deletions {
    pub async fn new(crowd: &Crowd, interval: Duration) -> Result<Rc<Self>> {
        // A missing server key should fail the run before it starts.
        for tenant in &crowd.run.target.tenants {
            User::backend(tenant)?;
        }
        let group = create_group(crowd, 0).await?;
        let due = Some(Instant::now() + interval);
        Ok(Rc::new(Self { interval, group: group.into(), due: due.into(), count: 0.into(), took: Cell::default() }))
    }

    pub fn group(&self) -> usize {
        self.group.get()
    }

    pub fn count(&self) -> usize {
        self.count.get()
    }

    pub fn start_if_due(self: &Rc<Self>, crowd: &Rc<Crowd>, random: &mut StdRng, now: Instant) {
        if self.due.get().is_none_or(|due| now < due) {
            return;
        }
        self.due.set(None);
        let deletions = self.clone();
        let first_member = random.random_range(..crowd.users.len());
        crowd.spawn_call(async move |crowd| {
            if let Err(error) = deletions.replace_group(crowd, first_member).await {
                crowd.run.tally().failure("deletion", &error);
            }
        });
    }

    /// Deletes the current group, checks that it is gone, and creates the next.
    async fn replace_group(&self, crowd: &Rc<Crowd>, first_member: usize) -> Result<()> {
        let start = Instant::now();
        let group = self.group();
        let backend = User::backend(crowd.tenant_of(group))?;
        // Each deletion goes to the next node.
        backend.node.set(self.count());
        let path = crowd.path(group, "");

        // The members' sends are spread over the time that the previous deletion took.
        crowd.ledger().begin_deletion(group);
        let sends = send_from_everyone(crowd, group, self.took.get());
        let deletion = crowd.run.api.write(&backend, Method::DELETE, &path, "");
        let deletion = deletion.inspect(|_| self.took.set(start.elapsed()));
        let (deleted, ()) = tokio::join!(deletion, sends);
        deleted.inspect_err(|_| crowd.ledger().stop_checking_counts(group))?;
        crowd.ledger().conversations[group].lifecycle = Lifecycle::Deleted;
        crowd.run.tally().time("deletion", start);
        self.count.update(|count| count + 1);

        // The count has risen, so this asks the next node, which must already know that the group is gone.
        backend.node.set(self.count());
        match crowd.run.api.get::<Page>(&backend, &crowd.path(group, "messages")).await {
            Ok(_) => crowd.run.tally().faults.wrong_content += 1,
            // This is the right answer.
            Err(error) if Refusal::has_code(&error, "NOT_FOUND") => {}
            Err(error) => return Err(error),
        }
        self.group.set(create_group(crowd, first_member).await?);
        self.due.set(Some(start + self.interval));
        Ok(())
    }
}

/// Has each member send once. The sends are spread over `span`, so that some of them meet each step of the deletion.
async fn send_from_everyone(crowd: &Rc<Crowd>, group: usize, span: Duration) {
    let start = Instant::now();
    let members = crowd.ledger().conversations[group].members.clone();
    for (index, &member) in members.iter().enumerate() {
        let due = start + span * index as u32 / members.len() as u32;
        tokio::time::sleep_until(due.into()).await;
        crowd.send(member, group, Instant::now());
    }
}

/// Creates a group of one tenant's users, from `first_member` on, and returns its index.
async fn create_group(crowd: &Crowd, first_member: usize) -> Result<usize> {
    let tenant = &crowd.users[first_member].tenant;
    let users = (first_member..crowd.users.len()).chain(0..first_member);
    let members: Vec<_> = users.filter(|&user| crowd.users[user].tenant == *tenant).take(GROUP_SIZE).collect();
    let index = crowd.ledger().conversations.len();
    let plan = ConversationPlan { members, offline: 0 };
    let id = crowd.create(index, &plan).await?;
    Ok(crowd.ledger().add_conversation(id, plan.members))
}
