//! Budgets as they are saved, and which terms fit one.

use std::sync::Arc;

use grantbook_schema::stored::{EmptyVersions, Link};
use grantbook_schema::v1::*;
use grantbook_schema::validate;
use prost::Message;

use super::features;
use super::rights::has_right;
use crate::base::problems::invalid;
use crate::base::rows::tables::{BUDGETED_PRODUCTS, BUDGETS, BUDGETS_BY_FEATURE, BUDGETS_BY_SERIES};
use crate::base::rows::{Rows, RowsMut};
use crate::base::{DecisionContext, lists};

/// On one feature of a tenant: so many of the vendor's, and so many of the customer's.
pub const PER_FEATURE_MAX: usize = 20;
const OWNERS: [BudgetOwner; 2] = [BudgetOwner::Vendor, BudgetOwner::Customer];

/// The series of products' budgets have this bit. Those of saved budgets are sequences, which never reach it.
const PRODUCT_SERIES_BIT: u64 = 1 << 55;

pub fn find(rows: &dyn Rows, id: &str, owner: BudgetOwner) -> Option<Arc<Budget>> {
    BUDGETS.get(rows, (id, owner as u64))
}

/// The side that a key is on.
pub fn owner_for(key: &Key) -> BudgetOwner {
    if has_right(key, Right::Issue) { BudgetOwner::Vendor } else { BudgetOwner::Customer }
}

pub fn all_saved(rows: &dyn Rows) -> Vec<Arc<Budget>> {
    BUDGETS.all(rows, ())
}

/// The saved budgets of one feature, by id.
pub fn saved_on(rows: &dyn Rows, feature: &str) -> Vec<Arc<Budget>> {
    let mut budgets = Vec::new();
    let Some(list) = BUDGETS_BY_FEATURE.get(rows, feature) else { return budgets };
    for id in &list.ids {
        budgets.extend(OWNERS.into_iter().filter_map(|owner| find(rows, id, owner)));
    }
    budgets.retain(|budget| budget.terms().feature == feature);
    budgets
}

/// Whether a change from one budget's terms to another's keeps its counters.
pub fn counts_alike(old: &BudgetTerms, new: &BudgetTerms) -> bool {
    old.feature == new.feature && old.per == new.per && old.reset == new.reset
}

/// Products whose budgets have one id and count alike share their counters. This is part of the stored format.
pub fn series_of_product(budget: &ProductBudget) -> u64 {
    let terms = budget.terms();
    let counting =
        BudgetTerms { feature: terms.feature.clone(), per: terms.per, reset: terms.reset, ..Default::default() };
    let identity = ProductBudget { id: budget.id.clone(), terms: Some(counting) };
    let hash = blake3::hash(&identity.encode_to_vec());
    let number = hash.as_bytes()[..8].iter().fold(0, |number, byte| number << 8 | u64::from(*byte));
    number % PRODUCT_SERIES_BIT + PRODUCT_SERIES_BIT
}

/// Whether a series was a saved budget's, and that has been removed or has started afresh.
pub fn is_abandoned(rows: &dyn Rows, series: u64) -> bool {
    series < PRODUCT_SERIES_BIT
        && OWNERS.iter().all(|owner| BUDGETS_BY_SERIES.get(rows, (series, *owner as u64)).is_none())
}

/// Whether usage counts when it is received, so that backdating it gains nothing.
pub fn counts_on_receipt(terms: &BudgetTerms) -> bool {
    terms.reset.is_some_and(|reset| reset.unit() == PeriodUnit::Minute || reset.anchor() == Anchor::FirstUse)
}

/// The terms as a budget keeps them, if they fit its feature.
pub fn normalize(context: &DecisionContext<'_>, mut terms: BudgetTerms) -> Result<BudgetTerms, Problem> {
    let feature = features::get_or_unknown(context, &terms.feature)?;
    if !features::is_spent(&feature) {
        return Err(invalid(format!("{}; only what is spent can have a budget", features::describe_kind(&feature))));
    }
    if terms.per() == BudgetPer::Tenant && !terms.overrides.is_empty() {
        return Err(invalid("overrides name subjects or groups; use per: subject or per: group, or leave them out"));
    }
    if terms.quantity.is_none() && terms.overrides.is_empty() {
        return Err(invalid("a budget needs a quantity, overrides or both"));
    }
    if terms.reset.is_some_and(|reset| reset.rollover_max.is_some()) {
        return Err(invalid("nothing rolls over in a budget; leave out reset.rollover_max"));
    }
    for name in terms.when.keys() {
        features::check_dimension_name(context, &feature, name)?;
    }
    if let Some(quantity) = &mut terms.quantity {
        *quantity = features::fit(&feature, "quantity", *quantity)?;
    }
    for (key, quantity) in &mut terms.overrides {
        validate::id("a key of overrides", key)?;
        *quantity = features::fit(&feature, &format!("overrides.{key}"), *quantity)?;
    }
    Ok(terms)
}

pub fn saved(rows: &mut dyn RowsMut, budget: &Budget) {
    removed(rows, budget);
    BUDGETS.put(rows, (&budget.id, budget.owner() as u64), budget.clone());
    BUDGETS_BY_SERIES.put(rows, (budget.series, budget.owner() as u64), Link { id: budget.id.clone() });
    BUDGETS_BY_FEATURE.update(rows, &budget.terms().feature, |list| lists::insert_sorted(&mut list.ids, &budget.id));
}

pub fn removed(rows: &mut dyn RowsMut, budget: &Budget) {
    let Some(old) = find(rows, &budget.id, budget.owner()) else { return };
    BUDGETS.remove(rows, (&old.id, old.owner() as u64));
    BUDGETS_BY_SERIES.remove(rows, (old.series, old.owner() as u64));
    let feature = &old.terms().feature;
    let mut ids: Vec<String> = saved_on(rows, feature).iter().map(|other| other.id.clone()).collect();
    ids.dedup();
    if ids.is_empty() {
        BUDGETS_BY_FEATURE.remove(rows, feature);
    } else {
        BUDGETS_BY_FEATURE.update(rows, feature, |list| list.ids = ids);
    }
}

pub fn product_saved(rows: &mut dyn RowsMut, product: &Product) {
    for budget in &product.content().budgets {
        BUDGETED_PRODUCTS.update(rows, &budget.terms().feature, |row| {
            row.feature.clone_from(&budget.terms().feature);
            let empty: &mut EmptyVersions = row.products.entry(product.id.clone()).or_default();
            if product.content().items.is_empty() && !empty.versions.contains(&product.version) {
                empty.versions.push(product.version);
            }
        });
    }
}
