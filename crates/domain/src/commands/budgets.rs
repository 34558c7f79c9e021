//! Saves and removes budgets. Whose a budget is follows from the key that saves it.

use std::sync::Arc;

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;

use crate::account::budgets::{BudgetInForce, BudgetsInForce};
use crate::base::problems::not_found;
use crate::base::{Decided, DecisionContext};
use crate::model::budgets::{self, PER_FEATURE_MAX};
use crate::model::tenants;

pub fn put(context: &DecisionContext<'_>, request: &PutBudgetRequest) -> Result<Decided, Problem> {
    let tenant = tenants::get_or_not_found(context)?;
    let owner = budgets::owner_for(context.caller);
    let old = old_for(context, &request.id, owner)?;
    let terms = budgets::normalize(context, request.terms().clone())?;
    check_room(context, &request.id, owner, &terms.feature)?;

    let mut budget = Budget {
        id: request.id.clone(),
        owner: owner.into(),
        anchored_at: Some(context.now),
        time_zone: tenant.tenant().time_zone.clone(),
        series: context.next_sequence(),
        ..Budget::default()
    };
    if let Some(old) = old.as_ref().filter(|old| budgets::counts_alike(old.terms(), &terms)) {
        budget.anchored_at = Some(old.anchor);
        budget.time_zone.clone_from(&old.time_zone);
        budget.series = old.series;
    }
    budget.terms = Some(terms);

    let saved_before = budgets::find(context.rows, &request.id, owner);
    let mut decided = Decided::save(saved_before.as_deref(), budget, Kind::BudgetSaved);
    if let Some(taken_over) = old.filter(|old| old.owner() != owner) {
        decided.events.push(Kind::BudgetRemoved(taken_over.view()));
    }
    Ok(decided)
}

pub fn remove(context: &DecisionContext<'_>, request: &RemoveBudgetRequest) -> Result<Decided, Problem> {
    tenants::get_or_not_found(context)?;
    let owner = budgets::owner_for(context.caller);
    let mut saved = budgets::find(context.rows, &request.id, owner);
    if owner == BudgetOwner::Vendor && saved.is_none() {
        saved = budgets::find(context.rows, &request.id, BudgetOwner::Customer);
    }
    if let Some(saved) = saved.map(Arc::unwrap_or_clone) {
        return Ok(Decided::new(vec![Kind::BudgetRemoved(saved.clone())], saved));
    }
    let Some(of_product) = old_for(context, &request.id, owner)? else { return Err(not_found("budget", &request.id)) };
    Err(Code::InvalidState.because(format!(
        "budget {:?} comes from product {:?}, and holds while that counts; save the same id to replace it",
        request.id,
        of_product.product().unwrap_or_default()
    )))
}

/// The budget that a key of this side means by an id: its own if there is one. A customer may mean no other.
fn old_for(context: &DecisionContext<'_>, id: &str, owner: BudgetOwner) -> Result<Option<BudgetInForce>, Problem> {
    let old = BudgetsInForce::find(context, id, owner);
    if owner == BudgetOwner::Customer && old.as_ref().is_some_and(|old| old.owner() == BudgetOwner::Vendor) {
        return Err(Code::Forbidden.because(format!(
            "budget {id:?} is the vendor's, and only a key that may issue can change it; save your own under another id"
        )));
    }
    Ok(old)
}

fn check_room(context: &DecisionContext<'_>, id: &str, owner: BudgetOwner, feature: &str) -> Result<(), Problem> {
    let in_force = BudgetsInForce::load(context, feature, context.now).list;
    let ids: Vec<&str> = in_force.iter().filter(|budget| budget.owner() == owner).map(BudgetInForce::id).collect();
    if ids.len() >= PER_FEATURE_MAX && !ids.contains(&id) {
        let detail = format!("{feature:?} has {PER_FEATURE_MAX} such budgets in this tenant; remove one first");
        return Err(Code::LimitReached.because(detail));
    }
    Ok(())
}
