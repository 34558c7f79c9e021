//! A tally is the usage of one day or one hour, added up by one facet.
//!
//! Its newest cells lie in its own row. When they fill that, they become a run, in a row of its own. A run is merged
//! with the one before it unless that is over twice as large. So a cell is rewritten only a few times, and a tally is
//! at most about twice the size of its distinct cells, however many events it has counted.
//!
//! A run that is full is never merged again. An hour's tally of subjects keeps it, and goes on. Any other tally
//! overflows: it drops all its cells, and reads turn to the day's hours, or to the hour's events.

use std::sync::Arc;

use grantbook_schema::Time;
use grantbook_schema::stored::{UsageRun, UsageTally};

use super::cells;
use super::labels::Facet;
use super::quarters::{HOURS_PER_DAY, start_of_day};
use crate::base::rows::tables::{USAGE_RUNS, USAGE_TALLIES};
use crate::base::rows::{Rows, RowsMut};

/// Every snapshot stores the tallies in use again, so their own rows are kept small.
const NEWEST_BYTES_MAX: usize = 16 * 1024;
/// It bounds the longest merge, which holds up the writer.
const RUN_BYTES_MAX: usize = 256 * 1024;

#[derive(Clone, Copy)]
pub struct Tally<'a> {
    pub feature: &'a str,
    pub day: i64,
    /// `None` for the whole day, whose cells all have the quarter 0.
    pub hour: Option<u32>,
    pub facet: Facet,
}

impl<'a> Tally<'a> {
    /// Adds a block of sorted cells.
    pub fn add(self, rows: &mut dyn RowsMut, added: &[u8]) {
        let mut row = USAGE_TALLIES.get(rows, self.key()).map(Arc::unwrap_or_clone).unwrap_or_default();
        if row.is_overflowed {
            return;
        }
        let newest = cells::merge(&row.cells, added);
        if newest.len() < NEWEST_BYTES_MAX {
            row.cells = newest.into();
        } else {
            row = self.with_run(rows, row.runs, newest);
        }
        USAGE_TALLIES.put(rows, self.key(), row);
    }

    /// Puts a run after so many others, and returns what the tally's own row then is.
    fn with_run(self, rows: &mut dyn RowsMut, mut runs: u64, mut run: Vec<u8>) -> UsageTally {
        while runs > 0
            && let Some(older) = USAGE_RUNS.get(rows, (self.key(), runs - 1))
            && older.cells.len() < RUN_BYTES_MAX
            && older.cells.len() <= 2 * run.len()
        {
            run = cells::merge(&older.cells, &run);
            runs -= 1;
            USAGE_RUNS.remove(rows, (self.key(), runs));
        }
        let keeps_full_runs = self.facet == Facet::Subject && self.hour.is_some();
        if run.len() >= RUN_BYTES_MAX && !keeps_full_runs {
            for index in 0..runs {
                USAGE_RUNS.remove(rows, (self.key(), index));
            }
            return UsageTally { is_overflowed: true, ..UsageTally::default() };
        }
        USAGE_RUNS.put(rows, (self.key(), runs), UsageRun { cells: run.into() });
        UsageTally { runs: runs + 1, ..UsageTally::default() }
    }

    /// Shows each of its blocks of cells. Returns false, having shown none, if it has overflowed.
    pub fn read(self, rows: &dyn Rows, mut visit: impl FnMut(&[u8])) -> bool {
        let Some(row) = USAGE_TALLIES.get(rows, self.key()) else { return true };
        if row.is_overflowed {
            return false;
        }
        for index in 0..row.runs {
            if let Some(run) = USAGE_RUNS.get(rows, (self.key(), index)) {
                visit(&run.cells[..]);
            }
        }
        visit(&row.cells[..]);
        true
    }

    /// The whole day comes after its hours.
    fn key(self) -> (&'a str, Time, (u64, u64)) {
        let hour = self.hour.unwrap_or(HOURS_PER_DAY);
        (self.feature, start_of_day(self.day), (u64::from(hour), self.facet as u64))
    }
}

#[cfg(test)]
mod tests;
