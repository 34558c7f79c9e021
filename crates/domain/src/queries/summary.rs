//! All that a tenant has, as one object.

use std::collections::BTreeMap;

use grantbook_schema::Quantity;
use grantbook_schema::v1::*;

use crate::account::budgets::{BudgetInForce, BudgetsInForce};
use crate::account::{allocations, listings};
use crate::base::DecisionContext;
use crate::base::problems::invalid;
use crate::model::licenses::StoredLicense;
use crate::model::{features, rules, tenants, values};

pub fn get(context: &DecisionContext<'_>) -> Result<Summary, Problem> {
    let mut summary = Summary { features: entries(context)?, ..Summary::default() };
    let results = rules::results(context, &summary.features);
    if results.is_empty() {
        return Ok(summary);
    }
    let mut values = RuleValues::default();
    for result in results {
        let rule = result.rule().to_owned();
        if let Some(value) = result.value {
            values.values.insert(rule, value);
        } else {
            summary.failed_rules.push(rule);
        }
    }
    summary.summary = Some(values);
    Ok(summary)
}

/// One partition's share of a page.
pub fn list(context: &DecisionContext<'_>, request: &ListSummariesRequest) -> Result<TenantSummaryList, Problem> {
    if request.value.is_some() && request.feature.is_none() {
        return Err(invalid("value needs a feature"));
    }
    let page = tenants::page(context, request.page(), request.at, |tenant| {
        let summary = context.read_tenant(&tenant.id, |context| summary_if_wanted(context, request))?;
        Some(TenantSummary { tenant: tenant.id.clone(), summary: Some(summary) })
    })?;
    Ok(TenantSummaryList { items: page.items, next_cursor: page.next_cursor })
}

/// `None` if the tenant lacks the feature or the value that the request asks for.
fn summary_if_wanted(context: &DecisionContext<'_>, request: &ListSummariesRequest) -> Option<Summary> {
    if let Some(feature) = &request.feature {
        let entry = entry_of(context, feature)?;
        let definition = features::get_or_unknown(context, feature).ok()?;
        let wanted = values::respell(&definition, request.value.clone());
        if wanted.is_some() && entry.title != wanted {
            return None;
        }
    }
    get(context).ok()
}

/// An entry for each feature that has a license in force, or whose wallet has.
pub(super) fn entries(context: &DecisionContext<'_>) -> Result<BTreeMap<String, SummaryEntry>, Problem> {
    let tenant = tenants::get_or_not_found(context)?;
    let mut entries = BTreeMap::new();
    for feature in &tenant.features {
        let Some(entry) = entry_of(context, feature) else { continue };
        entries.insert(feature.clone(), entry);
        for paid in features::paid_with(context.definitions, feature) {
            if let Some(entry) = entry_of(context, &paid) {
                entries.insert(paid, entry);
            }
        }
    }
    Ok(entries)
}

fn entry_of(context: &DecisionContext<'_>, feature: &str) -> Option<SummaryEntry> {
    let feature = features::get_or_unknown(context, feature).ok()?;
    let licenses = listings::in_force(context, &feature.id);
    let wallet = feature.paid_with.as_ref().map(|paid_with| &paid_with.feature);
    let wallet = wallet.filter(|wallet| !listings::in_force(context, wallet).is_empty());
    let mut entry = match wallet {
        None if licenses.is_empty() => return None,
        Some(_) if licenses.is_empty() => SummaryEntry { unit: feature.unit.clone(), ..SummaryEntry::default() },
        _ => summarize(&feature, &licenses),
    };
    entry.paid_with = wallet.cloned();
    if feature.kind() == FeatureKind::Allocated {
        entry.used = Some(allocations::total(context.rows, &feature.id));
    }
    if features::is_spent(&feature) {
        entry.budgets = BudgetsInForce::load(context, &feature.id, context.now).list.iter().map(summary_of).collect();
    }
    Some(entry)
}

fn summary_of(budget: &BudgetInForce) -> BudgetSummary {
    let terms = budget.terms();
    BudgetSummary {
        id: budget.id().to_owned(),
        per: terms.per,
        quantity: terms.quantity,
        when: terms.when.clone(),
        reset: terms.reset,
        enforce: terms.enforce(),
    }
}

/// The licenses are in spending order, so the title is the value of the first that has one.
fn summarize(feature: &Feature, licenses: &[StoredLicense]) -> SummaryEntry {
    if feature.kind() == FeatureKind::Switch {
        return SummaryEntry::default();
    }
    let title = licenses.iter().find_map(|license| license.terms().value.clone());
    let mut entry = SummaryEntry {
        title: values::respell(feature, title),
        enforce: Some(licenses.iter().all(|license| license.terms().enforce())),
        ..SummaryEntry::default()
    };
    if licenses.iter().any(|license| license.terms().unlimited) {
        entry.unlimited = Some(true);
        entry.unit = feature.unit.clone();
    } else if let Some(quantity) = combined_quantity(feature, licenses) {
        entry.quantity = Some(quantity);
        entry.unit = feature.unit.clone();
    }
    entry
}

/// `None` if no license has a quantity.
fn combined_quantity(feature: &Feature, licenses: &[StoredLicense]) -> Option<Quantity> {
    let quantities = licenses.iter().filter_map(|license| license.terms().quantity);
    if feature.combine() == Combine::Max { quantities.max() } else { quantities.reduce(|sum, next| sum + next) }
}
