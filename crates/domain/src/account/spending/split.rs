//! Splits a line's quantity among those who can pay for it.
//!
//! Say that 20 images are asked for. The feature's licenses have 2 left and allow 3 of overage. The wallet has enough
//! for 10, and allows any overage. Then they pay 2, 10, 3 and 5, in that order.

use grantbook_schema::Quantity;

/// What there is for a line, in the feature's own units. `None` is no limit.
pub struct Available {
    pub own: Option<Quantity>,
    pub wallet: Option<Quantity>,
    pub own_overage: Option<Quantity>,
    /// What the wallet buys with its balance and its overage together.
    pub wallet_with_overage: Option<Quantity>,
    /// No overage takes the line past this much in all.
    pub overage_stops_at: Option<Quantity>,
}

#[derive(Clone, Copy)]
pub struct Split {
    pub own: Quantity,
    pub wallet: Quantity,
    pub own_overage: Quantity,
    pub wallet_overage: Quantity,
    pub shortfall: Quantity,
}

impl Split {
    pub fn of(quantity: Quantity, available: &Available) -> Self {
        let own = at_most(quantity, available.own);
        let wallet = at_most(quantity.minus(own), available.wallet);
        let overage = at_most(quantity, available.overage_stops_at).minus(own + wallet);
        let own_overage = at_most(overage, available.own_overage);
        let wallet_overage = at_most(wallet + overage.minus(own_overage), available.wallet_with_overage).minus(wallet);
        let shortfall = quantity.minus(own + wallet + own_overage + wallet_overage);
        Self { own, wallet, own_overage, wallet_overage, shortfall }
    }

    /// All that the wallet buys.
    pub fn bought(&self) -> Quantity {
        self.wallet + self.wallet_overage
    }
}

pub fn at_most(quantity: Quantity, limit: Option<Quantity>) -> Quantity {
    limit.map_or(quantity, |limit| quantity.min(limit))
}

/// The tighter of two limits.
pub fn least(first: Option<Quantity>, second: Option<Quantity>) -> Option<Quantity> {
    match first {
        Some(first) => Some(at_most(first, second)),
        None => second,
    }
}

/// Two limits together.
pub fn sum(first: Option<Quantity>, second: Option<Quantity>) -> Option<Quantity> {
    Some(first? + second?)
}
