//! The licenses that have had one meter, and which of them a period belongs to.

use std::ops::Range;

use grantbook_schema::Time;

use crate::account::periods;
use crate::base::calendar::Period;
use crate::base::rows::Rows;
use crate::base::spans::Spans;
use crate::model::licenses::StoredLicense;

/// Oldest first, and never empty.
pub struct Lineage(Vec<StoredLicense>);

impl Lineage {
    /// A license and its successors.
    pub fn starting_with(rows: &dyn Rows, license: StoredLicense) -> Self {
        Self(license.with_successors(rows).collect())
    }

    /// Of one or more licenses, oldest first.
    pub fn of(licenses: &[StoredLicense]) -> Self {
        Self(licenses.to_vec())
    }

    pub fn licenses(&self) -> &[StoredLicense] {
        &self.0
    }

    pub fn meter(&self) -> u64 {
        self.0[0].meter()
    }

    /// The license whose terms a stretch of time has: the last to have started in it.
    pub fn holder_in(&self, span: &Range<Time>, now: Time) -> &StoredLicense {
        let started = self.0.iter().filter(|license| license.start() < span.end && license.start() <= now);
        // Usage can outlast its license's window. An amendment that was withdrawn has ended before its start.
        let holder = started.max_by_key(|license| {
            let window = window_of(license);
            (overlaps(&window, span), window.start <= window.end)
        });
        holder.unwrap_or(&self.0[0])
    }

    /// The license that knows the meter's periods best, since only it has every change of their anchor.
    pub fn latest(&self, now: Time) -> &StoredLicense {
        self.holder_in(&(Time::MIN..Time::MAX), now)
    }

    /// The period that is stored under a start, even if a longer one has since taken it in.
    pub fn period_from(&self, rows: &dyn Rows, start: Time, now: Time) -> Option<Period> {
        let period = periods::period_at(rows, self.latest(now), start)?;
        Some(Period { start, ..period })
    }

    /// From when no more usage can occur in a stretch of time. A suspension does not count, since it can be lifted.
    pub fn closes_at(&self, span: &Range<Time>) -> Time {
        let mut closes_at = span.start;
        for license in &self.0 {
            let window = window_of(license);
            if !overlaps(&window, span) {
                continue;
            }
            let mut usable = Spans::of(window.start.max(span.start)..window.end.min(span.end));
            for lapse in license.row().pauses.iter().filter(|pause| pause.lapsed) {
                usable.remove(lapse.from()..lapse.until());
            }
            for part in usable.iter() {
                closes_at = closes_at.max(part.end);
            }
        }
        closes_at
    }
}

/// From a license's start to its end, with its grace.
pub fn window_of(license: &StoredLicense) -> Range<Time> {
    license.start()..license.end().unwrap_or(Time::MAX)
}

/// The time of a period, or all from `start` on for a license that never resets.
pub fn span_of(period: Option<Period>, start: Time) -> Range<Time> {
    start..period.map_or(Time::MAX, |period| period.end)
}

fn overlaps(left: &Range<Time>, right: &Range<Time>) -> bool {
    left.start.max(right.start) < left.end.min(right.end)
}
