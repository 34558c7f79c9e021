//! Draws: quantities that are charged to one period of one license.

use std::collections::BTreeMap;

use grantbook_schema::Quantity;
use grantbook_schema::v1::Draw;

use crate::base::calendar::Period;
use crate::model::licenses::StoredLicense;

pub fn of(license: &StoredLicense, period: Option<Period>, quantity: Quantity) -> Draw {
    Draw {
        license: license.id().to_owned(),
        quantity: Some(quantity),
        period_start: period.map(|period| period.start),
        period_end: period.map(|period| period.end),
        ..Draw::default()
    }
}

pub fn total(draws: &[Draw]) -> Quantity {
    draws.iter().map(Draw::quantity).sum()
}

/// Those on the line's own licenses, and those on each wallet's.
pub fn by_wallet(draws: &[Draw]) -> Vec<Vec<Draw>> {
    let mut by_wallet: BTreeMap<Option<&str>, Vec<Draw>> = BTreeMap::new();
    for draw in draws {
        by_wallet.entry(draw.wallet.as_deref()).or_default().push(draw.clone());
    }
    by_wallet.into_values().collect()
}

/// One draw for each period of each license, in the order that they first appear.
pub fn merged(draws: Vec<Draw>) -> Vec<Draw> {
    merged_if_any_repeat(&draws).unwrap_or(draws)
}

/// The same, or `None` if that would change nothing.
pub fn merged_if_any_repeat(draws: &[Draw]) -> Option<Vec<Draw>> {
    if draws.len() < 2 {
        return None;
    }
    let mut merged: Vec<Draw> = Vec::new();
    let mut indexes = BTreeMap::new();
    for draw in draws {
        let index = *indexes.entry((&draw.license, draw.period_start)).or_insert(merged.len());
        match merged.get_mut(index) {
            Some(known) => known.quantity = Some(known.quantity() + draw.quantity()),
            None => merged.push(draw.clone()),
        }
    }
    if merged.len() < draws.len() { Some(merged) } else { None }
}
