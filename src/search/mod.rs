//! Searches for substrings in message text, which the database holds only encrypted.
//!
//! Text and query are first folded to one spelling, so that case and accents do not matter. Each message is stored with
//! a [`Signature`], a small hash of its letters, by which the database rules out most rows. The rest are decrypted and
//! checked for the real substring.

mod fold;
mod signature;
mod words;

pub use self::{
    signature::{LONG_PROBES, SearchSigner, Signature},
    words::WordList,
};

use crate::model::{Error, Result, limits};

/// A name's key is cut to this length, so that it fits into an index entry.
const NAME_KEY_BYTES: usize = 512;

/// Returns the key under which a user's name is indexed. It is folded, and has no NUL, which Postgres cannot store.
pub fn name_key(name: &str) -> String {
    let mut key = fold::fold(name).replace('\0', " ");
    key.truncate(key.floor_char_boundary(NAME_KEY_BYTES));
    key
}

/// The text that a caller searches for, in its folded form.
#[derive(Clone)]
pub struct SearchTerm(String);

impl SearchTerm {
    /// Checks the query's length. `field` names the request's parameter in the error.
    pub fn new(field: &str, query: &str) -> Result<Self> {
        if !(1..=limits::QUERY_CHARS).contains(&query.chars().count()) {
            return Err(Error::invalid(field, format_args!("must be 1 to {} characters long", limits::QUERY_CHARS)));
        }
        Ok(Self(fold::fold(query)))
    }

    /// Returns whether `text` contains the query. A query of nothing but accents folds to nothing, and is found
    /// nowhere.
    pub fn is_in(&self, text: &str) -> bool {
        !self.0.is_empty() && fold::fold(text).contains(&self.0)
    }
}
