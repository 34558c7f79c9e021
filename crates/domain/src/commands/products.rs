//! Saves and retires products. A change of content makes a new version.

use std::collections::BTreeSet;

use grantbook_schema::v1::{event::Kind, *};

use crate::base::problems::{invalid, within};
use crate::base::rows::tables::PRODUCTS;
use crate::base::{Decided, DecisionContext};
use crate::model::budgets::{self, PER_FEATURE_MAX};
use crate::model::plans::Plans;
use crate::model::{features, products, terms, values};

/// An id has 200 bytes at most, and that of a default order is `default-` and the group.
const GROUP_BYTES_MAX: usize = 192;
const PLANS_MAX: usize = 1000;

pub fn put(context: &DecisionContext<'_>, request: &PutProductRequest) -> Result<Decided, Problem> {
    let content = normalize_content(context, request.content().clone())?;
    if let Some(plan) = &content.plan {
        check_plan(context, &request.id, plan)?;
    }
    let old = PRODUCTS.get(context.rows, &request.id);
    let version = match &old {
        None => 1,
        Some(old) if *old.content() == content => old.version,
        Some(old) => old.version + 1,
    };
    let product = Product { id: request.id.clone(), version, content: Some(content), ..Product::default() };
    // Saving a product as it is succeeds even if one of its features has been retired since.
    if old.as_deref() != Some(&product) {
        for (index, item) in product.content().items.iter().enumerate() {
            let feature = features::get_grantable(context, &item.terms().feature)?;
            values::check(&feature, item.terms().value.as_deref())
                .map_err(|problem| within(format!("items[{index}]"), problem))?;
        }
    }
    let answer = Product { warnings: Warnings::of(warnings_about(request.content())), ..product.clone() };
    let saved = Decided::save(old.as_deref(), product, Kind::ProductSaved);
    Ok(Decided::new(saved.events, answer))
}

fn check_plan(context: &DecisionContext<'_>, product: &str, plan: &Plan) -> Result<(), Problem> {
    if plan.group.len() > GROUP_BYTES_MAX {
        return Err(invalid(format!("plan.group must have at most {GROUP_BYTES_MAX} bytes")));
    }
    let plans = Plans::of(context.rows);
    if plans.of_product(product).is_none() && plans.entries().count() >= PLANS_MAX {
        return Err(Code::LimitReached.because(format!("{PLANS_MAX} products have a plan; take it off one first")));
    }
    if plan.default
        && let Some((group, other)) = plans.defaults().find(|(group, other)| *group == plan.group && *other != product)
    {
        return Err(Code::InvalidState
            .because(format!("product {other:?} is the default of group {group:?}; take default off that one first")));
    }
    Ok(())
}

/// Whoever writes 0 may mean "none", and would give the feature away.
fn warnings_about(given: &ProductContent) -> Vec<String> {
    let mut zeros = Vec::new();
    for (index, item) in given.items.iter().enumerate() {
        if has_quantity_zero(item.terms()) {
            zeros.push(format!("items[{index}] ({:?})", item.terms().feature));
        }
    }
    if zeros.is_empty() {
        return Vec::new();
    }
    let items = zeros.join(", ");
    vec![format!(
        "{items}: a quantity of 0 means unlimited; to give none, leave the item out, or else write unlimited: true"
    )]
}

fn has_quantity_zero(terms: &Terms) -> bool {
    terms.quantity.is_some_and(|quantity| quantity.is_zero())
}

/// The content as a product keeps it, if its items have distinct ids and their terms fit their features.
fn normalize_content(context: &DecisionContext<'_>, mut content: ProductContent) -> Result<ProductContent, Problem> {
    let mut ids = BTreeSet::new();
    for (index, item) in content.items.iter_mut().enumerate() {
        if let Some(id) = &item.id
            && !ids.insert(id.clone())
        {
            return Err(invalid(format!("items[{index}]: the id {id:?} is used twice; give each item its own")));
        }
        match normalize_terms(context, item.terms().clone()) {
            Ok(normalized) => item.terms = Some(normalized),
            Err(problem) => return Err(within(format!("items[{index}]"), problem)),
        }
    }
    normalize_budgets(context, &mut content.budgets)?;
    Ok(content)
}

fn normalize_budgets(context: &DecisionContext<'_>, given: &mut [ProductBudget]) -> Result<(), Problem> {
    for index in 0..given.len() {
        let (earlier, rest) = given.split_at_mut(index);
        let budget = &mut rest[0];
        let place = format!("budgets[{index}]");
        if earlier.iter().any(|other| other.id == budget.id) {
            return Err(invalid(format!("{place}: the id {:?} is used twice; give each budget its own", budget.id)));
        }
        let feature = &budget.terms().feature;
        if earlier.iter().filter(|other| other.terms().feature == *feature).count() == PER_FEATURE_MAX {
            return Err(
                Code::LimitReached.because(format!("{place}: {feature:?} has {PER_FEATURE_MAX} budgets; drop one"))
            );
        }
        let terms = budgets::normalize(context, budget.terms().clone());
        budget.terms = Some(terms.map_err(|problem| within(place, problem))?);
    }
    Ok(())
}

fn normalize_terms(context: &DecisionContext<'_>, mut given: Terms) -> Result<Terms, Problem> {
    // A quantity of 0 is SAP's spelling of unlimited.
    if has_quantity_zero(&given) {
        given.quantity = None;
        given.unlimited = true;
    }
    let feature = features::get_or_unknown(context, &given.feature)?;
    terms::normalize(&feature, given)
}

pub fn retire(context: &DecisionContext<'_>, request: &RetireProductRequest) -> Result<Decided, Problem> {
    let old = products::get_or_not_found(context, &request.id)?;
    let retired = Product { retired: true, ..Product::clone(&old) };
    Ok(Decided::save(Some(&*old), retired, Kind::ProductSaved))
}

#[cfg(test)]
mod tests;
