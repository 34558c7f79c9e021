//! The `from` and `to` of a filter, and the stretch of a history that was recorded between them.

use grantbook_schema::Time;
use grantbook_schema::v1::Problem;

use crate::base::problems::invalid;
use crate::base::rows::Rows;

/// It includes its start, and not its end. Either may be open.
#[derive(Clone, Copy)]
pub struct TimeRange {
    from: Option<Time>,
    to: Option<Time>,
}

impl TimeRange {
    pub fn new(from: Option<Time>, to: Option<Time>) -> Result<Self, Problem> {
        if to.is_some() && from >= to {
            return Err(invalid("from must be before to"));
        }
        Ok(Self { from, to })
    }

    pub fn is_bounded(self) -> bool {
        self.from.is_some() || self.to.is_some()
    }

    pub fn contains(self, instant: Time) -> bool {
        self.overlaps(instant, instant)
    }

    /// Whether it has any instant from `earliest` to `latest`, which are both included.
    pub fn overlaps(self, earliest: Time, latest: Time) -> bool {
        self.from.is_none_or(|from| from <= latest) && self.to.is_none_or(|to| earliest < to)
    }

    /// The sequence that the events recorded in it follow.
    pub fn sequence_before(self, rows: &dyn Rows) -> u64 {
        match self.from {
            Some(from) => last_sequence_before(rows, from),
            None => 0,
        }
    }

    /// The sequence at which the events recorded in it end.
    pub fn last_sequence(self, rows: &dyn Rows) -> u64 {
        match self.to {
            Some(to) => last_sequence_before(rows, to),
            None => rows.sequence(),
        }
    }
}

/// A binary search, since a tenant's times never fall. Its sequences can have gaps, and can go on beyond its rows.
fn last_sequence_before(rows: &dyn Rows, instant: Time) -> u64 {
    let mut low = 0;
    let mut high = rows.sequence();
    while low < high {
        let middle = low + (high - low) / 2;
        match rows.history(middle, 1).pop() {
            Some(next) if next.time() < instant => low = next.sequence.min(high),
            _ => high = middle,
        }
    }
    low
}
