//! One owner's rows and history, in memory.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Bound;

use grantbook_schema::v1::RecordedEvent;

use crate::base::rows::{Decode, Key, Rows, RowsMut, Stored, Visit};

#[derive(Default)]
pub struct MemoryRows {
    pub rows: BTreeMap<Key, Stored>,
    pub events: Vec<RecordedEvent>,
    /// How many events there were after each decision.
    pub decision_ends: Vec<usize>,
    /// How many sequences have no event.
    pub lost: u64,
    /// Changes to the partition's shared rows, until the ledger takes them.
    pub shared: Vec<(Key, Option<Stored>)>,
    /// How many rows have been read or written.
    pub touched: Cell<usize>,
    /// How many events have been read from the history.
    pub events_read: Cell<usize>,
}

impl MemoryRows {
    /// The same history with no rows, to replay from.
    pub fn only_history(&self) -> History<'_> {
        History(self)
    }

    fn touch(&self) {
        self.touched.set(self.touched.get() + 1);
    }
}

impl Rows for MemoryRows {
    fn get(&self, key: &[u8], _decode: Decode) -> Option<Stored> {
        self.touch();
        self.rows.get(key).cloned()
    }

    fn scan(&self, prefix: &[u8], from: &[u8], _decode: Decode, visit: Visit<'_>) {
        for (key, row) in self.rows.range::<[u8], _>((Bound::Included(from), Bound::Unbounded)) {
            self.touch();
            if !key.starts_with(prefix) || !visit(key, row.clone()) {
                return;
            }
        }
    }

    fn sequence(&self) -> u64 {
        self.events.len() as u64 + self.lost
    }

    fn history(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        let first = self.events.partition_point(|event| event.sequence <= after);
        let events: Vec<RecordedEvent> = self.events[first..].iter().take(limit).cloned().collect();
        self.events_read.set(self.events_read.get() + events.len());
        events
    }
}

impl RowsMut for MemoryRows {
    fn put(&mut self, key: Key, row: Option<Stored>) {
        self.touch();
        match row {
            Some(row) => self.rows.insert(key, row),
            None => self.rows.remove(&key),
        };
    }

    fn take(&mut self, key: &[u8], _decode: Decode) -> Option<Stored> {
        self.rows.remove(key)
    }

    fn share(&mut self, key: Key, row: Option<Stored>) {
        self.shared.push((key, row));
    }
}

pub struct History<'a>(&'a MemoryRows);

impl Rows for History<'_> {
    fn get(&self, _key: &[u8], _decode: Decode) -> Option<Stored> {
        None
    }

    fn scan(&self, _prefix: &[u8], _from: &[u8], _decode: Decode, _visit: Visit<'_>) {}

    fn sequence(&self) -> u64 {
        0
    }

    fn history(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        self.0.history(after, limit)
    }
}
