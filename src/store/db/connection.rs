//! Defines [`Db`], the borrowed connection on which every query of the store runs.
//!
//! A caller may be cancelled at any await. So a connection goes back to its pool only if its last statement is known
//! to have ended and no transaction is open. Otherwise it is rolled back first, or closed.

use super::{
    Dialect, Row, Sql, Store,
    connect::{Connector, DbRequest},
    failure::unreachable_error,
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
    /// Only `drop` takes the connection out.
    connection: Option<Object<Connector>>,
    store: Store,
    metrics: &'static PoolMetrics,
    in_transaction: bool,
    /// This is set while a statement runs, and stays set if the statement is abandoned or breaks the connection.
    /// An unsettled connection runs nothing more, and is closed when it is dropped.
    is_unsettled: bool,
    statement_timeout: Duration,
    /// The permits that the caller took to get this connection, such as its share of the pool. They are released when
    /// the connection is given back.
    permits: Vec<OwnedSemaphorePermit>,
}

impl Db {
    pub(super) fn new(connection: Object<Connector>, store: Store, metrics: &'static PoolMetrics) -> Self {
        metrics.in_use.inc();
        Self {
            connection: Some(connection),
            store,
            metrics,
            in_transaction: false,
            is_unsettled: false,
            statement_timeout: STATEMENT_TIMEOUT,
            permits: Vec::new(),
        }
    }

    /// Keeps a caller's permits for as long as the connection is on loan.
    pub fn holding(mut self, permits: Vec<OwnedSemaphorePermit>) -> Self {
        self.permits.extend(permits);
        self
    }

    pub(in crate::store) fn dialect(&self) -> Dialect {
        self.store.0.dialect
    }

    /// Lets statements run without a time limit. A command such as an import needs that, since its statements take
    /// as long as their data is large.
    pub(in crate::store) fn remove_statement_timeout(&mut self) {
        self.statement_timeout = Duration::MAX;
    }

    /// Closes the connection instead of giving it back.
    pub fn discard(mut self) {
        self.is_unsettled = true;
    }

    /// Returns false if it is unknown whether the last statement took effect.
    pub(in crate::store) fn is_settled(&self) -> bool {
        !self.is_unsettled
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

    /// Runs `script`, which must open a transaction, and returns the rows of its statements.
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
        let result = self.run(DbRequest::Script("ROLLBACK".into())).await;
        if result.is_err() {
            self.is_unsettled = true;
        }
        result.map(drop)
    }

    /// Runs statements that take no arguments, in one round trip.
    pub(in crate::store) async fn script(&mut self, script: &str) -> Result<Vec<Row>> {
        self.metrics.queries.inc();
        self.run(DbRequest::Script(script.into())).await
    }

    pub(in crate::store) async fn execute(&mut self, sql: Sql) -> Result<()> {
        self.rows(sql).await.map(drop)
    }

    /// Runs a query, and turns each of its rows into a value with `read`.
    pub(in crate::store) async fn all<T>(
        &mut self,
        sql: Sql,
        mut read: impl FnMut(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let rows = self.rows(sql).await?;
        rows.into_iter().map(|mut row| read(&mut row)).collect()
    }

    /// Runs a query, and reads its first row if it has one.
    pub(in crate::store) async fn optional<T>(
        &mut self,
        sql: Sql,
        read: impl FnOnce(&mut Row) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut rows = self.rows(sql).await?;
        rows.first_mut().map(read).transpose()
    }

    /// Runs a query that always has a row, and reads that row.
    pub(in crate::store) async fn one<T>(&mut self, sql: Sql, read: impl FnOnce(&mut Row) -> Result<T>) -> Result<T> {
        self.optional(sql, read).await?.ok_or_else(|| Error::internal("a query that always has a row gave none"))
    }

    pub(in crate::store) async fn rows(&mut self, sql: Sql) -> Result<Vec<Row>> {
        if sql.has_nothing_to_do() {
            return Ok(Vec::new());
        }
        self.metrics.queries.inc();
        self.run(DbRequest::Query(sql)).await
    }

    /// Runs `first`, and the `dependents` only if it returns a row. On Postgres they are all one statement, so none
    /// may rely on what another writes. On SQLite the caller must have opened a transaction.
    pub(in crate::store) async fn rows_with_dependents(
        &mut self,
        first: Sql,
        dependents: Vec<Sql>,
    ) -> Result<Vec<Row>> {
        if self.dialect() == Dialect::Postgres {
            return self.rows(first.with_dependents(dependents)).await;
        }
        let rows = self.rows(first).await?;
        if !rows.is_empty() {
            for dependent in dependents {
                self.execute(dependent).await?;
            }
        }
        Ok(rows)
    }

    /// Sends a request, and abandons it if the database goes down or the time limit passes.
    async fn run(&mut self, request: DbRequest) -> Result<Vec<Row>> {
        if self.is_unsettled {
            return Err(unreachable_error());
        }
        let Some(connection) = &mut self.connection else { return Err(unreachable_error()) };

        self.is_unsettled = true;
        let result = tokio::select! {
            biased;
            result = connection.run(request) => result,
            () = self.store.wait_for_outage() => return Err(unreachable_error()),
            () = tokio::time::sleep(self.statement_timeout) => {
                tracing::warn!("a database statement timed out");
                return Err(Code::Unavailable.because("the database did not answer in time"));
            }
        };

        match &result {
            Err(error) if error.broke_connection() => self.store.retire_open_connections(),
            _ => self.is_unsettled = false,
        }
        Ok(result?)
    }
}

impl Drop for Db {
    fn drop(&mut self) {
        self.metrics.in_use.dec();
        let Some(connection) = self.connection.take() else { return };
        if !self.is_unsettled && !self.in_transaction {
            // Dropping the connection gives it back to its pool.
            return;
        }

        match tokio::runtime::Handle::try_current() {
            // A rollback must be awaited, so a task takes the connection over.
            Ok(runtime) if !self.is_unsettled => {
                let mut cleanup = Self::new(connection, self.store.clone(), self.metrics);
                // If the task is dropped before it runs, the connection must not go back to the pool.
                cleanup.is_unsettled = true;
                runtime.spawn(async move {
                    cleanup.is_unsettled = false;
                    _ = cleanup.rollback().await;
                });
            }
            // Taking the connection out of its pool closes it for good.
            _ => drop(Object::take(connection)),
        }
    }
}
