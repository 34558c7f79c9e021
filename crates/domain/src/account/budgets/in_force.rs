//! The budgets that hold on one feature of a tenant: those that were saved, and those of the products that count.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use grantbook_schema::v1::{Budget, BudgetOwner, BudgetTerms, Product, ProductBudget};
use grantbook_schema::{Quantity, Time};

use crate::base::DecisionContext;
use crate::base::rows::tables::{BUDGETED_PRODUCTS, PRODUCT_VERSIONS, TENANT};
use crate::model::budgets;
use crate::model::plans::holdings::{self, Holding};
use crate::model::plans::{Plans, Tiers};

#[derive(Clone)]
enum Source {
    Saved(Arc<Budget>),
    /// A version of a product, and the budget's place in it.
    Product(Arc<Product>, usize),
}

#[derive(Clone)]
pub struct BudgetInForce {
    source: Source,
    /// The number under which its counters are kept.
    pub series: u64,
    pub anchor: Time,
    pub time_zone: String,
}

impl BudgetInForce {
    pub fn saved(budget: Arc<Budget>) -> Self {
        Self {
            series: budget.series,
            anchor: budget.anchored_at(),
            time_zone: budget.time_zone.clone(),
            source: Source::Saved(budget),
        }
    }

    pub fn id(&self) -> &str {
        match &self.source {
            Source::Saved(budget) => &budget.id,
            Source::Product(product, index) => &product.content().budgets[*index].id,
        }
    }

    pub fn terms(&self) -> &BudgetTerms {
        match &self.source {
            Source::Saved(budget) => budget.terms(),
            Source::Product(product, index) => product.content().budgets[*index].terms(),
        }
    }

    pub fn owner(&self) -> BudgetOwner {
        match &self.source {
            Source::Saved(budget) => budget.owner(),
            Source::Product(..) => BudgetOwner::Vendor,
        }
    }

    pub fn product(&self) -> Option<&str> {
        match &self.source {
            Source::Saved(_) => None,
            Source::Product(product, _) => Some(&product.id),
        }
    }

    /// As an answer shows it, without a counter.
    pub fn view(&self) -> Budget {
        Budget {
            id: self.id().to_owned(),
            terms: Some(self.terms().clone()),
            owner: self.owner().into(),
            product: self.product().map(str::to_owned),
            anchored_at: Some(self.anchor),
            time_zone: self.time_zone.clone(),
            series: self.series,
            ..Budget::default()
        }
    }
}

pub struct BudgetsInForce {
    pub list: Vec<BudgetInForce>,
    /// The instants at which the same ones hold.
    valid: Range<Time>,
    /// Those that decided which products count. `None` if the tenant has no product with such a budget.
    plans: Option<Plans>,
}

impl BudgetsInForce {
    pub fn load(context: &DecisionContext<'_>, feature: &str, instant: Time) -> Self {
        let mut in_force = of_products(context, feature, instant);
        in_force.list.retain(|budget| budgets::find(context.rows, budget.id(), BudgetOwner::Vendor).is_none());
        in_force.list.extend(budgets::saved_on(context.rows, feature).into_iter().map(BudgetInForce::saved));
        in_force
    }

    /// Every budget of the tenant now, by id and owner.
    pub fn load_all(context: &DecisionContext<'_>) -> Vec<BudgetInForce> {
        let mut all = of_all_products(context);
        all.retain(|budget| budgets::find(context.rows, budget.id(), BudgetOwner::Vendor).is_none());
        all.extend(budgets::all_saved(context.rows).into_iter().map(BudgetInForce::saved));
        all.sort_by(|left, right| (left.id(), left.owner()).cmp(&(right.id(), right.owner())));
        all
    }

    /// The budget that has an id now. If both sides have one, that of `side`.
    pub fn find(context: &DecisionContext<'_>, id: &str, side: BudgetOwner) -> Option<BudgetInForce> {
        let saved_by = |owner: BudgetOwner| budgets::find(context.rows, id, owner).map(BudgetInForce::saved);
        if let Some(own) = saved_by(side).or_else(|| saved_by(BudgetOwner::Vendor)) {
            return Some(own);
        }
        let of_product = of_all_products(context).into_iter().find(|budget| budget.id() == id);
        of_product.or_else(|| saved_by(BudgetOwner::Customer))
    }

    pub fn is_valid_at(&self, instant: Time) -> bool {
        self.valid.contains(&instant)
    }

    /// Whether no change of the plans can have made other products count since they were loaded.
    pub fn are_of_plans(&self, context: &DecisionContext<'_>) -> bool {
        self.plans.as_ref().is_none_or(|plans| plans.is_same_as(&Plans::of(context.definitions)))
    }

    /// For late usage: the budgets of its instant, and today's that count usage when it is received.
    pub fn joined_with_present(mut self, present: Self) -> Self {
        for budget in present.list.into_iter().filter(|budget| budgets::counts_on_receipt(budget.terms())) {
            self.list.retain(|earlier| earlier.series != budget.series);
            self.list.push(budget);
        }
        Self { list: self.list, valid: Time::MIN..Time::MIN, plans: None }
    }

    /// Keeps `valid` to the time after an instant and before a later boundary.
    fn narrow(&mut self, instant: Time, boundary: Time) {
        self.valid.start = instant;
        if boundary > instant {
            self.valid.end = self.valid.end.min(boundary);
        }
    }
}

fn of_all_products(context: &DecisionContext<'_>) -> Vec<BudgetInForce> {
    let features = BUDGETED_PRODUCTS.all(context.definitions, ());
    features.iter().flat_map(|row| of_products(context, &row.feature, context.now).list).collect()
}

/// The budgets of the products that count at an instant, even those that a saved one replaces.
fn of_products(context: &DecisionContext<'_>, feature: &str, instant: Time) -> BudgetsInForce {
    let mut in_force = BudgetsInForce { list: Vec::new(), valid: Time::MIN..Time::MAX, plans: None };
    let Some(budgeted) = BUDGETED_PRODUCTS.get(context.definitions, feature) else { return in_force };
    let Some(tenant) = TENANT.get(context.rows, ()) else { return in_force };
    let plans = Plans::of(context.definitions);
    let mut tiers = Tiers::since(context.rows, &plans, instant);
    let mut best: BTreeMap<String, (Preference, BudgetInForce)> = BTreeMap::new();
    for id in &tenant.products {
        let Some(empty) = budgeted.products.get(id) else { continue };
        in_force.narrow(instant, instant);
        in_force.plans = Some(plans.clone());
        let mut holdings = holdings::licensed(context.rows, id, instant);
        holdings.extend(holdings::unlicensed(context.rows, id, &empty.versions, instant));
        for holding in holdings {
            let counting = tiers.counting_time(&holding);
            for span in counting.iter() {
                in_force.narrow(instant, span.start);
                in_force.narrow(instant, span.end);
            }
            if counting.contains(instant)
                && let Some(product) = PRODUCT_VERSIONS.get(context.definitions, (id, u64::from(holding.version)))
            {
                keep_the_larger(&mut best, &product, feature, &holding, &tenant.tenant().time_zone);
            }
        }
    }
    in_force.list = best.into_values().map(|(_, budget)| budget).collect();
    in_force
}

/// Of two budgets with one id, the one with the greater of these counts.
#[derive(PartialEq, PartialOrd)]
struct Preference {
    caps_only_overrides: bool,
    quantity: Quantity,
    is_unenforced: bool,
    /// These three choose the license whose anchor its windows follow.
    has_license_that_resets: bool,
    has_license_of_feature: bool,
    earliness: i64,
}

impl Preference {
    fn of(budget: &ProductBudget, holding: &Holding) -> Self {
        let terms = budget.terms();
        let license = holding.license.as_ref();
        Self {
            caps_only_overrides: terms.quantity.is_none(),
            quantity: terms.quantity(),
            is_unenforced: !terms.enforce(),
            has_license_that_resets: license.is_some_and(|license| license.terms().reset.is_some()),
            has_license_of_feature: license.is_some_and(|license| license.feature() == terms.feature),
            earliness: -holding.anchor.millis(),
        }
    }
}

fn keep_the_larger(
    best: &mut BTreeMap<String, (Preference, BudgetInForce)>,
    product: &Arc<Product>,
    feature: &str,
    holding: &Holding,
    tenant_zone: &str,
) {
    for (index, budget) in product.content().budgets.iter().enumerate() {
        if budget.terms().feature != feature {
            continue;
        }
        let preference = Preference::of(budget, holding);
        if best.get(&budget.id).is_some_and(|(known, _)| *known >= preference) {
            continue;
        }
        let time_zone = holding.license.as_ref().map_or(tenant_zone, |license| &license.license().time_zone);
        let in_force = BudgetInForce {
            source: Source::Product(product.clone(), index),
            series: budgets::series_of_product(budget),
            anchor: holding.anchor,
            time_zone: time_zone.to_owned(),
        };
        best.insert(budget.id.clone(), (preference, in_force));
    }
}
