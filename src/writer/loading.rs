//! Loads from the database the rows that commands will read. The chat's rules run in memory, so those rows must be
//! there before a command can be applied.

use super::host::Connection;
use crate::model::{
    Error, Result,
    state::{Needs, State},
};

/// Real commands need at most four rounds. The limit is well above that, since it is only there to stop a bug from
/// looping for ever.
const MOST_ROUNDS: usize = 16;

/// Loads rows into `state` until `find_missing` finds none missing. That takes several rounds, because one row can name
/// another: a message names its conversation, for example.
pub async fn load_wanted(
    connection: &mut impl Connection,
    state: &mut State,
    mut find_missing: impl FnMut(&State) -> Needs,
) -> Result<()> {
    let mut previously_missing = Needs::default();
    for _ in 0..MOST_ROUNDS {
        let missing = find_missing(state);
        if missing.is_empty() {
            return Ok(());
        }
        if missing == previously_missing {
            // The last round did not bring these rows, so another would not either.
            break;
        }
        previously_missing = missing.clone();
        connection.load(missing, state).await?;
    }
    Err(Error::internal("loading the rows that a command wants makes no progress"))
}
