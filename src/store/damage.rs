//! Lets background work skip a row that it cannot read, so that one damaged row does not hold up all others.

use crate::{
    metrics::METRICS,
    model::{Code, Result},
};
use std::fmt::Display;

/// Returns `None` if `outcome` failed on its data, and logs and counts that as a damaged `kind` of row. A failure that
/// may be temporary, such as a lost connection, is still returned as an error.
pub fn unless_damaged<T>(kind: &str, id: impl Display, outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.code == Code::Internal => {
            tracing::error!(%id, "skipped a damaged {kind}");
            METRICS.damaged_rows.inc();
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}
