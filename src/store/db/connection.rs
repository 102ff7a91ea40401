use super::{
    Dialect, Row, Sql, Store,
    connect::{Call, Connector},
    failure::unreachable,
    options::STATEMENT_TIMEOUT,
};
use crate::{
    crypto::Keyring,
    metrics::PoolMetrics,
    model::{Code, Error, Result},
};
use deadpool::managed::Object;
use std::time::Duration;
use tokio::sync::OwnedSemaphorePermit;

/// A connection on loan from a pool. Dropping it rolls back an open transaction.
pub struct Db {
    link: Option<Object<Connector>>,
    store: Store,
    metrics: &'static PoolMetrics,
    in_transaction: bool,
    /// Set while a statement runs, and left set if it is abandoned or breaks the connection.
    unsettled: bool,
    patience: Duration,
    turn: Vec<OwnedSemaphorePermit>,
}

impl Db {
    pub(super) fn new(link: Object<Connector>, store: Store, metrics: &'static PoolMetrics) -> Self {
        metrics.in_use.inc();
        Self {
            link: Some(link),
            store,
            metrics,
            in_transaction: false,
            unsettled: false,
            patience: STATEMENT_TIMEOUT,
            turn: Vec::new(),
        }
    }

    /// Keeps a caller's turn for as long as the connection is on loan.
    pub fn holding(mut self, turn: Vec<OwnedSemaphorePermit>) -> Self {
        self.turn.extend(turn);
        self
    }

    pub(in crate::store) fn dialect(&self) -> Dialect {
        self.store.0.dialect
    }

    /// For a command's own work, whose statements take as long as their data is large.
    pub(in crate::store) fn lift_deadline(&mut self) {
        self.patience = Duration::MAX;
    }

    /// Closes the connection instead of giving it back.
    pub fn discard(mut self) {
        self.unsettled = true;
    }

    /// False if the last statement's fate is unknown.
    pub(in crate::store) fn is_settled(&self) -> bool {
        !self.unsettled
    }

    pub(in crate::store) fn keys(&self) -> &Keyring {
        self.store.keys()
    }

    pub(in crate::store) fn large_inboxes(&self) -> &super::LargeInboxes {
        &self.store.0.large_inboxes
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Runs `script`, which must open a transaction, and gives the rows of its statements.
    pub(in crate::store) async fn begin(&mut self, script: &str) -> Result<Vec<Row>> {
        self.in_transaction = true;
        self.script(script).await
    }

    pub async fn begin_write(&mut self) -> Result<()> {
        self.begin(self.dialect().begin_write()).await.map(drop)
    }

    pub async fn commit(&mut self) -> Result<()> {
        self.script("COMMIT").await?;
        self.in_transaction = false;
        Ok(())
    }

    pub(in crate::store) async fn rollback(&mut self) -> Result<()> {
        self.in_transaction = false;
        let result = self.run(Call::Script("ROLLBACK".into())).await;
        self.unsettled |= result.is_err();
        result.map(drop)
    }

    /// Runs statements that take no arguments, in one round trip.
    pub(in crate::store) async fn script(&mut self, script: &str) -> Result<Vec<Row>> {
        self.metrics.queries.inc();
        self.run(Call::Script(script.into())).await
    }

    pub(in crate::store) async fn execute(&mut self, sql: Sql) -> Result<()> {
        self.rows(sql).await.map(drop)
    }

    pub(in crate::store) async fn all<T>(
        &mut self,
        sql: Sql,
        mut read: impl FnMut(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.rows(sql).await?.into_iter().map(|mut row| read(&mut row)).collect()
    }

    pub(in crate::store) async fn optional<T>(
        &mut self,
        sql: Sql,
        read: impl FnOnce(&mut Row) -> Result<T>,
    ) -> Result<Option<T>> {
        self.rows(sql).await?.first_mut().map(read).transpose()
    }

    pub(in crate::store) async fn one<T>(&mut self, sql: Sql, read: impl FnOnce(&mut Row) -> Result<T>) -> Result<T> {
        self.optional(sql, read).await?.ok_or_else(|| Error::internal("a query that always has a row gave none"))
    }

    pub(in crate::store) async fn rows(&mut self, sql: Sql) -> Result<Vec<Row>> {
        if sql.has_nothing_to_do() {
            return Ok(Vec::new());
        }
        self.metrics.queries.inc();
        self.run(Call::Query(sql)).await
    }

    /// Runs `first`, and the `followers` only if it gives a row. On Postgres they are all one statement, so none may
    /// depend on another. On SQLite the caller must have opened a transaction.
    pub(in crate::store) async fn rows_then(&mut self, first: Sql, followers: Vec<Sql>) -> Result<Vec<Row>> {
        if self.dialect() == Dialect::Postgres {
            return self.rows(first.followed_by(followers)).await;
        }
        let rows = self.rows(first).await?;
        if !rows.is_empty() {
            for follower in followers {
                self.execute(follower).await?;
            }
        }
        Ok(rows)
    }

    async fn run(&mut self, call: Call) -> Result<Vec<Row>> {
        let Some(link) = self.link.as_mut().filter(|_| !self.unsettled) else { return Err(unreachable()) };
        self.unsettled = true;
        let result = tokio::select! {
            biased;
            result = link.call(call) => result,
            () = self.store.goes_down() => return Err(unreachable()),
            () = tokio::time::sleep(self.patience) => {
                tracing::warn!("a database statement timed out");
                return Err(Code::Unavailable.because("the database did not answer in time"));
            }
        };
        match &result {
            Err(failure) if failure.broke_connection() => self.store.distrust_idle_connections(),
            _ => self.unsettled = false,
        }
        Ok(result?)
    }
}

impl Drop for Db {
    fn drop(&mut self) {
        self.metrics.in_use.dec();
        let Some(link) = self.link.take() else { return };
        match (self.unsettled, self.in_transaction, tokio::runtime::Handle::try_current()) {
            (false, false, _) => {}
            (false, true, Ok(runtime)) => {
                let mut heir = Self::new(link, self.store.clone(), self.metrics);
                // If the task is dropped before it runs, the connection must not go back to the pool.
                heir.unsettled = true;
                runtime.spawn(async move {
                    heir.unsettled = false;
                    _ = heir.rollback().await;
                });
            }
            _ => drop(Object::take(link)),
        }
    }
}
