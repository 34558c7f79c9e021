//! How much of a period's usage is billed as overage.
//!
//! It is what is used past the allowance, as in a balance, except where a change of terms would invent it, lose it or
//! bill it twice:
//!
//! | 120 are used of | And that becomes | Overage |
//! |---|---|---|
//! | 100, not enforced | 300 | 0 |
//! | 100, not enforced | 100 or 50, enforced | 20 |
//! | 300, not enforced | 100, not enforced | 20 |
//! | 300, enforced | 100, enforced or not | 0 |
//! | 100 a month, not enforced | 110 a year | 20 in the month, and 0 in the year |

use grantbook_schema::Quantity;
use grantbook_schema::stored::PeriodRow;

use crate::model::licenses::StoredLicense;

pub fn is_allowed_by(license: &StoredLicense) -> bool {
    license.limit().is_some() && !license.terms().enforce()
}

/// Of a period by itself. `license` is the last to have had it.
pub fn of(row: &PeriodRow, license: &StoredLicense, granted: Quantity) -> Quantity {
    let excess = if license.limit().is_some() { counted(row).minus(granted) } else { Quantity::ZERO };
    share_of(row, license, excess)
}

/// The same, where several periods together are past an allowance by `excess`.
pub fn share_of(row: &PeriodRow, license: &StoredLicense, excess: Quantity) -> Quantity {
    excess.min(most(row, license)).max(row.overage_kept())
}

/// What is used of a period, without what another statement has as overage.
pub fn counted(row: &PeriodRow) -> Quantity {
    row.used().minus(billed_elsewhere(row))
}

/// The part of what was carried to a period that is overage where it came from.
pub fn billed_elsewhere(row: &PeriodRow) -> Quantity {
    row.overage_carried_in().min(row.used().minus(row.drawn()))
}

/// A period's quantity with the rollover that its row has. A fold can work out no other.
pub fn stored_allowance(row: &PeriodRow, license: &StoredLicense) -> Quantity {
    license.terms().quantity() + row.rolled_over().min(license.rollover_max().unwrap_or_default())
}

fn most(row: &PeriodRow, license: &StoredLicense) -> Quantity {
    if !is_allowed_by(license) {
        return row.overage_incurred();
    }
    match license.terms().overage_max {
        Some(cap) => row.drawn_unenforced().min(cap.max(row.overage_incurred())),
        None => row.drawn_unenforced(),
    }
}

#[cfg(test)]
mod tests;
