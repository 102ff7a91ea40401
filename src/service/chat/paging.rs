//! Pages through lists by token. A use case opens the caller's [`Paging`], reads its rows after the pager's key, and
//! has the pager turn them into a [`Page`].
//!
//! A token is JSON in base64, with three parts: the list's name, the place in the event log at which the first page was
//! read, and the sort key of the last item so far.

use crate::model::{Cursor, Error, Result};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::{Serialize, de::DeserializeOwned};
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Null on the last page.
    #[schema(required)]
    pub next_page_token: Option<String>,
    /// The moment of the first page: connect with it, and miss nothing.
    pub cursor: Cursor,
}

/// The page that a caller asks for.
pub struct Paging {
    pub limit: Option<i64>,
    pub token: Option<String>,
}

/// A page that is being read. `K` is the key by which its list is sorted.
pub(in crate::service) struct Pager<K> {
    pub limit: usize,
    /// The key of the previous page's last item, or `None` on the first page.
    pub after: Option<K>,
    /// Tells the tokens of one kind of list from those of another.
    list: &'static str,
    /// Where the event log ended when the first page was read, or `None` on the first page.
    cursor: Option<Cursor>,
}

impl Paging {
    /// Checks the caller's limit and token for the list with the name `list`.
    pub(in crate::service) fn open<K: DeserializeOwned>(
        self,
        list: &'static str,
        default_limit: i64,
        max_limit: i64,
    ) -> Result<Pager<K>> {
        let limit = self.limit.unwrap_or(default_limit);
        if !(1..=max_limit).contains(&limit) {
            return Err(Error::invalid("limit", format_args!("must be 1 to {max_limit}")));
        }
        let limit = limit as usize;

        let Some(token) = self.token else { return Ok(Pager { limit, after: None, list, cursor: None }) };
        let Some((cursor, key)) = decode_token(&token, list) else {
            return Err(Error::invalid("pageToken", "is not one of this list"));
        };
        Ok(Pager { limit, after: Some(key), list, cursor: Some(cursor) })
    }
}

impl<K: Serialize> Pager<K> {
    /// Returns one more than the limit, since the extra row shows whether another page follows.
    pub fn rows_to_read(&self) -> usize {
        self.limit + 1
    }

    /// Makes the page from the `items` that were read while the event log ended at `read_at`.
    pub fn page<T>(self, read_at: Cursor, mut items: Vec<T>, key_of: impl Fn(&T) -> K) -> Result<Page<T>> {
        let cursor = self.cursor.unwrap_or(read_at);
        let has_more = items.len() > self.limit;
        items.truncate(self.limit);

        let next_page_token = match items.last() {
            Some(last) if has_more => Some(encode_token(self.list, cursor, key_of(last))?),
            _ => None,
        };
        Ok(Page { items, next_page_token, cursor })
    }
}

fn encode_token(list: &str, cursor: Cursor, key: impl Serialize) -> Result<String> {
    let json = serde_json::to_vec(&(list, cursor, key)).map_err(Error::internal)?;
    Ok(URL_SAFE_NO_PAD.encode(json))
}

/// Returns `None` if the token is malformed, or belongs to another list.
fn decode_token<K: DeserializeOwned>(token: &str, list: &str) -> Option<(Cursor, K)> {
    let json = URL_SAFE_NO_PAD.decode(token).ok()?;
    let (named_list, cursor, key): (String, Cursor, K) = serde_json::from_slice(&json).ok()?;
    (named_list == list).then_some((cursor, key))
}
