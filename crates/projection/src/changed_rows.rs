//! The rows that an owner has changed in a layer. Many are cheap to copy or to pass on, since copies share the older parts.
//!
//! A writer copies a tenant's changes for each offload. Without the parts, 80,000 rows would hold it up for 10 ms.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use grantbook_domain::rows::{Changes, Key, Stored};

const SHARED_PART_ROWS: usize = 4096;
/// A layer reckons with rows of a usual size. Those above this count with their own.
const LARGE_ROW_BYTES: usize = 1024;

#[derive(Clone, Default)]
pub(crate) struct ChangedRows {
    /// Oldest first. A row in a later part stands in for the same row in an earlier one.
    older: Vec<Arc<Changes>>,
    latest: Changes,
    /// Of the large rows in each of the two, as they were when they came.
    older_large_bytes: usize,
    latest_large_bytes: usize,
}

impl ChangedRows {
    /// Newest first.
    pub fn parts(&self) -> impl DoubleEndedIterator<Item = &Changes> {
        std::iter::once(&self.latest).chain(self.older.iter().rev().map(Arc::as_ref))
    }

    /// `None` if the row has not changed, and `Some(None)` if it was removed.
    pub fn get(&self, key: &[u8]) -> Option<&Option<Stored>> {
        self.parts().find_map(|part| part.get(key))
    }

    /// Like `get`, but gives up its own reference if no copy shares it. An `insert` must follow.
    pub fn take(&mut self, key: &[u8]) -> Option<Option<Stored>> {
        match self.latest.get_mut(key) {
            Some(change) => Some(change.take()),
            None => self.older.iter().rev().find_map(|part| part.get(key)).cloned(),
        }
    }

    /// Returns whether that takes more memory, which it does unless it replaces a row in the latest part.
    pub fn insert(&mut self, key: Key, row: Option<Stored>) -> bool {
        let is_added = match self.latest.entry(key) {
            Entry::Occupied(mut entry) => {
                entry.insert(row);
                false
            }
            Entry::Vacant(entry) => {
                let bytes = entry.insert(row).as_ref().map_or(0, |row| row.size_bytes());
                if bytes > LARGE_ROW_BYTES {
                    self.latest_large_bytes += bytes;
                }
                true
            }
        };
        if self.latest.len() == SHARED_PART_ROWS {
            self.share_latest();
        }
        is_added
    }

    /// Takes in the changes that follow these, and returns how many rows that has freed.
    pub fn append(&mut self, newer: Self) -> usize {
        if !newer.older.is_empty() {
            self.share_latest();
            self.older.extend(newer.older);
            self.older_large_bytes += newer.older_large_bytes;
        }
        let mut replaced_rows = 0;
        for (key, row) in newer.latest {
            if !self.insert(key, row) {
                replaced_rows += 1;
            }
        }
        replaced_rows
    }

    /// Roughly the memory of the rows that are far larger than most, such as pages of counters.
    pub fn large_bytes(&self) -> usize {
        self.older_large_bytes + self.latest_large_bytes
    }

    /// The last change of each row, in the order of the keys.
    pub fn merged(&self) -> BTreeMap<&Key, &Option<Stored>> {
        self.parts().rev().flatten().collect()
    }

    fn share_latest(&mut self) {
        if !self.latest.is_empty() {
            self.older.push(Arc::new(std::mem::take(&mut self.latest)));
            self.older_large_bytes += std::mem::take(&mut self.latest_large_bytes);
        }
    }
}
