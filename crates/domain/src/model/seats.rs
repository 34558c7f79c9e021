//! Leases and reservations as they stand. Both pass to the license that replaces their own.

use grantbook_schema::Time;
use grantbook_schema::stored::{LeaseRow, ReservationRow};
use grantbook_schema::v1::{Lease, LeaseStatus, Problem, Reservation};

use super::licenses::StoredLicense;
use super::receipts::Receipt;
use crate::base::DecisionContext;
use crate::base::calendar::earliest;
use crate::base::problems::not_found;
use crate::base::rows::DeadlineIndex;
use crate::base::rows::tables::{LEASES, LEASES_BY_DEADLINE, RESERVATIONS};

pub(crate) const BY_DEADLINE: DeadlineIndex<LeaseRow> =
    DeadlineIndex { table: LEASES, index: LEASES_BY_DEADLINE, id_of: |row| &row.lease().id, deadline_of };

/// The lease's own. The end of its license can only come sooner.
fn deadline_of(row: &LeaseRow) -> Option<Time> {
    let lease = row.lease.as_ref()?;
    if lease.status() == LeaseStatus::Active { lease.expires_at } else { None }
}

pub fn get_lease_or_not_found(context: &DecisionContext<'_>, id: &str) -> Result<Lease, Problem> {
    let row = LEASES.get_or_not_found(context.rows, "lease", id)?;
    Ok(view_lease(context, &row))
}

/// All that a lease of time has been charged.
pub fn receipt_of(row: &LeaseRow) -> Receipt {
    Receipt::paid_in_full(row.drawn.clone(), row.portions.clone(), row.budget_charges.clone())
}

/// A lease is over at its deadline, or when the last license to have its meter is.
pub fn view_lease(context: &DecisionContext<'_>, row: &LeaseRow) -> Lease {
    let mut lease = row.lease().clone();
    if lease.status() != LeaseStatus::Active {
        return lease;
    }
    let Some(license) = StoredLicense::find(context.rows, &lease.license) else { return lease };
    let last_license = license.successor_at(context.rows, Time::MAX);
    lease.expires_at = earliest(lease.expires_at, last_license.end());
    let current_license = license.successor_at(context.rows, context.now.min(lease.expires_at()));
    lease.license = current_license.id().to_owned();
    if lease.expires_at() <= context.now {
        lease.set_status(LeaseStatus::Expired);
    }
    lease
}

pub fn get_reservation_or_not_found(
    context: &DecisionContext<'_>,
    license: &StoredLicense,
    subject: &str,
) -> Result<Reservation, Problem> {
    match RESERVATIONS.get(context.rows, (license.meter(), subject)) {
        Some(row) => Ok(view_reservation(license, &row)),
        None => Err(not_found("reservation for", subject)),
    }
}

pub fn view_reservation(license: &StoredLicense, row: &ReservationRow) -> Reservation {
    Reservation { license: license.id().to_owned(), ..row.reservation().clone() }
}
