//! Reads a feature's usage in the steps of a report, from the coarsest rows that are exact.
//!
//! Say a step runs from Monday 22:07 to Wednesday 03:00, by subject. Tuesday comes from its day's tally. Monday from
//! 22:15 and Wednesday come from the tallies of their hours. The quarter from 22:00 is cut, and so its events are read,
//! unless all of its usage lies on one side of 22:07.

use std::sync::Arc;

use grantbook_schema::Time;
use grantbook_schema::stored::{UsageDay, UsageQuarter};

use super::cells;
use super::changes::amount_of;
use super::history_reads::HistoryReads;
use super::labels::{self, Facet};
use super::quarters::{HOURS_PER_DAY, QUARTERS_PER_DAY, QUARTERS_PER_HOUR, Quarter, start_of_day};
use super::tallies::Tally;
use crate::base::rows::Rows;
use crate::base::rows::tables::USAGE;

/// Is shown the index of a step, a label, and an amount to add. One label can come many times in a step.
pub type Visit<'a> = &'a mut dyn FnMut(usize, &[u8], i128);

/// For each quarter of a day, the step that all its usage lies in, if rows are to answer for that quarter.
type QuarterSteps = [Option<usize>; QUARTERS_PER_DAY as usize];

/// Shows the usage between some sorted instants. The first step lies between the first two.
///
/// A label has at least the facet's part, and usage that lacks that part may be left out. With no facet all usage is
/// shown, and its labels may be empty.
pub fn read(rows: &dyn Rows, feature: &str, boundaries: &[Time], facet: Option<Facet>, visit: Visit<'_>) {
    let mut history = HistoryReads::new(rows, feature);
    for day in days_touched(rows, feature, boundaries) {
        let mut steps = place_quarters(&day, boundaries, &mut history);
        let Some(facet) = facet else {
            for stored in &day.quarters {
                if let Some(step) = steps[stored.index as usize] {
                    visit(step, &[], amount_of(stored.used()));
                }
            }
            continue;
        };
        if day.has_tallies {
            let of_day = Tally { feature, day: day.day, hour: None, facet };
            let overflowed_hours = read_tallies(rows, &day, of_day, &steps, visit);
            for stored in &day.quarters {
                let step = &mut steps[stored.index as usize];
                if step.is_some() && overflowed_hours.contains(&(stored.index / QUARTERS_PER_HOUR)) {
                    *step = None;
                    history.add(day.day, stored);
                }
            }
        }
        read_cells(&day.pending, &steps, visit);
    }
    history.run(|change| {
        let passed = boundaries.partition_point(|boundary| *boundary <= change.instant);
        if let Some(step) = step_after(boundaries, passed) {
            let label = labels::of(change.subject, change.dimensions);
            visit(step, label.as_slice(), change.amount);
        }
    });
}

fn days_touched(rows: &dyn Rows, feature: &str, boundaries: &[Time]) -> Vec<Arc<UsageDay>> {
    let mut days = Vec::new();
    let &[from, .., to] = boundaries else { return days };
    USAGE.scan(rows, feature, start_of_day(Quarter::around(from).day()), |day| {
        let is_touched = start_of_day(day.day) < to;
        if is_touched {
            days.push(day);
        }
        is_touched
    });
    days
}

/// Leaves each quarter whose usage a boundary cuts to the history.
fn place_quarters(day: &UsageDay, boundaries: &[Time], history: &mut HistoryReads<'_>) -> QuarterSteps {
    let mut steps: QuarterSteps = [None; QUARTERS_PER_DAY as usize];
    for stored in &day.quarters {
        let quarter = Quarter::in_day(day.day, stored.index);
        let start = quarter.after_millis(stored.earliest_millis);
        let end = quarter.after_millis(stored.latest_millis + 1);
        let passed = boundaries.partition_point(|boundary| *boundary <= start);
        if boundaries.get(passed).is_some_and(|next| *next < end) {
            history.add(day.day, stored);
        } else {
            steps[stored.index as usize] = step_after(boundaries, passed);
        }
    }
    steps
}

/// The step that follows so many boundaries. `None` before the first, and after the last.
fn step_after(boundaries: &[Time], passed: usize) -> Option<usize> {
    if passed == boundaries.len() { None } else { passed.checked_sub(1) }
}

/// Reads the day's own tally if that can answer, and otherwise those of its hours. Returns the hours that overflowed.
fn read_tallies(
    rows: &dyn Rows,
    day: &UsageDay,
    of_day: Tally<'_>,
    steps: &QuarterSteps,
    visit: Visit<'_>,
) -> Vec<u32> {
    let mut overflowed_hours = Vec::new();
    if let Some(step) = only_step(&day.quarters, steps) {
        let everywhere: QuarterSteps = [Some(step); QUARTERS_PER_DAY as usize];
        if of_day.read(rows, |packed| read_cells(packed, &everywhere, visit)) {
            return overflowed_hours;
        }
    }
    for (hour, in_hour) in (0..HOURS_PER_DAY).zip(steps.chunks(QUARTERS_PER_HOUR as usize)) {
        if in_hour.iter().all(Option::is_none) {
            continue;
        }
        let of_hour = Tally { hour: Some(hour), ..of_day };
        if !of_hour.read(rows, |packed| read_cells(packed, steps, visit)) {
            overflowed_hours.push(hour);
        }
    }
    overflowed_hours
}

/// The step that all of a day's usage lies in, if there is one.
fn only_step(quarters: &[UsageQuarter], steps: &QuarterSteps) -> Option<usize> {
    let first = steps[quarters.first()?.index as usize];
    if quarters.iter().all(|stored| steps[stored.index as usize] == first) { first } else { None }
}

/// The quarters of one label follow each other in a tally, and are shown as one amount where they share a step.
fn read_cells(packed: &[u8], steps: &QuarterSteps, visit: Visit<'_>) {
    let mut unread = cells::unpack(packed).peekable();
    while let Some(cell) = unread.next() {
        let Some(step) = steps[usize::from(cell.quarter)] else { continue };
        let mut amount = cell.amount;
        while let Some(same) =
            unread.next_if(|next| next.label == cell.label && steps[usize::from(next.quarter)] == Some(step))
        {
            amount += same.amount;
        }
        visit(step, cell.label, amount);
    }
}
