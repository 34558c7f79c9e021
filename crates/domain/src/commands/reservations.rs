//! Reservations: seats that are kept for a subject, and so are out of the floating pool.

use grantbook_schema::Quantity;
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;

use super::leases;
use crate::account::seat_pool::{self, SubjectSeats};
use crate::account::{Account, Quote, thresholds};
use crate::base::problems::invalid;
use crate::base::{Decided, DecisionContext};
use crate::model::licenses::StoredLicense;
use crate::model::{entitlements, features, seats, subjects};

pub fn reserve(context: &DecisionContext<'_>, request: &ReserveRequest) -> Result<Decided, Problem> {
    let subject = &request.subject;
    let license = StoredLicense::get_or_not_found(context, &request.license)?;
    let feature = features::get_or_unknown(context, license.feature())?;
    if feature.kind() != FeatureKind::Seats {
        return Err(invalid(format!("license {:?} is not for seats, so it takes no reservation", license.id())));
    }
    if license.has_ended(context.now) {
        let status = license.status_at(context.now).name();
        return Err(Code::Expired.because(format!("license {:?} is {status}; reserve on another", license.id())));
    }
    if let Ok(existing) = seats::get_reservation_or_not_found(context, &license, subject) {
        return Ok(Decided::unchanged(existing));
    }
    check_serves(context, &license, subject)?;

    // A subject with a lease only turns its own seat into a reserved one.
    let has_lease = SubjectSeats::of(context.rows, subject).running_lease_on(&license, context.now).is_some();
    let keeps_its_seat = has_lease && seat_pool::has_room_for(context.rows, &license, subject, context.now);
    let account = Account::load_in_force(context, &feature)?;
    let quote = account.quote_all()?;
    if is_full(context, &feature, &quote, &license) && !keeps_its_seat {
        let detail = "every seat of the license is reserved or leased; free one, or grant more";
        return Err(Code::NoSeatAvailable.because(detail));
    }
    let reservation =
        Reservation { license: request.license.clone(), subject: subject.clone(), reserved_at: Some(context.now) };
    let mut events = vec![Kind::SeatReserved(reservation.clone())];
    if !has_lease && quote.licenses().counted().any(|candidate| candidate.license.id() == license.id()) {
        events.extend(thresholds::passed(context, &quote, Quantity::whole(1)));
    }
    Ok(Decided::new(events, reservation))
}

fn check_serves(context: &DecisionContext<'_>, license: &StoredLicense, subject: &str) -> Result<(), Problem> {
    let holder = license.terms().seats.unwrap_or_default().holder();
    let is_served = entitlements::serves(context, &license.license().entitlement, Some(subject));
    if is_served && subjects::kind_of(context, subject) == holder {
        return Ok(());
    }
    let holder = holder.name();
    let detail =
        format!("the license is for each {holder} that its entitlement serves, and {subject:?} is none of them");
    Err(Code::NotEntitled.because(detail))
}

fn is_full(context: &DecisionContext<'_>, feature: &Feature, quote: &Quote<'_>, license: &StoredLicense) -> bool {
    let Some(limit) = license.limit().filter(|_| license.terms().enforce()) else { return false };
    let mut in_use = seat_pool::in_use(context.rows, license, context.now);
    for loser in quote.superseded_by(license) {
        in_use += seat_pool::leases_running(context.rows, loser, context.now);
    }
    // Where only the largest license counts, the seats of all are counted against that.
    let is_counted = quote.licenses().serving().any(|candidate| candidate.license.id() == license.id());
    let is_largest_full = feature.combine() == Combine::Max && is_counted && quote.remaining() == Some(Quantity::ZERO);
    in_use >= limit || is_largest_full
}

/// A lease on a floating license joins the pool again. One on a named license ends with its reservation.
pub fn unreserve(context: &DecisionContext<'_>, request: &UnreserveRequest) -> Result<Decided, Problem> {
    let license = StoredLicense::get_or_not_found(context, &request.license)?;
    let reservation = seats::get_reservation_or_not_found(context, &license, &request.subject)?;
    let mut events = Vec::new();
    if license.is_named() {
        for seat in SubjectSeats::of(context.rows, &request.subject).leases() {
            if seat.meter == license.meter()
                && let Some(released) = leases::release_of(context, &seat.lease)
            {
                events.extend(released.events);
            }
        }
    }
    events.push(Kind::SeatUnreserved(reservation.clone()));
    Ok(Decided::new(events, reservation))
}

#[cfg(test)]
mod tests;
