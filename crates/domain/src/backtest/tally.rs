//! Adds up one side of a backtest: what happened, or what would have.

use std::collections::BTreeMap;

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Code, Consumed, Draw, Event, LeaseChanged, Reversed};
use grantbook_schema::{Quantity, Time};

use super::hindsight::Hindsight;
use super::state::kinds;
use crate::base::ids;

#[derive(Default)]
pub struct Tally {
    /// By code and feature.
    pub refusals: BTreeMap<(Code, String), Refusals>,
    pub features: BTreeMap<String, Spent>,
    /// What was bought on overage by the consumptions that are going to be reversed, by sequence and line.
    overage_left: BTreeMap<(u64, u32), Quantity>,
}

#[derive(Clone, Copy, Default)]
pub struct Refusals {
    pub count: u64,
    pub first_at: Option<Time>,
}

#[derive(Clone, Copy, Default)]
pub struct Spent {
    pub used: Quantity,
    /// As statements have it.
    pub overage: Quantity,
    pub bought_on_overage: Quantity,
    pub credits: Quantity,
    pub shortfall: Quantity,
}

/// Adds an amount to a total, or takes it away.
type Operator = fn(Quantity, Quantity) -> Quantity;

impl Refusals {
    pub fn add(&mut self, more: Self) {
        self.count += more.count;
        self.first_at = self.first_at.into_iter().chain(more.first_at).min();
    }

    pub fn one_at(time: Time) -> Self {
        Self { count: 1, first_at: Some(time) }
    }
}

impl Tally {
    pub fn add_refusal(&mut self, time: Time, code: Code, feature: &str) {
        self.refusals.entry((code, feature.to_owned())).or_default().add(Refusals::one_at(time));
    }

    pub fn add_overage(&mut self, feature: &str, overage: Quantity) {
        if !overage.is_zero() {
            self.change(feature, Spent { overage, ..Spent::default() }, Quantity::plus);
        }
    }

    /// A consumption up to the sequence `uncounted_until` was not counted, so its reversal is not.
    pub fn add_events(&mut self, events: &[Event], hindsight: &Hindsight, uncounted_until: u64) {
        for kind in kinds(events) {
            match kind {
                Kind::Consumed(consumed) => self.add_consumed(consumed, hindsight),
                Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => {
                    let sequence = ids::sequence_of(&reversed.consumption().id).unwrap_or(0);
                    if sequence > uncounted_until {
                        self.add_reversed(reversed, sequence);
                    }
                }
                Kind::LeaseTaken(changed) | Kind::LeaseRenewed(changed) => {
                    self.add_lease(changed, &changed.drawn, Quantity::plus);
                }
                Kind::LeaseReleased(changed) => self.add_lease(changed, &changed.returned, Quantity::minus),
                _ => {}
            }
        }
    }

    pub fn add_tally(&mut self, other: &Self) {
        for (key, refusals) in &other.refusals {
            self.refusals.entry(key.clone()).or_default().add(*refusals);
        }
        for (feature, spent) in &other.features {
            self.change(feature, *spent, Quantity::plus);
        }
    }

    fn add_consumed(&mut self, consumed: &Consumed, hindsight: &Hindsight) {
        let consumption = consumed.consumption();
        let spent = Spent {
            used: consumed.quantity(),
            overage: Quantity::ZERO,
            bought_on_overage: bought_on_overage(consumed),
            credits: consumption.cost(),
            shortfall: consumption.shortfall(),
        };
        self.change(&consumed.feature, spent, Quantity::plus);
        self.change_wallets(&consumption.drawn, Quantity::plus);
        if !spent.bought_on_overage.is_zero()
            && let Some(sequence) = hindsight.sequence_if_reversed(&consumption.id)
        {
            self.overage_left.insert((sequence, consumed.line()), spent.bought_on_overage);
        }
    }

    /// What was bought on overage goes back first.
    fn add_reversed(&mut self, reversed: &Reversed, sequence: u64) {
        let given_back = reversed.consumption();
        let key = (sequence, reversed.line());
        let overage_before = self.overage_left.remove(&key).unwrap_or(Quantity::ZERO);
        let overage = overage_before.min(given_back.quantity().minus(given_back.shortfall()));
        if overage < overage_before {
            self.overage_left.insert(key, overage_before.minus(overage));
        }
        let spent = Spent {
            used: given_back.quantity(),
            overage: Quantity::ZERO,
            bought_on_overage: overage,
            credits: given_back.cost(),
            shortfall: given_back.shortfall(),
        };
        self.change(&given_back.feature, spent, Quantity::minus);
        self.change_wallets(&given_back.drawn, Quantity::minus);
    }

    fn add_lease(&mut self, changed: &LeaseChanged, draws: &[Draw], operator: Operator) {
        if draws.is_empty() && changed.portions.is_empty() {
            return;
        }
        let mut spent = Spent::default();
        for draw in draws {
            if draw.wallet.is_some() {
                spent.credits += draw.quantity();
            } else {
                spent.used += draw.quantity();
            }
        }
        if !changed.portions.is_empty() {
            spent.used = changed.portions.iter().map(|portion| portion.quantity()).sum();
        }
        self.change(&changed.lease().feature, spent, operator);
        self.change_wallets(draws, operator);
    }

    fn change_wallets(&mut self, draws: &[Draw], operator: Operator) {
        for draw in draws {
            if let Some(wallet) = &draw.wallet {
                self.change(wallet, Spent { used: draw.quantity(), ..Spent::default() }, operator);
            }
        }
    }

    fn change(&mut self, feature: &str, by: Spent, operator: Operator) {
        let changed = |total: Spent| Spent {
            used: operator(total.used, by.used),
            overage: operator(total.overage, by.overage),
            bought_on_overage: operator(total.bought_on_overage, by.bought_on_overage),
            credits: operator(total.credits, by.credits),
            shortfall: operator(total.shortfall, by.shortfall),
        };
        if let Some(total) = self.features.get_mut(feature) {
            *total = changed(*total);
        } else {
            self.features.insert(feature.to_owned(), changed(Spent::default()));
        }
    }
}

/// A line's overage is its own and then its wallet's, so the wallet's is in the bought portions at its end.
fn bought_on_overage(consumed: &Consumed) -> Quantity {
    let bought_last = consumed.portions.iter().rev().take_while(|portion| portion.rate.is_some());
    let bought: Quantity = bought_last.map(|portion| portion.quantity()).sum();
    bought.min(consumed.consumption().overage())
}
