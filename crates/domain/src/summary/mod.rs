//! All that a tenant has, as one object.

mod cost;
mod expressions;
mod functions;
pub mod rules;

use std::collections::BTreeMap;

use grantbook_schema::v1::*;

use crate::definitions::features;
use crate::facts::invalid;
use crate::licenses::{Lot, portfolio};
use crate::{Decided, Facts, tenants};

pub fn get(facts: &Facts<'_>) -> Result<Decided, Problem> {
    Decided::answer(of(facts)?)
}

fn of(facts: &Facts<'_>) -> Result<Summary, Problem> {
    let mut summary = Summary { features: entries(facts)?, ..Summary::default() };
    for RuleResult { rule, value, .. } in rules::results(facts, &summary.features) {
        let (values, rule) = (&mut summary.summary.get_or_insert_default().values, rule.unwrap_or_default());
        match value {
            Some(value) => drop(values.insert(rule, value)),
            None => summary.failed_rules.push(rule),
        }
    }
    Ok(summary)
}

fn entries(facts: &Facts<'_>) -> Result<BTreeMap<String, SummaryEntry>, Problem> {
    let entry = |id: &String| Some((id.clone(), entry_of(facts, id)?));
    Ok(tenants::in_path(facts)?.features.iter().filter_map(entry).collect())
}

fn entry_of(facts: &Facts<'_>, id: &str) -> Option<SummaryEntry> {
    let lots = Some(portfolio::in_force(facts, id)).filter(|lots| !lots.is_empty())?;
    Some(entry(&*features::named(facts, id).ok()?, &lots))
}

/// One partition's share of a page.
pub fn list(facts: &Facts<'_>, request: &ListSummariesRequest) -> Result<Decided, Problem> {
    if request.value.is_some() && request.feature.is_none() {
        return Err(invalid("value needs a feature"));
    }
    let has = |facts: &Facts<'_>, id: &str| {
        entry_of(facts, id).is_some_and(|entry| request.value.is_none() || entry.title == request.value)
    };
    let summary =
        |facts: &Facts<'_>| request.feature.as_ref().is_none_or(|id| has(facts, id)).then(|| of(facts).ok())?;
    let (items, next_cursor) = tenants::page(facts, request.page(), |tenant| {
        Some(TenantSummary { tenant: tenant.id.clone(), summary: Some(facts.about(&tenant.id, summary)?) })
    })?;
    Decided::answer(TenantSummaryList { items, next_cursor })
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
