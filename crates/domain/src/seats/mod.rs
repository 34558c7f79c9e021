//! Seats: who occupies them, by lease or by reservation.

pub mod leases;
pub mod pool;
pub mod reservations;
pub mod signing_keys;

use grantbook_schema::v1::event::Kind;

use crate::Facts;

/// The events that free all that a subject has. An offline lease runs on, because its token does.
pub fn free_all(facts: &Facts<'_>, subject: &str) -> Vec<Kind> {
    let holder = pool::holder(facts.state, subject);
    let (mut draft, mut events) = (facts.after(&[]), Vec::new());
    for seat in &holder.leases {
        let released: Vec<Kind> = leases::ending(&facts.with(&draft), &seat.lease).into_iter().collect();
        facts.fold(&mut draft, &released);
        events.extend(released);
    }
    events.extend(holder.reservations.iter().filter_map(|row| row.reservation.clone()).map(Kind::SeatUnreserved));
    events
}
