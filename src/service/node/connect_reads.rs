//! Answers many callers' reads with the queries of one. After an outage, thousands of sockets ask the same at once.

use super::shares::{GATHERED, Shares};
use crate::{
    log::{Replayed, ShortReplay, replay_together},
    model::{Badge, Cursor, Error, Result, TenantKey, UserId, state::Account},
    store::{Db, Store},
};
use foldhash::HashMap;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use std::{collections::VecDeque, sync::Arc};
use tokio::sync::{Semaphore, oneshot};

const READS_AT_ONCE: usize = 2;

/// All that connecting reads for one user.
pub struct ConnectReads {
    pub accounts: Gathered<UserId, Account>,
    pub replays: Gathered<ShortReplay, Replayed>,
    /// With the cursor of that very state.
    pub badges: Gathered<UserId, (Cursor, Vec<Badge>)>,
}

impl ConnectReads {
    pub fn new(tenant: TenantKey, store: &Store, reads: &Arc<Shares>) -> Self {
        let source = || Source { tenant, store: store.clone(), reads: reads.clone() };
        Self {
            accounts: Gathered::new(source(), |mut db, tenant, users| {
                Box::pin(async move {
                    let found: HashMap<_, _> = db.accounts(tenant, &users).await?.into_iter().collect();
                    Ok(users.iter().map(|user| found.get(user).cloned().unwrap_or_default()).collect())
                })
            }),
            replays: Gathered::new(source(), |db, tenant, asked| {
                Box::pin(async move { replay_together(&mut db.snapshot(tenant).await?, tenant, &asked).await })
            }),
            badges: Gathered::new(source(), |mut db, tenant, users| {
                Box::pin(async move {
                    let (cursor, badges) = db.badges(tenant, &users).await?;
                    Ok(badges.into_iter().map(|badges| (cursor, badges)).collect())
                })
            }),
        }
    }
}

struct Source {
    tenant: TenantKey,
    store: Store,
    reads: Arc<Shares>,
}

/// Gives an answer for each question, in their order.
type Read<Q, A> = fn(Db, TenantKey, Vec<Q>) -> BoxFuture<'static, Result<Vec<A>>>;

pub struct Gathered<Q, A>(Arc<Shared<Q, A>>);

struct Shared<Q, A> {
    source: Source,
    read: Read<Q, A>,
    waiting: Mutex<VecDeque<(Q, oneshot::Sender<Result<A>>)>>,
    turns: Semaphore,
}

impl<Q: Send + 'static, A: Send + 'static> Gathered<Q, A> {
    fn new(source: Source, read: Read<Q, A>) -> Self {
        Self(Arc::new(Shared { source, read, waiting: Mutex::default(), turns: Semaphore::new(READS_AT_ONCE) }))
    }

    /// The reading begins after this call. The caller must hold a turn, which is what bounds those who wait.
    pub async fn ask(&self, question: Q) -> Result<A> {
        let (sender, answer) = oneshot::channel();
        self.0.waiting.lock().push_back((question, sender));
        // In a task, so that a caller who hangs up takes no one else's answer along.
        tokio::spawn(self.0.clone().serve());
        answer.await.map_err(Error::internal)?
    }
}

impl<Q, A> Shared<Q, A> {
    async fn serve(self: Arc<Self>) {
        let _turn = self.turns.acquire().await;
        if self.waiting.lock().is_empty() {
            return;
        }
        let Source { tenant, store, reads } = &self.source;
        let turn = reads.take_for_many().await;
        let db = async { Ok::<_, Error>(store.reader().await?.holding(turn?)) }.await;
        let (questions, senders): (Vec<_>, Vec<_>) = {
            let mut waiting = self.waiting.lock();
            std::iter::from_fn(|| waiting.pop_front()).take(GATHERED).unzip()
        };
        if questions.is_empty() {
            return;
        }
        match async { (self.read)(db?, *tenant, questions).await }.await {
            Ok(answers) => senders.into_iter().zip(answers).for_each(|(sender, answer)| _ = sender.send(Ok(answer))),
            Err(error) => senders.into_iter().for_each(|sender| _ = sender.send(Err(error.clone()))),
        }
    }
}
