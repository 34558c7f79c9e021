//! Reads how much of one license is used, held and left.

use grantbook_schema::stored::PeriodRow;
use grantbook_schema::v1::FeatureKind;
use grantbook_schema::{Quantity, Time};

use super::held::OpenHolds;
use super::periods::{self, FOR_EVER, PeriodBalance};
use super::rollover::Timeline;
use super::seat_pool;
use crate::base::calendar::Period;
use crate::base::rows::tables::PERIODS;
use crate::base::rows::{Descending, Rows};
use crate::model::licenses::StoredLicense;
use crate::model::plans::Plans;

/// The balance of a license for any kind of feature.
pub(super) fn measure(
    rows: &dyn Rows,
    plans: &Plans,
    kind: FeatureKind,
    license: &StoredLicense,
    instant: Time,
    holds: &OpenHolds,
) -> PeriodBalance {
    let used = match kind {
        FeatureKind::Metered | FeatureKind::Time => return balance_at(rows, plans, license, instant, holds),
        FeatureKind::Seats => seat_pool::in_use(rows, license, instant),
        // What keys hold is on no one license. A quote counts it against all that serve.
        FeatureKind::Allocated => Quantity::ZERO,
        FeatureKind::Switch | FeatureKind::Value | FeatureKind::Unspecified => Quantity::ZERO,
    };
    let granted = license.terms().quantity();
    PeriodBalance { granted, used, left: granted.minus(used), ..PeriodBalance::default() }
}

/// The balance of a license that is spent, in the period around an instant.
pub(super) fn balance_at(
    rows: &dyn Rows,
    plans: &Plans,
    license: &StoredLicense,
    instant: Time,
    holds: &OpenHolds,
) -> PeriodBalance {
    match Timeline::of(rows, plans, license, instant, holds) {
        Some(timeline) => timeline.balance(),
        None => balance_without_rollover(rows, license, periods::period_at(rows, license, instant), holds),
    }
}

pub(super) fn balance_without_rollover(
    rows: &dyn Rows,
    license: &StoredLicense,
    period: Option<Period>,
    holds: &OpenHolds,
) -> PeriodBalance {
    let start = periods::start_of(period);
    let granted = license.terms().quantity();
    let used = used_in(rows, license, start);
    let held = holds.in_period(license.meter(), start);
    PeriodBalance { period, granted, used, held, left: granted.minus(used + held) }
}

pub(super) fn used_in(rows: &dyn Rows, license: &StoredLicense, start: Time) -> Quantity {
    PERIODS
        .get(rows, (license.meter(), Descending(start)))
        .map_or(Quantity::ZERO, |row| periods::used_by(license, &row))
}

/// An empty row for a period that nothing has touched.
pub(super) fn period_row(rows: &dyn Rows, license: &StoredLicense, start: Time) -> PeriodRow {
    PERIODS.get(rows, (license.meter(), Descending(start))).map(|row| *row).unwrap_or_default()
}

/// What has been used of a license's meter, over all periods.
pub fn used_ever(rows: &dyn Rows, license: &StoredLicense) -> Quantity {
    PERIODS.all(rows, license.meter()).iter().map(|row| row.used()).sum()
}

/// The quantity after which a license has nothing more to give, for good. `None` if that never happens.
pub(super) fn final_limit(license: &StoredLicense) -> Option<Quantity> {
    let terms = license.terms();
    let can_run_out = terms.enforce() && terms.reset.is_none() && terms.value.is_none();
    if can_run_out { license.limit() } else { None }
}

/// Whether nothing can ever be drawn from a license again, short of a reversal.
pub(super) fn is_used_up(rows: &dyn Rows, license: &StoredLicense) -> bool {
    final_limit(license).is_some_and(|limit| !limit.is_zero() && used_in(rows, license, FOR_EVER) >= limit)
}
