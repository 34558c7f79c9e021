//! Folds changes of usage into rows.
//!
//! A change that is recorded on time writes only its day's row. Its subject and dimensions wait there, and reach the
//! tallies together with some hundreds of others. So the fold reads and writes no row for a subject.

use std::mem;

use grantbook_schema::stored::{UsageDay, UsageQuarter};
use grantbook_schema::v1::event::Kind;

use super::cells::{self, Cell};
use super::changes::{self, Change, amount_of, quantity_of};
use super::labels::{self, Facet};
use super::quarters::{Quarter, millis_in_quarter, start_of_day};
use super::tallies::Tally;
use crate::base::Stamp;
use crate::base::rows::RowsMut;
use crate::base::rows::tables::{LATE_USAGE, USAGE};

/// Each record that changes a day's row copies what is pending there.
const PENDING_BYTES_MAX: usize = 4096;

/// Counts whatever an event of any kind does to usage.
pub fn record(rows: &mut dyn RowsMut, stamp: Stamp<'_>, event: &Kind) {
    for change in &changes::of(event, stamp.time) {
        record_change(rows, stamp, change);
    }
}

fn record_change(rows: &mut dyn RowsMut, stamp: Stamp<'_>, change: &Change<'_>) {
    let quarter = Quarter::around(change.instant);
    let recorded_in = Quarter::around(stamp.time);
    let day = quarter.day();
    let full = USAGE.update(rows, (change.feature, start_of_day(day)), |row| {
        row.day = day;
        let stored = add_to_quarter(row, quarter, change);
        if recorded_in == quarter {
            extend_range(&mut stored.first_sequence, &mut stored.last_sequence, stamp.sequence);
        } else {
            stored.has_late_usage = true;
        }
        add_to_pending(row, quarter, change)
    });
    if recorded_in != quarter {
        LATE_USAGE.update(rows, (change.feature, quarter.start(), recorded_in.start()), |row| {
            extend_range(&mut row.first_sequence, &mut row.last_sequence, stamp.sequence);
        });
    }
    if let Some(pending) = full {
        for facet in Facet::ALL {
            add_to_tallies(rows, Tally { feature: change.feature, day, hour: None, facet }, &pending);
        }
    }
}

fn add_to_quarter<'a>(row: &'a mut UsageDay, quarter: Quarter, change: &Change<'_>) -> &'a mut UsageQuarter {
    let index = quarter.index_in_day();
    let millis = millis_in_quarter(change.instant);
    let position = match row.quarters.iter().rposition(|known| known.index == index) {
        Some(position) => position,
        None => {
            row.quarters.push(UsageQuarter { index, earliest_millis: millis, ..UsageQuarter::default() });
            row.quarters.len() - 1
        }
    };
    let stored = &mut row.quarters[position];
    stored.used = Some(quantity_of(amount_of(stored.used()) + change.amount));
    stored.earliest_millis = stored.earliest_millis.min(millis);
    stored.latest_millis = stored.latest_millis.max(millis);
    stored
}

fn extend_range(first: &mut u64, last: &mut u64, sequence: u64) {
    if *first == 0 {
        *first = sequence;
    }
    *last = sequence;
}

/// If this fills the row, it takes out all that is pending, and returns that.
fn add_to_pending(row: &mut UsageDay, quarter: Quarter, change: &Change<'_>) -> Option<Vec<u8>> {
    let label = labels::of(change.subject, change.dimensions);
    if label.is_empty() || change.amount == 0 {
        return None;
    }
    // This copies nothing, unless an earlier version of the row shares the bytes.
    let mut pending: Vec<u8> = mem::take(&mut row.pending).into();
    let cell = Cell { label: label.as_slice(), quarter: quarter.index_in_day() as u8, amount: change.amount };
    cells::append(&mut pending, cell);
    if pending.len() < PENDING_BYTES_MAX {
        row.pending = pending.into();
        return None;
    }
    row.has_tallies = true;
    Some(pending)
}

/// Adds pending cells to one facet's tally of the day, and to those of their hours.
fn add_to_tallies(rows: &mut dyn RowsMut, of_day: Tally<'_>, pending: &[u8]) {
    let mut added = Vec::new();
    for cell in cells::unpack(pending) {
        if let Some(label) = of_day.facet.part_of(cell.label) {
            added.push(Cell { label, ..cell });
        }
    }
    if added.is_empty() {
        return;
    }
    added.sort_unstable_by_key(|cell| cell.place());
    of_day.add(rows, &cells::pack(added.iter().map(|cell| Cell { quarter: 0, ..*cell })));

    // This sort is stable, so each hour's cells stay in order.
    added.sort_by_key(|cell| cell.hour());
    for in_hour in added.chunk_by(|left, right| left.hour() == right.hour()) {
        let of_hour = Tally { hour: Some(in_hour[0].hour()), ..of_day };
        of_hour.add(rows, &cells::pack(in_hour.iter().copied()));
    }
}
