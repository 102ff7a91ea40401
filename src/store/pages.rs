//! Helps a loop read all pages of a query that continues after a key. The loop asks [`Pages::due`] where to continue,
//! runs the query, and passes the result through [`Pages::turn`].

/// Tracks how far a loop has read. The first page that is not full ends the loop.
pub struct Pages<K> {
    /// The number of items on a full page.
    size: usize,
    /// Holds what [`Self::next_start`] returns next.
    next: Option<Option<K>>,
}

impl<K> Pages<K> {
    pub fn of(size: usize) -> Self {
        Self { size, next: Some(None) }
    }

    /// Returns `Some(None)` for the first page, `Some(Some(key))` for a page that continues after `key`, and `None`
    /// after the last page.
    pub fn next_start(&mut self) -> Option<Option<K>> {
        self.next.take()
    }

    /// Notes the last item's key if `page` is full, since another page may then follow. Returns `page` unchanged.
    pub fn record<T>(&mut self, page: Vec<T>, key: impl Fn(&T) -> K) -> Vec<T> {
        self.next = page.get(self.size - 1).map(|last| Some(key(last)));
        page
    }
}
