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

/// A page being read. `K` says where the one before it ended.
pub(in crate::service) struct Pager<K> {
    pub limit: usize,
    pub after: Option<K>,
    /// Tells the tokens of one kind of list from those of another.
    list: &'static str,
    cursor: Option<Cursor>,
}

impl Paging {
    pub(in crate::service) fn open<K: DeserializeOwned>(
        self,
        list: &'static str,
        default: i64,
        max: i64,
    ) -> Result<Pager<K>> {
        let limit = self.limit.unwrap_or(default);
        if !(1..=max).contains(&limit) {
            return Err(Error::invalid("limit", format_args!("must be 1 to {max}")));
        }
        let read = |token: String| {
            let (of, cursor, key): (String, Cursor, K) =
                serde_json::from_slice(&URL_SAFE_NO_PAD.decode(token).ok()?).ok()?;
            (of == list).then_some((cursor, key))
        };
        let token =
            self.token.map(|token| read(token).ok_or_else(|| Error::invalid("pageToken", "is not one of this list")));
        let (cursor, after) = token.transpose()?.unzip();
        Ok(Pager { limit: limit as usize, after, list, cursor })
    }
}

impl<K: Serialize> Pager<K> {
    /// How many items to read: one more than fits shows whether another page follows.
    pub fn wanted(&self) -> usize {
        self.limit + 1
    }

    pub fn page<T>(self, read_at: Cursor, mut items: Vec<T>, key: impl Fn(&T) -> K) -> Result<Page<T>> {
        let cursor = self.cursor.unwrap_or(read_at);
        let has_more = items.len() > self.limit;
        items.truncate(self.limit);
        let token = items.last().filter(|_| has_more).map(|last| serde_json::to_vec(&(self.list, cursor, key(last))));
        let next_page_token = token.transpose().map_err(Error::internal)?.map(|json| URL_SAFE_NO_PAD.encode(json));
        Ok(Page { items, next_page_token, cursor })
    }
}
