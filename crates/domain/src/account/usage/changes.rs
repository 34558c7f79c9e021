//! What an event does to usage. The fold and the reads of history both go by this, and so cannot disagree.

use std::collections::BTreeMap;

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Consumed, Draw, LeaseChanged, Portion, Reversed};
use grantbook_schema::{Quantity, Time};
use smallvec::{SmallVec, smallvec};

/// Something that is added to one feature's usage, or taken from it.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    pub feature: &'a str,
    /// When the usage occurred. A reversal takes it from that same instant.
    pub instant: Time,
    pub subject: Option<&'a str>,
    pub dimensions: &'a BTreeMap<String, String>,
    /// In millionths, and below 0 for what is given back.
    pub amount: i128,
}

/// That of the event's own feature, and then those of the wallet that paid.
pub type Changes<'a> = SmallVec<[Change<'a>; 2]>;

const CHARGED: i128 = 1;
const GIVEN_BACK: i128 = -1;

/// A quantity in millionths.
pub fn amount_of(quantity: Quantity) -> i128 {
    quantity.in_micros() as i128
}

/// A sum is below 0 only where a repair has lost a consumption and kept its reversal. That reads as 0.
pub fn quantity_of(amount: i128) -> Quantity {
    Quantity::from_micros(amount.max(0) as u128)
}

/// Most events have none.
pub fn of(event: &Kind, recorded_at: Time) -> Changes<'_> {
    match event {
        Kind::Consumed(consumed) => of_consumed(consumed, recorded_at),
        Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => of_reversed(reversed),
        Kind::LeaseTaken(changed) | Kind::LeaseRenewed(changed) => of_lease(changed, &changed.drawn, CHARGED),
        Kind::LeaseReleased(changed) => of_lease(changed, &changed.returned, GIVEN_BACK),
        _ => Changes::new(),
    }
}

fn of_consumed(consumed: &Consumed, recorded_at: Time) -> Changes<'_> {
    let own = Change {
        feature: &consumed.feature,
        instant: consumed.occurred_at.unwrap_or(recorded_at),
        subject: consumed.subject.as_deref(),
        dimensions: &consumed.dimensions,
        amount: amount_of(consumed.quantity()),
    };
    with_wallet(own, &consumed.consumption().drawn, CHARGED)
}

fn of_reversed(reversed: &Reversed) -> Changes<'_> {
    let consumption = reversed.consumption();
    let own = Change {
        feature: &consumption.feature,
        instant: consumption.occurred_at(),
        subject: consumption.subject.as_deref(),
        dimensions: &consumption.dimensions,
        amount: -amount_of(consumption.quantity()),
    };
    with_wallet(own, &consumption.drawn, GIVEN_BACK)
}

/// All of a lease's time counts at its start. A lease of a seat has neither draws nor portions.
fn of_lease<'a>(changed: &'a LeaseChanged, draws: &'a [Draw], sign: i128) -> Changes<'a> {
    if draws.is_empty() && changed.portions.is_empty() {
        return Changes::new();
    }
    // A wallet's draws are in its own units, so only the portions say how many seconds it paid for.
    let seconds: Quantity = if changed.portions.is_empty() {
        draws.iter().filter(|draw| draw.wallet.is_none()).map(Draw::quantity).sum()
    } else {
        changed.portions.iter().map(Portion::quantity).sum()
    };
    let lease = changed.lease();
    let own = Change {
        feature: &lease.feature,
        instant: lease.started_at(),
        subject: Some(lease.subject.as_str()),
        dimensions: &lease.dimensions,
        amount: sign * amount_of(seconds),
    };
    with_wallet(own, draws, sign)
}

/// What a wallet paid is its usage, under the same subject and dimensions.
fn with_wallet<'a>(own: Change<'a>, draws: &'a [Draw], sign: i128) -> Changes<'a> {
    let mut changes: Changes<'a> = smallvec![own];
    for draw in draws {
        let Some(wallet) = draw.wallet.as_deref() else { continue };
        let amount = sign * amount_of(draw.quantity());
        match changes.iter_mut().find(|known| known.feature == wallet) {
            Some(known) => known.amount += amount,
            None => changes.push(Change { feature: wallet, amount, ..own }),
        }
    }
    changes
}
