//! Deletes the messages that are older than their tenant's retention period. It uses the ordinary command, so clients
//! and unread counts follow as if the senders had deleted them.
//!
//! A conversation is swept in the order of its messages, from a stored mark up to the first that is too young. Imported
//! messages may be out of order, though. One that is older than a message before it is called a stray, and each
//! conversation stores the date of its oldest stray, so that the sweep knows when to look further.

use super::pruning::last_of_full_page;
use crate::{
    model::{Code, ConversationId, MessageId, Result, Timestamp},
    service::{
        admin::erasure::delete_messages,
        node::{Node, Tenant},
    },
    store::{DatedMessage, SweepStart, unless_damaged},
};
use std::time::{Duration, Instant};

const CONVERSATIONS_AT_ONCE: usize = 1000;
const MESSAGES_AT_ONCE: usize = 256;
/// A tenant is swept ten times in each retention period, and at least this often.
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// Sweeps each tenant that is due. Any number of nodes may do this at once.
pub(super) async fn sweep(node: &Node) -> Result<()> {
    let tenants = node.store.watcher().await?.tenants_with_retention().await?;
    for (id, period_seconds) in tenants {
        let tenant = node.tenant(&id).await?;
        let period = Duration::from_secs(period_seconds as u64);
        let pause = LONGEST_PAUSE.min(period / 10);
        let is_due = tenant.swept_at.lock().is_none_or(|last| last.elapsed() >= pause);
        if is_due {
            sweep_tenant(&tenant, Timestamp::now().minus(period), period_seconds).await?;
            *tenant.swept_at.lock() = Some(Instant::now());
        }
    }
    Ok(())
}

/// Deletes what was sent before `cutoff`, which lies `period_seconds` in the past.
async fn sweep_tenant(tenant: &Tenant, cutoff: Timestamp, period_seconds: i64) -> Result<()> {
    // A report keeps a copy of its message's text as evidence, which must go too.
    let mut from = Timestamp(i64::MIN);
    loop {
        let times = tenant.store.writer().await?.drop_old_evidence(tenant.key, from..cutoff, MESSAGES_AT_ONCE).await?;
        let Some(last) = last_of_full_page(times, MESSAGES_AT_ONCE) else { break };
        from = last;
    }

    let mut after = (Timestamp(i64::MIN), ConversationId(uuid::Uuid::nil()));
    loop {
        let page = tenant.reader().await?.sweep_starts(tenant.key, after, CONVERSATIONS_AT_ONCE).await?;
        for unswept in &page {
            after = (unswept.created_at, unswept.conversation);
            sweep_conversation(tenant, unswept, cutoff, period_seconds).await?;
        }
        if page.len() < CONVERSATIONS_AT_ONCE {
            return Ok(());
        }
    }
}

/// Sweeps up to the first message that is too young, or through all imported ones if a stray among them is due.
async fn sweep_conversation(
    tenant: &Tenant,
    unswept: &SweepStart,
    cutoff: Timestamp,
    period_seconds: i64,
) -> Result<()> {
    let conversation = unswept.conversation;
    let Some(first) = &unswept.first else { return Ok(()) };
    let seeks_strays = first.is_imported && unswept.strays_from < cutoff;
    let is_in_reach = |message: &DatedMessage| {
        message.sent_at < cutoff || message.sent_at.is_misdated() || (seeks_strays && message.is_imported)
    };

    let mut next = is_in_reach(first).then_some(first.seq);
    let mut kept = KeptMessages { youngest: None, oldest_stray: Timestamp::MAX };
    let mut is_complete = true;
    while let Some(from) = next {
        // A period that was set by mistake stops doing harm as soon as it is changed.
        if tenant.policy().chat_policy.retention_seconds != Some(period_seconds) {
            return Ok(());
        }

        let mut page = tenant.reader().await?.dated_messages(conversation, from, MESSAGES_AT_ONCE).await?;
        let in_reach = page.iter().take_while(|message| is_in_reach(message)).count();
        page.truncate(in_reach);
        next = page.get(MESSAGES_AT_ONCE - 1).map(|last| last.seq.plus(1));
        correct_dates(&mut page);

        let mut due = Vec::new();
        let mut new_mark = None;
        for message in page {
            if message.sent_at >= cutoff {
                kept.add(message.sent_at);
                continue;
            }
            if !message.is_deleted {
                due.push(message.id);
            }
            // The mark says that all up to it is deleted, so it never passes a message that is kept.
            if kept.youngest.is_none() {
                new_mark = Some(message.seq);
            }
        }

        // A skipped message may only lack its key, so the mark stays before it and the next sweep tries again.
        is_complete &= delete_intact(tenant, &due).await?;
        if is_complete && let Some(seq) = new_mark {
            tenant.store.writer().await?.mark_swept(conversation, seq).await?;
        }
    }

    if seeks_strays && is_complete {
        tenant.store.writer().await?.mark_strays(conversation, kept.oldest_stray).await?;
    }
    Ok(())
}

/// The dates of the messages that a sweep has passed and found too young to delete.
struct KeptMessages {
    youngest: Option<Timestamp>,
    /// This is `Timestamp::MAX` while none of them is a stray.
    oldest_stray: Timestamp,
}

impl KeptMessages {
    fn add(&mut self, sent_at: Timestamp) {
        let is_stray = self.youngest.is_some_and(|youngest| sent_at < youngest);
        if is_stray {
            self.oldest_stray = self.oldest_stray.min(sent_at);
        } else {
            self.youngest = Some(sent_at);
        }
    }
}

/// Dates back the messages that came from a clock that was ahead. Each is at least as old as the one that follows it.
fn correct_dates(page: &mut [DatedMessage]) {
    let mut following = Timestamp::MAX;
    for message in page.iter_mut().rev() {
        if message.sent_at.is_misdated() {
            message.sent_at = message.sent_at.min(following);
        }
        following = message.sent_at;
    }
}

/// Deletes those of `messages` that are not damaged. Returns false if it had to skip one.
async fn delete_intact(tenant: &Tenant, messages: &[MessageId]) -> Result<bool> {
    match delete_messages(tenant, messages).await {
        Ok(()) => return Ok(true),
        Err(error) if error.code != Code::Internal => return Err(error),
        // Some message is damaged, and deleting them one by one shows which.
        Err(_) => {}
    }

    let mut is_complete = true;
    for &id in messages {
        let outcome = delete_messages(tenant, &[id]).await;
        is_complete &= unless_damaged("message", id, outcome)?.is_some();
    }
    Ok(is_complete)
}
