//! Finds a feature's licenses without looking at those that have ended or are used up.
//!
//! The arrangement changes speed, never an answer.

use std::sync::Arc;

use grantbook_schema::stored::{Link, Listing, Portfolio};
use grantbook_schema::v1::{Code, Feature, LicenseStatus, Problem, Terms};
use grantbook_schema::{Quantity, Time};

use super::Lot;
use crate::Facts;
use crate::rows::tables::{ENDED, PORTFOLIOS};
use crate::rows::{Rows, RowsMut};
use crate::spending::meter;

const LICENSES_MAX: usize = 50_000;
const ENDED_KEPT: usize = 5;

pub fn of(state: &dyn Rows, feature: &str) -> Arc<Portfolio> {
    PORTFOLIOS.get(state, feature).unwrap_or_default()
}

/// The listed licenses that have not ended at an instant.
pub fn unended<'a>(
    state: &'a dyn Rows,
    listings: &'a [Listing],
    instant: Time,
) -> impl DoubleEndedIterator<Item = Lot> + 'a {
    listings
        .iter()
        .filter(move |listing| !has_ended(listing, instant))
        .filter_map(|listing| Lot::find(state, &listing.id))
}

/// The licenses that have left the portfolio, but had not ended at an earlier instant.
pub fn ended_since(state: &dyn Rows, feature: &str, portfolio: &Portfolio, instant: Time) -> Vec<Lot> {
    let mut lots = Vec::new();
    if portfolio.last_end <= Some(instant) {
        return lots;
    }
    ENDED.scan(state, feature, instant, |link| {
        lots.extend(Lot::find(state, &link.id).filter(|lot| lot.end() > Some(instant)));
        true
    });
    lots
}

/// A feature's licenses that have not ended.
pub fn all_unended(facts: &Facts<'_>, feature: &str) -> Vec<Lot> {
    let portfolio = of(facts.state, feature);
    let listed = [&portfolio.open, &portfolio.spent].map(|listings| unended(facts.state, listings, facts.now));
    listed.into_iter().flatten().chain(ended_since(facts.state, feature, &portfolio, facts.now)).collect()
}

/// A feature's active licenses in spending order, whatever their conditions.
pub fn in_force(facts: &Facts<'_>, feature: &str) -> Vec<Lot> {
    let mut lots = all_unended(facts, feature);
    lots.retain(|lot| lot.status_at(facts.now) == LicenseStatus::Active);
    lots.sort_by_key(Lot::rank);
    lots
}

/// The last few licenses that have ended.
pub fn lately_ended(state: &dyn Rows, portfolio: &Portfolio, instant: Time) -> Vec<Lot> {
    let listings = [&portfolio.ended, &portfolio.spent, &portfolio.open];
    let searched = if portfolio.next_end.is_some_and(|end| end <= instant) { 3 } else { 1 };
    let ended = listings[..searched].iter().copied().flatten().rev().filter(|listing| has_ended(listing, instant));
    ended.take(ENDED_KEPT).filter_map(|listing| Lot::find(state, &listing.id)).collect()
}

/// Refuses a license that would take a feature's total past 15 digits, or its licenses past their limit.
pub fn check_room(facts: &Facts<'_>, feature: &Feature, terms: &Terms) -> Result<(), Problem> {
    let portfolio = of(facts.state, &feature.id);
    let (mut total, mut count) = (portfolio.total.unwrap_or_default(), portfolio.open.len() + portfolio.spent.len());
    if portfolio.next_end.is_some_and(|end| end <= facts.now) {
        for ended in portfolio.open.iter().chain(&portfolio.spent).filter(|listing| has_ended(listing, facts.now)) {
            (total, count) = (total.minus(ended.quantity.unwrap_or_default()), count - 1);
        }
    }
    let id = &feature.id;
    Err(Code::LimitReached.because(match () {
        () if count >= LICENSES_MAX => format!("the tenant has {LICENSES_MAX} licenses for {id:?}; revoke some first"),
        () if !(total + most(terms)).fits(feature.decimals) => {
            format!("the tenant's total of {id:?} would have more than 15 digits; grant unlimited: true instead")
        }
        () => return Ok(()),
    }))
}

/// Puts a license where it now belongs. `before` is the same license as it was last listed.
pub fn relist(state: &mut dyn RowsMut, before: Option<&Lot>, lot: &Lot, now: Time) {
    let (feature, id) = (&lot.terms().feature, lot.id());
    if let Some(end) = before.and_then(Lot::end) {
        ENDED.remove(state, (feature, end, id));
    }
    let is_spent = before.is_some() && meter::is_spent_for_good(state, lot);
    let listing = Listing { id: id.to_owned(), end: lot.end(), quantity: Some(most(lot.terms())) };
    PORTFOLIOS.update(state, feature, |portfolio| {
        let mut total = portfolio.total.unwrap_or_default();
        if before.is_some() {
            portfolio.ended.retain(|listed| listed.id != id);
            for listings in [&mut portfolio.open, &mut portfolio.spent] {
                if let Some(index) = listings.iter().position(|listed| listed.id == id) {
                    total = total.minus(listings.remove(index).quantity.unwrap_or_default());
                }
            }
        }
        portfolio.total = Some(total + most(lot.terms()));
        portfolio.next_end = portfolio.next_end.into_iter().chain(listing.end).min();
        if is_spent { &mut portfolio.spent } else { &mut portfolio.open }.push(listing);
        if before.is_some() {
            portfolio.spent_total = Some(portfolio.spent.iter().filter_map(|listing| listing.quantity).sum());
        }
    });
    prune(state, feature, now);
}

/// Moves the licenses that have ended out of the portfolio.
pub fn prune(state: &mut dyn RowsMut, feature: &str, now: Time) {
    if PORTFOLIOS.get(state, feature).is_none_or(|portfolio| portfolio.next_end.is_none_or(|end| now < end)) {
        return;
    }
    let ended = PORTFOLIOS.update(state, feature, |portfolio| {
        let mut ended: Vec<Listing> = portfolio.open.extract_if(.., |listing| has_ended(listing, now)).collect();
        ended.extend(portfolio.spent.extract_if(.., |listing| has_ended(listing, now)));
        let gone = ended.iter().filter_map(|listing| listing.quantity).sum();
        portfolio.total = portfolio.total.map(|total| total.minus(gone));
        portfolio.next_end = portfolio.open.iter().chain(&portfolio.spent).filter_map(|listing| listing.end).min();
        portfolio.spent_total = Some(portfolio.spent.iter().filter_map(|listing| listing.quantity).sum());
        portfolio.last_end = ended.iter().map(|listing| listing.end).fold(portfolio.last_end, Option::max);
        portfolio.ended.extend(ended.iter().cloned());
        portfolio.ended.drain(..portfolio.ended.len().saturating_sub(ENDED_KEPT));
        ended
    });
    for Listing { id, end, .. } in ended {
        ENDED.put(state, (feature, end.unwrap_or(now), &id), Link { id: id.clone() });
    }
}

fn has_ended(listing: &Listing, instant: Time) -> bool {
    listing.end.is_some_and(|end| end <= instant)
}

/// The most that a license on these terms can hold at once.
fn most(terms: &Terms) -> Quantity {
    terms.quantity() + terms.reset.map_or(Quantity::ZERO, |reset| reset.rollover_max())
}
