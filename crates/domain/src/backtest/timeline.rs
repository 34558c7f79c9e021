//! The definitions at every instant of a backtest. Each change makes an *edition*, which shares all other rows.

use std::collections::BTreeMap;
use std::ops::Bound;

use grantbook_schema::v1::RecordedEvent;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::{RowOwner, Time};

use crate::base::Stamp;
use crate::base::rows::{Decode, Draft, Key, Rows, Stored, Visit};
use crate::evolve;

/// Streams are not ordered against each other. A writer may have had the definitions of this much earlier, or later.
pub const DOUBT_SECONDS: i64 = 5;

/// A row from an edition on, oldest first. `None` is a row that was removed.
type RowHistory = Vec<(usize, Option<Stored>)>;

pub struct Timeline {
    /// When each edition begins. The first has always been there.
    starts: Vec<Time>,
    rows: BTreeMap<Key, RowHistory>,
}

pub struct Edition<'a> {
    timeline: &'a Timeline,
    number: usize,
}

impl Timeline {
    pub fn new() -> Self {
        Self { starts: vec![Time::MIN], rows: BTreeMap::new() }
    }

    /// Makes the next edition, or with `Time::MIN` changes the first. Times must come in order.
    pub fn add(&mut self, time: Time, events: &[Kind]) {
        if time != Time::MIN {
            self.starts.push(time);
        }
        let number = self.starts.len() - 1;
        let before = self.edition(number);
        let mut draft = Draft::over(&before);
        for event in events {
            evolve::apply(&mut draft, Stamp { owner: RowOwner::STREAM, sequence: 0, time }, event);
        }
        for (key, row) in draft.into_changes() {
            let history = self.rows.entry(key).or_default();
            history.pop_if(|(since, _)| *since == number);
            history.push((number, row));
        }
    }

    pub fn edition(&self, number: usize) -> Edition<'_> {
        Edition { timeline: self, number }
    }

    /// The last edition that had begun by an instant.
    pub fn number_at(&self, time: Time) -> usize {
        self.starts.partition_point(|start| *start <= time) - 1
    }

    /// The other editions that a writer may have had at an instant, latest first.
    pub fn others_near(&self, time: Time) -> impl Iterator<Item = usize> + use<> {
        let usual = self.number_at(time);
        let first = self.number_at(time.plus_seconds(-DOUBT_SECONDS));
        let last = self.number_at(time.plus_seconds(DOUBT_SECONDS));
        (first..=last).rev().filter(move |number| *number != usual)
    }
}

impl Edition<'_> {
    fn row_in(&self, history: &RowHistory) -> Option<Stored> {
        let count = history.partition_point(|(since, _)| *since <= self.number);
        history[..count].last()?.1.clone()
    }
}

impl Rows for Edition<'_> {
    fn get(&self, key: &[u8], _decode: Decode) -> Option<Stored> {
        self.row_in(self.timeline.rows.get(key)?)
    }

    fn scan(&self, prefix: &[u8], from: &[u8], _decode: Decode, visit: Visit<'_>) {
        for (key, history) in self.timeline.rows.range::<[u8], _>((Bound::Included(from), Bound::Unbounded)) {
            if !key.starts_with(prefix) {
                return;
            }
            if let Some(row) = self.row_in(history)
                && !visit(key, row)
            {
                return;
            }
        }
    }

    fn sequence(&self) -> u64 {
        0
    }

    fn history(&self, _after: u64, _limit: usize) -> Vec<RecordedEvent> {
        Vec::new()
    }
}
