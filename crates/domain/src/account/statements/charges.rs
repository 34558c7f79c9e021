//! Notes in a period's row what a draw means for its statement. It reads and writes no other row.

use grantbook_schema::Quantity;
use grantbook_schema::stored::PeriodRow;
use grantbook_schema::v1::{Consumed, Draw, Lease, Portion};

use super::overage;
use crate::model::licenses::StoredLicense;

/// What a draw is part of.
#[derive(Clone, Copy)]
pub enum Cause<'a> {
    Consumption(&'a Consumed),
    Lease(&'a Lease),
}

/// The row's `used` includes the draw already.
pub fn charged(row: &mut PeriodRow, license: &StoredLicense, draw: &Draw, cause: Cause<'_>) {
    let quantity = draw.quantity();
    if overage::is_allowed_by(license) {
        let incurred = past_allowance(row, license).max(answered_overage(draw, cause)).min(quantity);
        row.overage_incurred = Some(row.overage_incurred() + incurred);
        row.drawn_unenforced = Some(row.drawn_unenforced() + quantity);
    }
    row.drawn = Some(row.drawn() + quantity);
    if let Cause::Lease(lease) = cause {
        row.leased_until = row.leased_until.max(lease.expires_at);
    }
}

/// Overage goes back first, whichever usage is refunded.
pub fn refunded(row: &mut PeriodRow, license: &StoredLicense, quantity: Quantity) {
    if overage::is_allowed_by(license) {
        row.drawn_unenforced = Some(row.drawn_unenforced().minus(quantity));
    }
    row.drawn = Some(row.drawn().minus(quantity));
    row.overage_incurred = row.overage_incurred.map(|incurred| incurred.minus(quantity));
    row.overage_kept = row.overage_kept.map(|kept| kept.minus(quantity));
}

/// How far the period is past its allowance, at the least.
fn past_allowance(row: &PeriodRow, license: &StoredLicense) -> Quantity {
    // A period's rollover is stored only after its first draw.
    if row.drawn.is_none() {
        return row.used().minus(license.terms().quantity() + license.rollover_max().unwrap_or_default());
    }
    row.used().minus(overage::stored_allowance(row, license))
}

/// Under `combine: max` a license can have overage within its own quantity, which only the event shows.
fn answered_overage(draw: &Draw, cause: Cause<'_>) -> Quantity {
    let Cause::Consumption(consumed) = cause else { return Quantity::ZERO };
    let consumption = consumed.consumption();
    let last_own = consumption.drawn.iter().rfind(|each| each.wallet.is_none());
    if last_own != Some(draw) {
        return Quantity::ZERO;
    }
    // Where a wallet paid, the answer has its overage too. The line's own is what follows the wallet's first portion.
    match consumed.portions.iter().position(|portion| portion.rate.is_some()) {
        None => consumption.overage(),
        Some(first_bought) => {
            let own_after = consumed.portions[first_bought..].iter().filter(|portion| portion.rate.is_none());
            own_after.map(Portion::quantity).sum::<Quantity>().min(consumption.overage())
        }
    }
}
