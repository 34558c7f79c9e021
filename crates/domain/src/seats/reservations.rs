//! Reservations: seats that are kept for a subject, and so are out of the floating pool.

use grantbook_schema::json::Enumeration;
use grantbook_schema::stored::ReservationRow;
use grantbook_schema::v1::{event::Kind, *};

use super::{leases, pool};
use crate::definitions::features;
use crate::facts::{invalid, not_found};
use crate::licenses::{Lot, grants, portfolio};
use crate::rows::RowsMut;
use crate::rows::tables::RESERVATIONS;
use crate::spending::survey::Survey;
use crate::spending::thresholds;
use crate::tenants::{entitlements, subjects};
use crate::{Decided, Facts, Stamp};

pub fn reserve(facts: &Facts<'_>, request: &ReserveRequest) -> Result<Decided, Problem> {
    let (lot, subject) = (grants::in_path(facts, &request.license)?, request.subject.as_str());
    let feature = features::named(facts, &lot.terms().feature)?;
    if feature.kind() != FeatureKind::Seats {
        return Err(invalid(format!("license {:?} is not for seats, so it takes no reservation", lot.id())));
    }
    if lot.end().is_some_and(|end| end <= facts.now) {
        return Err(Code::Expired.because(format!(
            "license {:?} is {}; reserve on another",
            lot.id(),
            lot.status_at(facts.now).name()
        )));
    }
    if let Ok(existing) = in_path(facts, &lot, subject) {
        return Decided::answer(existing);
    }
    let holder = lot.terms().seats.unwrap_or_default().holder();
    if !entitlements::serves(facts, &lot.license().entitlement, Some(subject))
        || subjects::kind_of(facts, subject) != holder
    {
        let detail = format!(
            "the license is for each {} that its entitlement serves, and {subject:?} is none of them",
            holder.name()
        );
        return Err(Code::NotEntitled.because(detail));
    }
    let is_seated = pool::holder(facts.state, subject)
        .leases
        .iter()
        .any(|seat| seat.meter == lot.meter() && seat.expires_at > Some(facts.now));
    let is_full =
        lot.terms().enforce() && lot.limit().is_some_and(|limit| pool::in_use(facts.state, &lot, facts.now) >= limit);
    if is_full && !(is_seated && pool::has_room_for(facts.state, &lot, subject, facts.now)) {
        return Err(
            Code::NoSeatAvailable.because("every seat of the license is reserved or leased; free one, or grant more")
        );
    }
    let reservation = Reservation {
        license: request.license.clone(),
        subject: request.subject.clone(),
        reserved_at: Some(facts.now),
    };
    let survey = Survey::of_all(facts, &feature, portfolio::in_force(facts, &feature.id));
    let is_taken = !is_seated && survey.counted().any(|one| one.lot.id() == lot.id());
    let notices = thresholds::passed(facts, &survey, grantbook_schema::Quantity::whole(is_taken.into()));
    Decided::new([vec![Kind::SeatReserved(reservation.clone())], notices].concat(), reservation)
}

pub fn reserved(state: &mut dyn RowsMut, stamp: Stamp<'_>, reservation: &Reservation) {
    let Some(lot) = Lot::find(state, &reservation.license) else { return };
    let row = ReservationRow { reservation: Some(reservation.clone()), ordinal: stamp.sequence, meter: lot.meter() };
    pool::change(state, &reservation.subject, stamp.time, |holder| holder.reservations.push(row));
}

/// A lease on a floating license joins the pool again. One on a named license ends with its reservation.
pub fn unreserve(facts: &Facts<'_>, request: &UnreserveRequest) -> Result<Decided, Problem> {
    let lot = grants::in_path(facts, &request.license)?;
    let reservation = in_path(facts, &lot, &request.subject)?;
    let holder = pool::holder(facts.state, &request.subject);
    let seats = holder.leases.iter().filter(|seat| seat.meter == lot.meter() && lot.is_named());
    let mut events: Vec<Kind> = seats.filter_map(|seat| leases::ending(facts, &seat.lease)).collect();
    events.push(Kind::SeatUnreserved(reservation.clone()));
    Decided::new(events, reservation)
}

pub fn unreserved(state: &mut dyn RowsMut, stamp: Stamp<'_>, reservation: &Reservation) {
    let Some(lot) = Lot::find(state, &reservation.license) else { return };
    pool::change(state, &reservation.subject, stamp.time, |holder| {
        holder.reservations.retain(|row| row.meter != lot.meter())
    });
}

pub fn get(facts: &Facts<'_>, request: &GetReservationRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &grants::in_path(facts, &request.license)?, &request.subject)?)
}

pub fn list(facts: &Facts<'_>, request: &ListReservationsRequest) -> Result<Decided, Problem> {
    let lot = grants::in_path(facts, &request.license)?;
    let (items, next_cursor) = RESERVATIONS.page(facts.state, lot.meter(), request.page(), |row| view(&lot, &row))?;
    Decided::answer(ReservationList { items, next_cursor })
}

/// A reservation passes to the license that replaces its own.
fn view(lot: &Lot, row: &ReservationRow) -> Option<Reservation> {
    Some(Reservation { license: lot.id().to_owned(), ..row.reservation.clone()? })
}

fn in_path(facts: &Facts<'_>, lot: &Lot, subject: &str) -> Result<Reservation, Problem> {
    let row = RESERVATIONS.get(facts.state, (lot.meter(), subject));
    row.and_then(|row| view(lot, &row)).ok_or_else(|| not_found("reservation for", subject))
}
