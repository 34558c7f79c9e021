//! Reads budgets, each with one of its counters.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::*;

use crate::account::budgets::{BudgetInForce, BudgetsInForce, Counter};
use crate::base::DecisionContext;
use crate::base::paging::page_of;
use crate::base::problems::{invalid, not_found};
use crate::model::{budgets, tenants};

pub fn get(context: &DecisionContext<'_>, request: &GetBudgetRequest) -> Result<Budget, Problem> {
    tenants::get_or_not_found(context)?;
    let budget = BudgetsInForce::find(context, &request.id, budgets::owner_for(context.caller));
    let budget = budget.ok_or_else(|| not_found("budget", &request.id))?;
    let key = match (budget.terms().per(), &request.subject, &request.group) {
        // Every subject and group counts in a tenant's one counter.
        (BudgetPer::Tenant, _, _) | (_, None, None) => "",
        (BudgetPer::Subject, Some(subject), None) => subject,
        (BudgetPer::Group, None, Some(group)) => group,
        (per, _, _) => {
            let per = per.name();
            return Err(invalid(format!("budget {:?} has a counter for each {per}; give only {per}", request.id)));
        }
    };
    Ok(with_counter(context, &budget, key))
}

/// A budget per tenant is listed with its counter. The others have many.
pub fn list(context: &DecisionContext<'_>, request: &ListBudgetsRequest) -> Result<BudgetList, Problem> {
    tenants::get_or_not_found(context)?;
    let mut all = BudgetsInForce::load_all(context);
    all.retain(|budget| request.feature.as_ref().is_none_or(|feature| *feature == budget.terms().feature));
    let page = page_of(all, request.page(), |budget| budget.series.to_string())?;
    let mut items = Vec::new();
    for budget in &page.items {
        let has_one_counter = budget.terms().per() == BudgetPer::Tenant;
        items.push(if has_one_counter { with_counter(context, budget, "") } else { budget.view() });
    }
    Ok(BudgetList { items, next_cursor: page.next_cursor })
}

fn with_counter(context: &DecisionContext<'_>, budget: &BudgetInForce, key: &str) -> Budget {
    let counter = Counter::read(context, budget, key, context.now);
    Budget {
        used: Some(counter.taken()),
        held: Some(counter.held),
        remaining: counter.remaining(),
        resets_at: counter.resets_at(),
        ..budget.view()
    }
}
