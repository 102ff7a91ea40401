//! Stops chosen statements of the nodes on Postgres, so that a test can show what goes on meanwhile.

use std::any::Any;

use crate::support::*;

/// While this exists, a statement that calls the SQL function `pass_gate()` waits. The function gives true.
pub struct Gate {
    _lock: Box<dyn Any>,
}

impl Gate {
    pub async fn close(app: &TestApp) -> Self {
        let function = "CREATE FUNCTION pass_gate() RETURNS boolean LANGUAGE plpgsql SET lock_timeout = 0 AS
            'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN TRUE; END'";
        app.database.execute(function).await;
        Self { _lock: app.database.hold("BEGIN; SELECT pg_advisory_xact_lock(1)").await }
    }
}

/// Counts the statements that wait for an advisory lock, such as the gate.
pub async fn count_waiting(app: &TestApp) -> i64 {
    app.database.count("pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'").await
}

pub async fn await_waiting(app: &TestApp, count: i64) {
    eventually(&format!("{count} statements wait"), async || count_waiting(app).await == count).await;
}
