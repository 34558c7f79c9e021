//! Reads the usage of some quarters from the events themselves, where no row has it finely enough.

use std::collections::BTreeSet;

use grantbook_schema::stored::UsageQuarter;
use grantbook_schema::v1::RecordedEvent;

use super::changes::{self, Change};
use super::quarters::Quarter;
use crate::base::rows::Rows;
use crate::base::rows::tables::LATE_USAGE;

const EVENTS_READ_AT_ONCE: u64 = 1000;

/// The quarters are gathered first. Late usage makes their stretches of history overlap, and each event is read once.
pub struct HistoryReads<'a> {
    rows: &'a dyn Rows,
    feature: &'a str,
    quarters: BTreeSet<Quarter>,
    /// The first and the last sequence of each stretch. They come from the rows, so none goes past a read of the past.
    stretches: Vec<(u64, u64)>,
}

impl<'a> HistoryReads<'a> {
    pub fn new(rows: &'a dyn Rows, feature: &'a str) -> Self {
        Self { rows, feature, quarters: BTreeSet::new(), stretches: Vec::new() }
    }

    pub fn add(&mut self, day: i64, stored: &UsageQuarter) {
        let quarter = Quarter::in_day(day, stored.index);
        self.quarters.insert(quarter);
        if stored.first_sequence > 0 {
            self.stretches.push((stored.first_sequence, stored.last_sequence));
        }
        if stored.has_late_usage {
            for late in LATE_USAGE.all(self.rows, (self.feature, quarter.start())) {
                self.stretches.push((late.first_sequence, late.last_sequence));
            }
        }
    }

    /// Shows every change to the feature's usage in the quarters that were added.
    pub fn run(mut self, mut visit: impl FnMut(&Change<'_>)) {
        self.stretches.sort_unstable();
        let mut read_up_to: u64 = 0;
        for &(first, last) in &self.stretches {
            read_up_to = read_up_to.max(first.saturating_sub(1));
            while read_up_to < last {
                let limit = EVENTS_READ_AT_ONCE.min(last - read_up_to);
                let events = self.rows.history(read_up_to, limit as usize);
                let Some(newest) = events.last() else { return };
                // A repair can have left a gap, so that these go further than was asked.
                read_up_to = newest.sequence.min(last);
                for event in events.iter().take_while(|event| event.sequence <= last) {
                    self.visit_changes(event, &mut visit);
                }
            }
        }
    }

    fn visit_changes(&self, event: &RecordedEvent, visit: &mut impl FnMut(&Change<'_>)) {
        let Some(kind) = event.data.as_ref().and_then(|data| data.kind.as_ref()) else { return };
        for change in &changes::of(kind, event.time()) {
            if change.feature == self.feature && self.quarters.contains(&Quarter::around(change.instant)) {
                visit(change);
            }
        }
    }
}
