//! Locks something that has no row to lock, such as a user's set of devices, until the end of a transaction and on all
//! nodes. On Postgres this is an advisory lock. SQLite needs none, since its write transaction has locked everything.

use super::{Db, Dialect};
use crate::{
    crypto::hash_parts,
    model::{Result, TenantKey},
};

#[derive(Clone, Copy)]
pub struct NamedLock {
    number: i64,
    is_shared: bool,
}

impl NamedLock {
    /// Returns the lock that one transaction at a time may hold on the tenant's thing of this `kind` and `name`.
    pub fn new(kind: &str, tenant: TenantKey, name: &str) -> Self {
        // The lock's number is the first eight bytes of a hash.
        let [a, b, c, d, e, f, g, h, ..] = hash_parts([kind, &tenant.0.to_string(), name]);
        Self { number: i64::from_be_bytes([a, b, c, d, e, f, g, h]), is_shared: false }
    }

    /// Returns the form that any number of transactions may hold at once. They keep out only the plain form.
    pub fn shared(self) -> Self {
        Self { is_shared: true, ..self }
    }

    /// Returns the statement that waits for the lock and takes it, if the database needs one.
    fn statement(self, dialect: Dialect) -> Option<String> {
        let function = if self.is_shared { "pg_advisory_xact_lock_shared" } else { "pg_advisory_xact_lock" };
        (dialect == Dialect::Postgres).then(|| format!("SELECT {function}({})", self.number))
    }
}

impl Db {
    /// Opens a transaction for writing, and takes `locks` in their order, all in one round trip.
    pub(in crate::store) async fn begin_write_holding(&mut self, locks: &[NamedLock]) -> Result<()> {
        let dialect = self.dialect();
        let mut statements = vec![dialect.begin_write().to_owned()];
        statements.extend(locks.iter().filter_map(|lock| lock.statement(dialect)));
        self.begin(&statements.join("; ")).await.map(drop)
    }

    /// Takes a lock in the caller's transaction.
    pub(in crate::store) async fn take_lock(&mut self, lock: NamedLock) -> Result<()> {
        let Some(statement) = lock.statement(self.dialect()) else { return Ok(()) };
        self.script(&statement).await.map(drop)
    }
}
