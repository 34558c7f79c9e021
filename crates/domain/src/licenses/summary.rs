//! All that a tenant has, as one object.

use grantbook_schema::v1::*;

use super::{Lot, portfolio};
use crate::definitions::features;
use crate::{Decided, Facts, tenants};

pub fn get(facts: &Facts<'_>) -> Result<Decided, Problem> {
    let mut summary = Summary::default();
    for id in &tenants::in_path(facts)?.features {
        let lots = in_force(facts, id);
        if !lots.is_empty() {
            summary.features.insert(id.clone(), entry(&*features::named(facts, id)?, &lots));
        }
    }
    Decided::answer(summary)
}

/// A feature's active licenses in spending order, whatever their conditions.
pub fn in_force(facts: &Facts<'_>, feature: &str) -> Vec<Lot> {
    let mut lots = portfolio::all_unended(facts, feature);
    lots.retain(|lot| lot.status_at(facts.now) == LicenseStatus::Active);
    lots.sort_by_key(Lot::rank);
    lots
}

fn entry(feature: &Feature, lots: &[Lot]) -> SummaryEntry {
    if feature.kind() == FeatureKind::Switch {
        return SummaryEntry::default();
    }
    let terms = || lots.iter().map(Lot::terms);
    let unlimited = terms().any(|terms| terms.unlimited);
    let quantities = terms().filter_map(|terms| terms.quantity);
    let quantity = if feature.combine() == Combine::Max { quantities.max() } else { quantities.reduce(|a, b| a + b) };
    SummaryEntry {
        title: terms().find_map(|terms| terms.value.clone()),
        quantity: quantity.filter(|_| !unlimited),
        unlimited: unlimited.then_some(true),
        unit: feature.unit.clone().filter(|_| unlimited || quantity.is_some()),
        enforce: Some(terms().all(Terms::enforce)),
    }
}
