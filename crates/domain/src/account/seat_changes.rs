//! Folds the events of leases and reservations.

use grantbook_schema::Time;
use grantbook_schema::stored::{LeaseRow, ReservationRow, Seat};
use grantbook_schema::v1::{LeaseChanged, LeaseStatus, Reservation};

use super::account::Account;
use super::changes::BalanceChange;
use super::{draws, seat_pool};
use crate::base::rows::RowsMut;
use crate::base::{Stamp, ids};
use crate::model::licenses::StoredLicense;
use crate::model::receipts::Receipt;
use crate::model::seats;

/// A lease was taken, renewed or released.
pub fn lease_changed(rows: &mut dyn RowsMut, stamp: Stamp<'_>, changed: &LeaseChanged) {
    let lease = changed.lease();
    let Some(license) = StoredLicense::find_or_skip(rows, stamp, &lease.license) else { return };
    seats::BY_DEADLINE.update(rows, &lease.id, |row| {
        row.lease = Some(lease.clone());
        add_charge(row, changed, stamp.time);
    });
    let ordinal = ids::sequence_of(&lease.id).unwrap_or(stamp.sequence);
    let seat = Seat { ordinal, meter: license.meter(), expires_at: lease.expires_at, lease: lease.id.clone() };
    seat_pool::change(rows, &lease.subject, stamp.time, |holder| {
        holder.leases.retain(|known| known.ordinal != ordinal);
        holder.leases.push(seat);
    });
    Account::apply(rows, stamp, BalanceChange::Lease(changed));
}

/// Adds to what a lease of time has paid, which its release gives back the last of.
fn add_charge(row: &mut LeaseRow, changed: &LeaseChanged, now: Time) {
    let is_charged = !changed.drawn.is_empty() || !changed.portions.is_empty();
    if !is_charged || changed.lease().status() != LeaseStatus::Active {
        return;
    }
    let mut receipt = seats::receipt_of(row);
    receipt.append(Receipt::paid_in_full(
        changed.drawn.clone(),
        changed.portions.clone(),
        changed.budget_charges.clone(),
    ));
    row.drawn = draws::merged(receipt.draws);
    row.portions = receipt.portions;
    row.budget_charges = receipt.budget_charges;
    // A window that no request can reach any more needs nothing back.
    row.budget_charges
        .retain(|charge| charge.window_end.is_none_or(|end| now < end.plus_seconds(charge.late_seconds.into())));
}

pub fn reserved(rows: &mut dyn RowsMut, stamp: Stamp<'_>, reservation: &Reservation) {
    let Some(license) = StoredLicense::find_or_skip(rows, stamp, &reservation.license) else { return };
    let row =
        ReservationRow { reservation: Some(reservation.clone()), ordinal: stamp.sequence, meter: license.meter() };
    seat_pool::change(rows, &reservation.subject, stamp.time, |holder| holder.reservations.push(row));
}

pub fn unreserved(rows: &mut dyn RowsMut, stamp: Stamp<'_>, reservation: &Reservation) {
    let Some(license) = StoredLicense::find_or_skip(rows, stamp, &reservation.license) else { return };
    seat_pool::change(rows, &reservation.subject, stamp.time, |holder| {
        holder.reservations.retain(|row| row.meter != license.meter());
    });
}
