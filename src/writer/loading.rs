//! Loads from the database the rows that some commands need before they can be decided.

use super::host::Connection;
use crate::model::{
    Error, Result,
    state::{Needs, State},
};

/// No command needs more than four rounds. This ends a loop that never settles.
const MOST_ROUNDS: usize = 16;

/// Loads what `needs` asks for until it asks for nothing more. It takes rounds, because one row may name another.
pub async fn load_wanted(
    connection: &mut impl Connection,
    state: &mut State,
    mut needs: impl FnMut(&State) -> Needs,
) -> Result<()> {
    let mut previous = Needs::default();
    for _ in 0..MOST_ROUNDS {
        let missing = needs(state);
        if missing.is_empty() {
            return Ok(());
        }
        if missing == previous {
            break;
        }
        previous = missing.clone();
        connection.load(missing, state).await?;
    }
    Err(Error::internal("loading the rows that a command wants makes no progress"))
}
