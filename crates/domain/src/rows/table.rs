//! Typed access to rows, and pages of them.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;

use data_encoding::BASE64URL_NOPAD;
use grantbook_schema::Time;
use grantbook_schema::v1::{Page, Problem};
use prost::Message;

use super::{Key, Rows, RowsMut, Stored};
use crate::facts::invalid;

/// How many rows a filtered page looks at before it returns short, with a cursor.
const PAGE_ROWS_MAX: usize = 20_000;

/// Part of a key. Parts sort as their values do.
pub(crate) trait Part {
    fn write(&self, key: &mut Key);
}

impl Part for () {
    fn write(&self, _key: &mut Key) {}
}

/// Ids hold no control character, so a zero byte ends one.
impl Part for str {
    fn write(&self, key: &mut Key) {
        key.extend_from_slice(self.as_bytes());
        key.push(0);
    }
}

impl Part for String {
    fn write(&self, key: &mut Key) {
        self.as_str().write(key);
    }
}

impl Part for u64 {
    fn write(&self, key: &mut Key) {
        key.extend_from_slice(&self.to_be_bytes());
    }
}

impl Part for Time {
    fn write(&self, key: &mut Key) {
        key.extend_from_slice(&self.sortable());
    }
}

/// A time that sorts latest first.
pub(crate) struct Descending(pub Time);

impl Part for Descending {
    fn write(&self, key: &mut Key) {
        key.extend_from_slice(&self.0.sortable().map(|byte| !byte));
    }
}

impl<P: Part + ?Sized> Part for &P {
    fn write(&self, key: &mut Key) {
        (**self).write(key);
    }
}

impl<A: Part, B: Part> Part for (A, B) {
    fn write(&self, key: &mut Key) {
        self.0.write(key);
        self.1.write(key);
    }
}

impl<A: Part, B: Part, C: Part> Part for (A, B, C) {
    fn write(&self, key: &mut Key) {
        ((&self.0, &self.1), &self.2).write(key);
    }
}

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

    pub fn put(&self, rows: &mut dyn RowsMut, key: impl Part, row: R) {
        rows.put(self.key(key), Some(Arc::new(row)));
    }

    pub fn remove(&self, rows: &mut dyn RowsMut, key: impl Part) {
        rows.put(self.key(key), None);
    }

    /// Sets or removes a row among those that the partition's tenants share.
    pub fn share(&self, rows: &mut dyn RowsMut, key: impl Part, row: Option<R>) {
        rows.share(self.key(key), row.map(|row| Arc::new(row) as Stored));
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
        let (from, prefix) = (self.key((&prefix, from)), self.key(prefix));
        rows.scan(&prefix, &from, Self::decode, &mut |_, row| visit(Self::typed(row)));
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

    /// One page of the rows under a prefix, as `view` shows or hides them, and the cursor of the next.
    pub fn page<T>(
        &self,
        rows: &dyn Rows,
        prefix: impl Part,
        page: &Page,
        view: impl FnMut(Arc<R>) -> Option<T>,
    ) -> Result<(Vec<T>, Option<String>), Problem> {
        self.page_within(PAGE_ROWS_MAX, rows, prefix, page, view)
    }

    /// A page that never returns short. For rows that are hidden from the caller, whose keys no cursor may give away.
    pub fn full_page<T>(
        &self,
        rows: &dyn Rows,
        prefix: impl Part,
        page: &Page,
        view: impl FnMut(Arc<R>) -> Option<T>,
    ) -> Result<(Vec<T>, Option<String>), Problem> {
        self.page_within(usize::MAX, rows, prefix, page, view)
    }

    fn page_within<T>(
        &self,
        rows_max: usize,
        rows: &dyn Rows,
        prefix: impl Part,
        page: &Page,
        mut view: impl FnMut(Arc<R>) -> Option<T>,
    ) -> Result<(Vec<T>, Option<String>), Problem> {
        let prefix = self.key(prefix);
        let mut from = prefix.clone();
        if let Some(last) = last_key(page)? {
            from.extend(last);
            from.push(0);
        }
        let (mut items, mut last, mut next_cursor, mut seen) = (Vec::new(), Key::new(), None, 0);
        rows.scan(&prefix, &from, Self::decode, &mut |key, row| {
            let item = view(Self::typed(row));
            if (item.is_some() && items.len() == page_limit(page)) || seen == rows_max {
                next_cursor = Some(BASE64URL_NOPAD.encode(&last));
                return false;
            }
            seen += 1;
            if item.is_some() || seen == rows_max {
                last = Key::from_slice(&key[prefix.len()..]);
            }
            items.extend(item);
            true
        });
        Ok((items, next_cursor))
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

/// The most items that a page holds.
pub fn page_limit(page: &Page) -> usize {
    page.limit.unwrap_or(1) as usize
}

/// The part of a key that a cursor holds.
pub(crate) fn key_of(parts: impl Part) -> Key {
    let mut key = Key::new();
    parts.write(&mut key);
    key
}

pub(crate) fn cursor_of(parts: impl Part) -> String {
    BASE64URL_NOPAD.encode(&key_of(parts))
}

fn last_key(page: &Page) -> Result<Option<Vec<u8>>, Problem> {
    let Some(cursor) = page.cursor.as_ref().filter(|cursor| !cursor.is_empty()) else { return Ok(None) };
    let last = BASE64URL_NOPAD.decode(cursor.as_bytes()).ok().filter(|key| key.last() == Some(&0));
    last.map(Some).ok_or_else(|| invalid("cursor must be the next_cursor of an earlier page of this list"))
}

/// The ids that a page's cursor holds. Without a cursor they are empty.
pub(crate) fn ids_in<const N: usize>(page: &Page) -> Result<[String; N], Problem> {
    let last = last_key(page)?.unwrap_or_default();
    let mut ids = last.split(|byte| *byte == 0).map(|id| String::from_utf8_lossy(id).into_owned());
    Ok(std::array::from_fn(|_| ids.next().unwrap_or_default()))
}
