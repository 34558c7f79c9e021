//! Keeps overage in the statement where it arose, when its usage is carried to another meter.
//!
//! Say that 120 are used of 100 a month, and that becomes 200 a year. The month bills 20. The year starts with all 120
//! used, but notes that 20 of them are billed. After 100 more it is 20 past its allowance, and bills none of that again.

use grantbook_schema::v1::{Draw, LicenseStatus, UsageCarried};
use grantbook_schema::{Quantity, Time};

use super::overage;
use crate::account::adjustment::Place;
use crate::account::periods::FOR_EVER;
use crate::account::{carry_back, meters};
use crate::base::rows::tables::{LICENSES_BY_END, PERIODS};
use crate::base::rows::{Descending, Rows, RowsMut};
use crate::model::licenses::StoredLicense;

/// A period that an amendment has left behind.
struct Source {
    place: Place,
    /// What no receiver has noted yet.
    overage: Quantity,
}

/// Must come before the event's own fold, since it looks at what each period had.
pub fn note(rows: &mut dyn RowsMut, carried: &UsageCarried, now: Time) {
    let mut sources: Option<Vec<Source>> = None;
    let mut changed = Vec::new();
    for draw in &carried.used {
        let Some(license) = StoredLicense::find(rows, &draw.license) else { continue };
        let start = draw.period_start.unwrap_or(FOR_EVER);
        let mut row = meters::period_row(rows, &license, start);
        let before = row;
        if draw.quantity() > row.used() {
            let sources = sources.get_or_insert_with(|| left_behind(rows, &license));
            let receiver = Place::at(rows, &license, start);
            let taken = take_overage(sources, &receiver, draw);
            if taken > row.overage_carried_in() {
                row.overage_carried_in = Some(taken);
            }
        } else {
            let is_from_grace = !row.used_in_grace().is_zero() && carried.returned.is_some();
            if is_from_grace || license.successor_at(rows, now).has_ended(now) {
                row.overage_kept = Some(overage::of(&row, &license, overage::stored_allowance(&row, &license)));
            }
            let taken_off = row.used().minus(draw.quantity());
            row.overage_carried_in = row.overage_carried_in.map(|noted| noted.minus(taken_off));
        }
        if row != before {
            changed.push(((license.meter(), Descending(start)), row));
        }
    }
    for (key, row) in changed {
        PERIODS.put(rows, key, row);
    }
}

/// The periods of the licenses that were replaced when this one started, and whose meters nothing took over.
fn left_behind(rows: &dyn Rows, receiver: &StoredLicense) -> Vec<Source> {
    let instant = receiver.start();
    let mut ids = Vec::new();
    LICENSES_BY_END.scan(rows, instant, (), |link| {
        ids.push(link.id.clone());
        true
    });
    let mut sources = Vec::new();
    for license in StoredLicense::find_all(rows, &ids) {
        let is_replaced =
            license.feature() == receiver.feature() && license.status_at(instant) == LicenseStatus::Replaced;
        if !is_replaced || license.successor_at(rows, instant).id() != license.id() {
            continue;
        }
        let place = Place::at(rows, &license, instant);
        let row = place.row(rows);
        let own = overage::of(&row, &license, overage::stored_allowance(&row, &license));
        sources.push(Source { place, overage: own + overage::billed_elsewhere(&row) });
    }
    sources
}

/// Takes as much overage from the sources as a receiver's new usage can hold.
fn take_overage(sources: &mut [Source], receiver: &Place, used: &Draw) -> Quantity {
    let mut taken = Quantity::ZERO;
    for source in sources {
        if carry_back::can_have_taken(receiver, &source.place) {
            let share = source.overage.min(used.quantity().minus(taken));
            source.overage = source.overage.minus(share);
            taken += share;
        }
    }
    taken
}
