//! The `neighbours` scenario checks that one user cannot slow down the others. A "noisy neighbour" makes one kind of
//! costly request after another. Meanwhile a quiet user in each tenant sends messages and lists their conversations,
//! and those calls are timed.

mod noisy;

use crate::{
    api::{Refusal, User},
    options::Neighbours,
    run::Run,
};
use anyhow::{Context, Result};
use futures_util::{FutureExt, StreamExt, TryStreamExt, future::LocalBoxFuture, stream};
use reqwest::Method;
use serde_json::{Value, json};
use std::{
    cell::Cell,
    rc::Rc,
    time::{Duration, Instant},
};

/// The pause between the quiet user's turns, which keeps them well within the default rate limits.
const PAUSE: Duration = Duration::from_millis(100);
const MEMBERS_PER_CALL: usize = 1000;
const MESSAGES_TO_ERASE: usize = 256;
/// Seeding a conversation keeps this many sends under way.
const SENDS_AT_ONCE: usize = 64;

/// The users and conversations with which the noisy neighbour works.
struct NoisyNeighbour<'a> {
    run: &'a Run,
    sizes: &'a Neighbours,
    /// The app's own server, which calls with the tenant's server key.
    backend: User,
    /// The noisy neighbour's own account.
    noisy: User,
    /// The path of a conversation of `--messages` messages, all of which the neighbour has read.
    long_chat: String,
    /// The user who is to be erased. They have messages in a group of `--members`.
    leaver: User,
    /// Counts the neighbour's calls that got 429.
    refused: Cell<u32>,
}

pub async fn play(run: &Rc<Run>, sizes: &Neighbours) -> Result<()> {
    let neighbour = NoisyNeighbour::build(run, sizes).await?;
    let mut quiet = Vec::new();
    for tenant in 0..run.target.tenants.len() {
        quiet.push((tenant, create_group(run, &user(run, tenant, "quiet")?, &[]).await?));
    }
    run.before_measuring().await?;
    let acts: [(_, LocalBoxFuture<Result<()>>); _] = [
        ("old reads", neighbour.read_old_messages().boxed_local()),
        ("far markers", neighbour.move_markers_far().boxed_local()),
        ("searches", neighbour.search_in_vain().boxed_local()),
        ("an erasure", neighbour.erase_in_a_large_group().boxed_local()),
        ("slow uploads", neighbour.upload_slowly().boxed_local()),
        ("large groups", neighbour.create_large_groups().boxed_local()),
        ("resumes", neighbour.resume_at_once().boxed_local()),
        ("long replies", neighbour.reply_to_a_long_message().boxed_local()),
    ];
    for (name, act) in acts {
        run.phase(name, 0);
        let is_over = Cell::new(false);
        let act = act.inspect(|_| is_over.set(true));
        let (outcome, ()) = tokio::join!(act, time_quiet_users(run, sizes, &quiet, name, &is_over));
        if let Err(error) = outcome {
            run.tally().failure(name, &error);
        }
    }
    run.figure("neighbourRefusals", "calls of the neighbour that got 429", neighbour.refused.get().into());
    Ok(())
}

/// Times the quiet users' calls until `is_over`, going round the tenants and the nodes. `beside` names what the
/// neighbour does meanwhile. Each turn uses a token with a new display name, so that the hub must also write a profile.
async fn time_quiet_users(
    run: &Run,
    sizes: &Neighbours,
    chats: &[(usize, String)],
    beside: &str,
    is_over: &Cell<bool>,
) {
    for (turn, (tenant, chat)) in chats.iter().cycle().enumerate() {
        let Ok(user) = named_user(run, *tenant, "quiet", Some(&format!("{beside} {turn}"))) else { return };
        user.node.set(turn / chats.len());
        let call = async |what: &str, method, path: &str, body: Value| {
            let start = Instant::now();
            let answer = run.api.call(&user, method, path, body.to_string()).await;
            let mut tally = run.tally();
            let name = format!("{what} beside {beside}");
            tally.time_always(&name, start);
            if start.elapsed() > sizes.within {
                tally.error(&format!("{name}: slower than {}", humantime::format_duration(sizes.within)));
            }
            let answer = answer.inspect_err(|error| tally.failure(&name, error)).unwrap_or_default();
            serde_json::from_slice::<Value>(&answer).unwrap_or_default()
        };

        let mut message = json!({"body": run.text.body(turn as u64)});
        if beside == "slow uploads" {
            let file = call("upload", Method::POST, &format!("{chat}/attachments"), json!("a file")).await;
            message["attachmentIds"] = file.get("id").into_iter().cloned().collect();
        }

        // The listing must show at once the message that was just sent.
        let sent = call("send", Method::POST, &format!("{chat}/messages"), message).await;
        let listed = call("list", Method::GET, "/v1/conversations", Value::Null).await;
        let is_stale = !sent.is_null() && !listed.is_null() && listed["items"][0]["lastMessage"]["id"] != sent["id"];
        run.tally().faults.wrong_content += u64::from(is_stale);
        if is_over.get() {
            return;
        }
        tokio::time::sleep(PAUSE).await;
    }
}

impl<'a> NoisyNeighbour<'a> {
    async fn build(run: &'a Run, sizes: &'a Neighbours) -> Result<Self> {
        run.ensure_room_for(sizes.sockets)?;
        let backend = User::backend(&run.target.tenants[0])?;
        let noisy = user(run, 0, "rough")?;
        let leaver = user(run, 0, "leaver")?;
        let long_chat = create_group(run, &noisy, &[]).await?;
        run.phase("seeding the history", sizes.messages);
        send_many(run, &backend, &long_chat, sizes.messages).await?;
        run.api.post::<Value>(&noisy, &format!("{long_chat}/read"), json!({})).await?;

        run.phase("seeding the group", sizes.members);
        let crowded = create_group(run, &leaver, &[]).await?;
        for _ in 0..MESSAGES_TO_ERASE {
            // The default rate limit allows fewer messages in a burst, so a refused send is tried again.
            while let Err(error) = send_many(run, &leaver, &crowded, 1).await {
                anyhow::ensure!(Refusal::is_rate_limit(&error), error);
                tokio::time::sleep(PAUSE).await;
            }
        }
        for ids in strangers(run, sizes.members - 1).chunks(MEMBERS_PER_CALL) {
            run.api.post::<Value>(&backend, &format!("{crowded}/members"), json!({"memberIds": ids})).await?;
            run.progress.inc(ids.len() as u64);
        }
        Ok(Self { run, sizes, backend, noisy, long_chat, leaver, refused: Cell::new(0) })
    }
}

fn user(run: &Run, tenant: usize, id: &str) -> Result<User> {
    named_user(run, tenant, id, None)
}

fn named_user(run: &Run, tenant: usize, id: &str, name: Option<&str>) -> Result<User> {
    let tenant = &run.target.tenants[tenant];
    let id = format!("{}-{id}", run.user_prefix);
    let token = tenant.token(&id, name, run.options.time_limit())?;
    Ok(User { id, tenant: tenant.id.clone(), token, node: Cell::new(0) })
}

/// Returns the ids of users who serve to fill large groups.
fn strangers(run: &Run, count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{}-stranger-{number}", run.user_prefix)).collect()
}

/// Creates a group, and returns its path.
async fn create_group(run: &Run, owner: &User, others: &[String]) -> Result<String> {
    let group: Value = run.api.post(owner, "/v1/conversations", json!({"type": "group", "memberIds": others})).await?;
    Ok(format!("/v1/conversations/{}", group["id"].as_str().context("a conversation has no id")?))
}

/// Sends `count` messages to the conversation at the path `chat`.
async fn send_many(run: &Run, sender: &User, chat: &str, count: usize) -> Result<()> {
    let path = format!("{chat}/messages");
    let send = async |number: usize| {
        let message = json!({"body": run.text.body(number as u64), "clientId": rand::random::<u64>()});
        run.api.post::<Value>(sender, &path, message).await?;
        run.progress.inc(1);
        Ok(())
    };
    stream::iter(0..count).map(Ok).try_for_each_concurrent(SENDS_AT_ONCE, send).await
}
