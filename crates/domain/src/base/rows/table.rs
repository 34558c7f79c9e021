//! Typed access to rows, and pages of them.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;

use data_encoding::BASE64URL_NOPAD;
use grantbook_schema::v1::{Page, Problem};
use prost::Message;

use super::keys::{Key, Part, key_in};
use super::storage::{Rows, RowsMut, Stored};
use crate::base::paging::{Paged, page_limit};
use crate::base::problems::not_found;

/// How many rows a filtered page looks at before it returns short, with a cursor.
pub(super) const PAGE_ROWS_MAX: usize = 20_000;

pub(crate) struct Table<R> {
    tag: u8,
    row: PhantomData<fn() -> R>,
}

impl<R: Message + Default + Clone + 'static> Table<R> {
    pub(super) const fn new(tag: u8) -> Self {
        Self { tag, row: PhantomData }
    }

    pub fn get(&self, rows: &dyn Rows, key: impl Part) -> Option<Arc<R>> {
        rows.get(&self.key(key), Self::decode).map(Self::typed)
    }

    /// The row that a path names. `kind` is what the refusal calls it.
    pub fn get_or_not_found(&self, rows: &dyn Rows, kind: &str, id: &str) -> Result<Arc<R>, Problem> {
        self.get(rows, id).ok_or_else(|| not_found(kind, id))
    }

    pub fn put(&self, rows: &mut dyn RowsMut, key: impl Part, row: R) {
        rows.put(self.key(key), Some(Arc::new(row)));
    }

    pub fn remove(&self, rows: &mut dyn RowsMut, key: impl Part) {
        rows.put(self.key(key), None);
    }

    /// Sets a row among those that the partition's tenants share.
    pub fn share(&self, rows: &mut dyn RowsMut, key: impl Part, row: R) {
        rows.share(self.key(key), Some(Arc::new(row)));
    }

    /// Removes a row from those that the partition's tenants share.
    pub fn unshare(&self, rows: &mut dyn RowsMut, key: impl Part) {
        rows.share(self.key(key), None);
    }

    /// Changes a row, starting from an empty one if there is none.
    pub fn update<T>(&self, rows: &mut dyn RowsMut, key: impl Part, change: impl FnOnce(&mut R) -> T) -> T {
        let key = self.key(key);
        let mut row = rows.take(&key, Self::decode).map(Self::typed).unwrap_or_default();
        let result = change(Arc::make_mut(&mut row));
        rows.put(key, Some(row));
        result
    }

    /// Visits the rows under a prefix, from the one whose key goes on with `from`, until `visit` returns false.
    pub fn scan(&self, rows: &dyn Rows, prefix: impl Part, from: impl Part, mut visit: impl FnMut(Arc<R>) -> bool) {
        let from = self.key((&prefix, from));
        let prefix = self.key(prefix);
        rows.scan(&prefix, &from, Self::decode, &mut |_, row| visit(Self::typed(row)));
    }

    /// Visits the keys of all rows, without their table, from one such key on, until `visit` returns false.
    pub fn scan_keys(&self, rows: &dyn Rows, from: &[u8], mut visit: impl FnMut(&[u8]) -> bool) {
        let prefix = self.key(());
        let mut first = prefix.clone();
        first.extend_from_slice(from);
        rows.scan(&prefix, &first, Self::decode, &mut |key, _| visit(&key[prefix.len()..]));
    }

    /// Every row under a prefix.
    pub fn all(&self, rows: &dyn Rows, prefix: impl Part) -> Vec<Arc<R>> {
        let mut all = Vec::new();
        self.scan(rows, prefix, (), |row| {
            all.push(row);
            true
        });
        all
    }

    /// How many rows there are under a prefix, counting no further than `max`.
    pub fn count(&self, rows: &dyn Rows, prefix: impl Part, max: usize) -> usize {
        let mut count = 0;
        self.scan(rows, prefix, (), |_| {
            count += 1;
            count < max
        });
        count.min(max)
    }

    pub fn has_any(&self, rows: &dyn Rows, prefix: impl Part) -> bool {
        self.count(rows, prefix, 1) == 1
    }

    /// Removes the first `max` rows under a prefix.
    pub fn clear(&self, rows: &mut dyn RowsMut, prefix: impl Part, max: usize) {
        let prefix = self.key(prefix);
        let mut keys = Vec::new();
        rows.scan(&prefix, &prefix, Self::decode, &mut |key, _| {
            keys.push(Key::from_slice(key));
            keys.len() < max
        });
        for key in keys.into_iter().take(max) {
            rows.put(key, None);
        }
    }

    /// The first thing that `pick` makes of a row under a prefix.
    pub fn find<T>(&self, rows: &dyn Rows, prefix: impl Part, mut pick: impl FnMut(Arc<R>) -> Option<T>) -> Option<T> {
        let mut found = None;
        self.scan(rows, prefix, (), |row| {
            found = pick(row);
            found.is_none()
        });
        found
    }

    /// One page of the rows under a prefix, as they are.
    pub fn plain_page(&self, rows: &dyn Rows, prefix: impl Part, page: &Page) -> Result<Paged<R>, Problem> {
        self.page(rows, prefix, page, |row| Some(Arc::unwrap_or_clone(row)))
    }

    /// One page of the rows under a prefix, as `view` shows or hides them.
    pub fn page<T>(
        &self,
        rows: &dyn Rows,
        prefix: impl Part,
        page: &Page,
        view: impl FnMut(Arc<R>) -> Option<T>,
    ) -> Result<Paged<T>, Problem> {
        self.page_within(PAGE_ROWS_MAX, rows, prefix, page, view)
    }

    /// A page that never returns short. For rows that are hidden from the caller, whose keys no cursor may give away.
    pub fn full_page<T>(
        &self,
        rows: &dyn Rows,
        prefix: impl Part,
        page: &Page,
        view: impl FnMut(Arc<R>) -> Option<T>,
    ) -> Result<Paged<T>, Problem> {
        self.page_within(usize::MAX, rows, prefix, page, view)
    }

    fn page_within<T>(
        &self,
        rows_max: usize,
        rows: &dyn Rows,
        prefix: impl Part,
        page: &Page,
        mut view: impl FnMut(Arc<R>) -> Option<T>,
    ) -> Result<Paged<T>, Problem> {
        let prefix = self.key(prefix);
        let mut from = prefix.clone();
        if let Some(last_seen) = key_in(page)? {
            // The least key that sorts after it.
            from.extend(last_seen);
            from.push(0);
        }
        let mut items = Vec::new();
        let mut next_cursor = None;
        let mut last_key = Key::new();
        let mut rows_seen = 0;
        rows.scan(&prefix, &from, Self::decode, &mut |key, row| {
            let item = view(Self::typed(row));
            let overflows_page = item.is_some() && items.len() == page_limit(page);
            if overflows_page || rows_seen == rows_max {
                next_cursor = Some(BASE64URL_NOPAD.encode(&last_key));
                return false;
            }
            rows_seen += 1;
            if item.is_some() || rows_seen == rows_max {
                last_key = Key::from_slice(&key[prefix.len()..]);
            }
            if let Some(item) = item {
                items.push(item);
            }
            true
        });
        Ok(Paged { items, next_cursor })
    }

    fn key(&self, parts: impl Part) -> Key {
        let mut key = Key::new();
        key.push(self.tag);
        parts.write(&mut key);
        key
    }

    fn decode(bytes: &[u8]) -> Option<Stored> {
        Some(Arc::new(R::decode(bytes).ok()?))
    }

    fn typed(row: Stored) -> Arc<R> {
        (row as Arc<dyn Any + Send + Sync>).downcast().expect("a table holds one type of row")
    }
}
