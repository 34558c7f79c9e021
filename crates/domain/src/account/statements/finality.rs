//! When a statement is final, and what has been given back since.
//!
//! A fold does not know how late usage may be. So it keeps how long after its period each refund came, and a read counts
//! those that came later than usage can.

use grantbook_schema::stored::PeriodRow;
use grantbook_schema::v1::Draw;
use grantbook_schema::{Quantity, Time};

use super::lineage::{self, Lineage};
use crate::account::held::OpenHolds;
use crate::account::meters;
use crate::account::periods::FOR_EVER;
use crate::base::rows::tables::{LATE_REFUNDS, LEASES, LEASES_BY_DEADLINE};
use crate::base::rows::{After, Rows, RowsMut};
use crate::base::{DecisionContext, Stamp};
use crate::model::licenses::StoredLicense;

/// Whether all usage from before an instant must have been reported.
pub fn is_past_late_usage(context: &DecisionContext<'_>, closes_at: Time) -> bool {
    context.now.seconds_since(closes_at) >= i64::from(context.settings.late_usage_seconds_max)
}

/// Whether a hold or a lease of time can still change the period that is stored under `start`.
pub fn is_unsettled(rows: &dyn Rows, holds: &OpenHolds, license: &StoredLicense, start: Time, now: Time) -> bool {
    // With rollover, a hold in an earlier period bears on what this one grants.
    let earliest = if license.rollover_max().is_some() { FOR_EVER } else { start };
    for total in holds.on_meter(license.meter()) {
        if (earliest..=start).contains(&total.period_start.unwrap_or(FOR_EVER)) {
            return true;
        }
    }
    let row = meters::period_row(rows, license, start);
    row.leased_until > Some(now) && has_running_lease(rows, license, start, now)
}

/// An offline lease gives nothing back, so it does not count.
fn has_running_lease(rows: &dyn Rows, license: &StoredLicense, start: Time, now: Time) -> bool {
    let mut ids = Vec::new();
    LEASES_BY_DEADLINE.scan(rows, (), After(now), |link| {
        ids.push(link.id.clone());
        true
    });
    let is_on_period = |draw: &Draw| {
        draw.period_start.unwrap_or(FOR_EVER) == start
            && StoredLicense::find(rows, &draw.license).is_some_and(|drawn_on| drawn_on.meter() == license.meter())
    };
    let mut leases = ids.iter().filter_map(|id| LEASES.get(rows, id));
    leases.any(|row| !row.lease().offline && row.drawn.iter().any(is_on_period))
}

/// Keeps those of a reversal's draws that go back to a period which may be final.
pub fn note_reversal(rows: &mut dyn RowsMut, stamp: Stamp<'_>, draws: &[Draw]) {
    let now = stamp.time;
    for draw in draws {
        let Some(license) = StoredLicense::find(rows, &draw.license) else { continue };
        let start = draw.period_start.unwrap_or(FOR_EVER);
        let lineage = Lineage::starting_with(rows, license.clone());
        let period = lineage.period_from(rows, start, now);
        let span = lineage::span_of(period, draw.period_start.unwrap_or(license.start()));
        let closes_at = lineage.closes_at(&span);
        if now < closes_at {
            continue;
        }
        let holds = OpenHolds::load(rows, license.feature(), now);
        if is_unsettled(rows, &holds, lineage.holder_in(&span, now), start, now) {
            continue;
        }
        LATE_REFUNDS.update(rows, (license.meter(), start, stamp.sequence), |refund| {
            refund.seconds_late = now.seconds_since(closes_at);
            refund.quantity = Some(refund.quantity() + draw.quantity());
        });
    }
}

/// What has been given back to a period while it was final.
pub fn adjusted(context: &DecisionContext<'_>, meter: u64, row: &PeriodRow) -> Quantity {
    let mut adjusted = Quantity::ZERO;
    if row.drawn.is_none() {
        return adjusted;
    }
    for refund in LATE_REFUNDS.all(context.rows, (meter, row.start())) {
        if refund.seconds_late >= i64::from(context.settings.late_usage_seconds_max) {
            adjusted += refund.quantity();
        }
    }
    adjusted
}

#[cfg(test)]
mod tests;
