//! How far licenses that are not enforced may run past their totals.
//!
//! Say that two allow 5 and 20 of overage, and the first has had 3 of it. Then 10 more put 2 on the first, and 8 on the second.

use grantbook_schema::Quantity;
use smallvec::SmallVec;

use super::group::{Payment, Position};

/// Each license with the overage that it still allows. `None` is no cap.
///
/// `shared` is overage that stands on no one license, as where only the largest counts. It fills their caps in order.
pub fn rooms<'a>(
    lenient: impl Iterator<Item = &'a Position>,
    mut shared: Quantity,
) -> impl Iterator<Item = (&'a Position, Option<Quantity>)> {
    lenient.map(move |position| {
        let Some(cap) = position.license.terms().overage_max else { return (position, None) };
        let balance = position.balance;
        // Later periods have spent what this one left. More late usage would take that from them, and be their overage.
        if balance.left < balance.granted.minus(balance.used + balance.held) {
            return (position, Some(Quantity::ZERO));
        }
        let own = (balance.used + balance.held).minus(balance.granted);
        let taken = own.max(shared);
        shared = shared.minus(cap);
        (position, Some(cap.minus(taken)))
    })
}

pub fn pay<'a>(
    rooms: impl Iterator<Item = (&'a Position, Option<Quantity>)>,
    quantity: Quantity,
) -> SmallVec<[Payment<'a>; 1]> {
    let mut payments = SmallVec::new();
    let mut unpaid = quantity;
    for (position, room) in rooms {
        let share = room.map_or(unpaid, |room| unpaid.min(room));
        if !share.is_zero() {
            payments.push(Payment { position, quantity: share });
        }
        unpaid = unpaid.minus(share);
        if unpaid.is_zero() {
            break;
        }
    }
    payments
}
