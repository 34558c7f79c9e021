//! A tenant's rows in a run: changes in memory over a snapshot. A row that comes and goes leaves nothing.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use grantbook_schema::v1::RecordedEvent;

use crate::base::rows::{Changes, Decode, Key, Rows, RowsMut, Stored, Visit, scan_over};

const RANGE_ROWS_MAX: usize = 256;
const RANGES_MAX: usize = 10_000;

/// All of a snapshot's rows under one prefix.
type Range = Rc<[(Key, Stored)]>;

pub struct RunRows<'a> {
    start: &'a dyn Rows,
    /// By prefix, since a scan of a snapshot goes to the disk. `None` for one that has too many rows.
    ranges: RefCell<BTreeMap<Key, Option<Range>>>,
    changes: Changes,
    pub sequence: u64,
    /// The real history is the run's own up to this sequence.
    pub shares_history_until: u64,
    /// The lines of the consumptions that are still to be reversed, by the sequences that their ids imply.
    pub consumptions: BTreeMap<u64, RecordedEvent>,
}

impl<'a> RunRows<'a> {
    pub fn over(start: &'a dyn Rows) -> Self {
        Self {
            start,
            ranges: RefCell::default(),
            changes: Changes::new(),
            sequence: start.sequence(),
            shares_history_until: u64::MAX,
            consumptions: BTreeMap::new(),
        }
    }

    /// How many rows and consumptions are in memory.
    pub fn count(&self) -> usize {
        self.changes.len() + self.consumptions.len()
    }

    fn scan_start(&self, prefix: &[u8], from: &[u8], decode: Decode, visit: Visit<'_>) {
        if self.start.sequence() == 0 {
            return;
        }
        let Some(range) = self.range_of(prefix, decode) else {
            self.start.scan(prefix, from, decode, visit);
            return;
        };
        let first = range.partition_point(|(key, _)| key.as_slice() < from);
        for (key, row) in &range[first..] {
            if !visit(key, row.clone()) {
                return;
            }
        }
    }

    fn range_of(&self, prefix: &[u8], decode: Decode) -> Option<Range> {
        if let Some(known) = self.ranges.borrow().get(prefix) {
            return known.clone();
        }
        let mut rows = Vec::new();
        self.start.scan(prefix, prefix, decode, &mut |key, row| {
            rows.push((Key::from_slice(key), row));
            rows.len() <= RANGE_ROWS_MAX
        });
        let range = if rows.len() <= RANGE_ROWS_MAX { Some(Range::from(rows)) } else { None };
        let mut ranges = self.ranges.borrow_mut();
        if ranges.len() == RANGES_MAX {
            ranges.clear();
        }
        ranges.insert(Key::from_slice(prefix), range.clone());
        range
    }
}

/// For asking whether a row is there. A change then hides it for good, so nothing reads what this makes.
fn decode_nothing(_bytes: &[u8]) -> Option<Stored> {
    Some(Arc::new(()))
}

impl Rows for RunRows<'_> {
    fn get(&self, key: &[u8], decode: Decode) -> Option<Stored> {
        match self.changes.get(key) {
            Some(change) => change.clone(),
            None => self.start.get(key, decode),
        }
    }

    fn scan(&self, prefix: &[u8], from: &[u8], decode: Decode, visit: Visit<'_>) {
        scan_over(&self.changes, prefix, from, visit, |visit| self.scan_start(prefix, from, decode, visit));
    }

    fn sequence(&self) -> u64 {
        self.sequence
    }

    fn history(&self, after: u64, limit: usize) -> Vec<RecordedEvent> {
        let kept = (after + 1..).map_while(|sequence| self.consumptions.get(&sequence));
        let kept: Vec<RecordedEvent> = kept.take(limit).cloned().collect();
        if kept.is_empty() && after < self.shares_history_until {
            return self.start.history(after, limit);
        }
        kept
    }
}

impl RowsMut for RunRows<'_> {
    fn put(&mut self, key: Key, row: Option<Stored>) {
        if row.is_none() && self.start.get(&key, decode_nothing).is_none() {
            self.changes.remove(&key);
        } else {
            self.changes.insert(key, row);
        }
    }

    fn take(&mut self, key: &[u8], decode: Decode) -> Option<Stored> {
        match self.changes.get_mut(key) {
            Some(change) => change.take(),
            None => self.start.get(key, decode),
        }
    }

    fn share(&mut self, _key: Key, _row: Option<Stored>) {}
}
