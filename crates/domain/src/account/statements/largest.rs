//! Statements under `combine: max`, where what all licenses have used counts against the largest.
//!
//! With 30 used of 50 and 80 of 100, the statements grant 0 and 100, and have an overage of 10 between them.
//!
//! That takes periods which start and end together. Otherwise usage in the longer one would change the shorter one's
//! statement after it became final. So then each has the overage that its consumptions were answered with.

use std::collections::{BTreeMap, BTreeSet};

use grantbook_schema::stored::PeriodRow;
use grantbook_schema::{Quantity, Time};

use super::overage;
use crate::account::group::Position;
use crate::account::held::OpenHolds;
use crate::account::{listings, meters, periods};
use crate::base::DecisionContext;
use crate::base::rows::Rows;
use crate::model::licenses::StoredLicense;
use crate::model::plans::Plans;

/// The licenses that count at an instant.
pub struct Rivals {
    pub instant: Time,
    /// The meters of all but the largest.
    smaller: BTreeSet<u64>,
    /// By meter. Empty unless their periods start and end together.
    overages: BTreeMap<u64, Quantity>,
}

impl Rivals {
    pub fn at(context: &DecisionContext<'_>, feature: &str, plans: &Plans, holds: &OpenHolds, instant: Time) -> Self {
        let rows = context.rows;
        let then = DecisionContext { now: instant, ..*context };
        let mut positions = Vec::new();
        for license in listings::in_force(&then, feature) {
            let balance = meters::balance_at(rows, plans, &license, instant, holds);
            positions.push(Position { license, balance, is_used_up: false });
        }
        let mut rivals = Self { instant, smaller: BTreeSet::new(), overages: BTreeMap::new() };
        let Some(largest) = positions.iter().min_by_key(|position| position.size_key()) else { return rivals };
        rivals.smaller.extend(positions.iter().map(|position| position.license.meter()));
        rivals.smaller.remove(&largest.license.meter());
        let bounds = bounds_of(rows, largest);
        if positions.iter().all(|position| bounds_of(rows, position) == bounds) {
            rivals.overages = share_overage(rows, &positions, largest);
        }
        rivals
    }

    pub fn has_larger_than(&self, license: &StoredLicense) -> bool {
        self.smaller.contains(&license.meter())
    }

    /// `granted` is what the license would grant by itself.
    pub fn overage_of(&self, row: &PeriodRow, license: &StoredLicense, granted: Quantity) -> Quantity {
        match self.overages.get(&license.meter()) {
            Some(share) => *share,
            None => overage::of(row, license, granted).max(row.overage_incurred()),
        }
    }
}

/// The start of a license's period, and the end of that or of its last successor.
fn bounds_of(rows: &dyn Rows, position: &Position) -> (Time, Time) {
    let period = position.balance.period;
    let last_end = position.license.successor_at(rows, Time::MAX).end().unwrap_or(Time::MAX);
    (periods::start_of(period), period.map_or(last_end, |period| period.end.min(last_end)))
}

/// Gives what all are past the largest to those that allow overage, in spending order.
fn share_overage(rows: &dyn Rows, positions: &[Position], largest: &Position) -> BTreeMap<u64, Quantity> {
    let row_of =
        |position: &Position| meters::period_row(rows, &position.license, periods::start_of(position.balance.period));
    let used: Quantity = positions.iter().map(|position| overage::counted(&row_of(position))).sum();
    let mut excess =
        if largest.license.limit().is_some() { used.minus(largest.balance.granted) } else { Quantity::ZERO };
    let mut overages = BTreeMap::new();
    for position in positions {
        let share = overage::share_of(&row_of(position), &position.license, excess);
        excess = excess.minus(share);
        overages.insert(position.license.meter(), share);
    }
    overages
}

#[cfg(test)]
mod tests;
