//! Which of a feature's rates applies to some usage, and what that usage costs at it.

use grantbook_schema::v1::{AppliedRate, Feature, PaidWith, Rate};
use grantbook_schema::{Quantity, Time};

use super::dimensions::{self, Dimensions};

/// Of the rates that match and have started, the one with most keys, then the latest, then the first listed.
pub fn choose<'a>(paid_with: &'a PaidWith, given: &Dimensions, instant: Time) -> Option<&'a Rate> {
    let mut best: Option<&Rate> = None;
    for rate in &paid_with.rates {
        let is_better = best.is_none_or(|best| (rate.when.len(), rate.from) > (best.when.len(), best.from));
        if is_better && rate.from <= Some(instant) && dimensions::matches(&rate.when, given) {
            best = Some(rate);
        }
    }
    best
}

pub fn applied(rate: &Rate, wallet: &Feature) -> AppliedRate {
    AppliedRate { wallet: wallet.id.clone(), cost: rate.cost, per: rate.per, decimals: wallet.decimals }
}

pub fn cost_of(rate: &AppliedRate, quantity: Quantity) -> Quantity {
    if quantity.is_zero() {
        return Quantity::ZERO;
    }
    rate.cost().cost_of(quantity, rate.per(), rate.decimals)
}

/// What `more` adds to the cost of a line that has bought some at this rate already.
///
/// At 3 per 1,000 with no decimals, 1,500 cost 5. Then 500 more add 1, since 2,000 cost 6.
pub fn cost_of_more(rate: &AppliedRate, bought_before: Quantity, more: Quantity) -> Quantity {
    cost_of(rate, bought_before + more).minus(cost_of(rate, bought_before))
}

/// How much more of a feature such a line gets for some credits. `None` if it costs nothing.
pub fn more_bought_by(
    rate: &AppliedRate,
    feature: &Feature,
    bought_before: Quantity,
    credits: Quantity,
) -> Option<Quantity> {
    let in_all = cost_of(rate, bought_before) + credits;
    let bought = rate.cost().bought_by(in_all, rate.per(), feature.decimals)?;
    Some(bought.minus(bought_before).min(Quantity::largest(feature.decimals)))
}
