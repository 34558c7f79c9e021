//! Which agreements cover a tenant, and how far it has come with their benefits.
//!
//! Both follow from the tenant's orders at any instant. An order that changes them also records that as events.

use std::sync::Arc;

use chrono_tz::Tz;
use grantbook_schema::stored::AgreementUse;
use grantbook_schema::v1::{answer, event::Kind, *};
use grantbook_schema::{Json, Time};
use serde_json::Value;

use super::terms::{self, Terms, list, named, refers_to, text};
use crate::definitions::products;
use crate::licenses::orders;
use crate::pages::page_of;
use crate::rows::tables::{AGREEMENT_USES, AGREEMENTS, ORDERS};
use crate::rows::{RowsMut, cursor_of};
use crate::{Decided, Facts, calendar, tenants};

struct Purchase {
    placed_at: Time,
    is_cancelled: bool,
    products: Vec<Arc<Product>>,
}

/// An agreement that covers the tenant.
pub struct Contract {
    pub terms: Terms,
    pub since: Time,
    pub used: Arc<AgreementUse>,
    pub zone: Tz,
    purchases: Arc<Vec<Purchase>>,
}

fn live(facts: &Facts<'_>) -> Vec<Terms> {
    let mut live = Vec::new();
    AGREEMENTS.scan(facts.definitions, (), (), |agreement| {
        live.extend(Some(Terms::of(&agreement)).filter(|terms| terms.is_live(facts.now)));
        true
    });
    live.sort_by(|one, other| {
        terms::rank(&one.resource, "priority").total_cmp(&terms::rank(&other.resource, "priority"))
    });
    live
}

fn products_of(facts: &Facts<'_>, items: &[OrderedItem]) -> Vec<Arc<Product>> {
    items
        .iter()
        .filter_map(|ordered| products::version(facts, &ordered.item().product, ordered.product_version).ok())
        .collect()
}

/// The live agreements that cover the tenant, by priority.
pub fn contracts(facts: &Facts<'_>) -> Vec<Contract> {
    covering(facts, live(facts))
}

fn covering(facts: &Facts<'_>, agreements: Vec<Terms>) -> Vec<Contract> {
    let mut purchases = Vec::new();
    ORDERS.scan(facts.state, (), (), |row| {
        let order = orders::placed_of(&row);
        let purchase = || Purchase {
            placed_at: order.placed_at(),
            is_cancelled: row.cancelled,
            products: products_of(facts, if row.amended_at > Some(facts.now) { &row.outgoing } else { &order.items }),
        };
        purchases.extend((order.placed_at() <= facts.now).then(purchase));
        !agreements.is_empty()
    });
    let tenant = tenants::found_or_founded(facts, TenantKind::Unspecified).0;
    let purchases = Arc::new(purchases);
    let contract = |terms: Terms| {
        let used = AGREEMENT_USES.get(facts.state, &terms.id).unwrap_or_default();
        let associated = purchases.iter().filter(|purchase| purchase.is_of(&terms.resource["associatedProducts"]));
        // Once something is claimed, neither another time zone nor a backdated order may move the periods.
        let zone = calendar::zone(used.time_zone.as_ref().unwrap_or(&tenant.time_zone));
        let since =
            associated.map(|purchase| purchase.placed_at).filter(|_| used.claims == 0).chain(used.since).min()?;
        Some(Contract { terms, since, used, zone, purchases: purchases.clone() })
    };
    agreements.into_iter().filter_map(contract).collect()
}

impl Purchase {
    fn is_of(&self, references: &Value) -> bool {
        self.products.iter().any(|product| refers_to(references, product))
    }
}

impl Contract {
    pub fn coverage(&self) -> Coverage {
        let remaining = self
            .terms
            .quantity()
            .map(|(amount, claims)| amount.saturating_sub(if claims { self.used.claims } else { self.used.requests }));
        Coverage {
            agreement: self.terms.id.clone(),
            since: Some(self.since),
            remaining,
            exhausted: remaining == Some(0),
        }
    }

    /// Each benefit by priority, with its part of the resource.
    pub fn benefits(&self, now: Time) -> Vec<(Benefit, &Value)> {
        terms::sorted_by(&self.terms.resource["benefits"], "priority")
            .into_iter()
            .map(|(id, benefit)| (self.benefit(id, benefit, now), benefit))
            .collect()
    }

    fn benefit(&self, id: String, benefit: &Value, now: Time) -> Benefit {
        let groups = terms::sorted_by(&benefit["entitlementConditionsGroup"], "order")
            .into_iter()
            .filter(|(_, group)| group["status"] != "ENT_CND_STA_CNCLD");
        let (holding, conditions): (Vec<bool>, Vec<Vec<ConditionProgress>>) =
            groups.map(|(id, group)| self.group(&id, group, now)).unzip();
        let needs_one = ["relationshipAmongGroup", "relationShipAmongGroup"]
            .iter()
            .any(|name| benefit[name] == "ENTL_BFT_CND_REL_ANY");
        let earned = is_active(benefit) && joined(&holding, needs_one);

        let (last_claimed_at, schedule) = (self.used.claimed_at.get(&id).copied(), &benefit["schedule"]);
        let is_unclaimed = schedule == "ENTL_BFT_SCDL_ASINRD"
            || last_claimed_at < Some(self.terms.window(schedule, self.since, self.zone, now).0);
        let Coverage { agreement, remaining, exhausted, .. } = self.coverage();
        let claimable = earned && is_unclaimed && !exhausted;
        Benefit {
            agreement,
            benefit: id,
            earned,
            claimable,
            conditions: conditions.concat(),
            last_claimed_at,
            remaining,
            exhausted,
            ..Benefit::default()
        }
    }

    fn group(&self, id: &str, group: &Value, now: Time) -> (bool, Vec<ConditionProgress>) {
        let (from, to) = self.terms.window(&group["conditionTiming"], self.since, self.zone, now);
        let counts = |purchase: &&Purchase| {
            !purchase.is_cancelled && purchase.placed_at >= from && purchase.is_of(&group["products"])
        };
        let orders = self.purchases.iter().filter(counts).count() as u64;
        let progress = |(condition, given): (String, &Value)| ConditionProgress {
            group: id.to_owned(),
            condition,
            orders,
            operator: terms::operator(given).to_owned(),
            value: text(&given["conditionValue"]).to_owned(),
            holds: terms::is_met(given, orders),
            from: Some(from),
            to,
        };
        let conditions: Vec<ConditionProgress> = named(&group["condition"]).map(progress).collect();
        let needs_one = ["relationTypeInGroup", "relationTypeInGroup "].iter().any(|name| group[name] == "OR");
        (
            is_active(group)
                && joined(&conditions.iter().map(|condition| condition.holds).collect::<Vec<_>>(), needs_one),
            conditions,
        )
    }
}

fn is_active(thing: &Value) -> bool {
    thing["status"].as_str().is_none_or(|status| status.ends_with("_ACTV"))
}

/// With nothing to join, nothing stands in the way.
fn joined(parts: &[bool], needs_one: bool) -> bool {
    if needs_one && !parts.is_empty() { parts.contains(&true) } else { !parts.contains(&false) }
}

/// Adds to a decision about an order what it does to the tenant's agreements.
pub fn follow(facts: &Facts<'_>, decided: Result<Decided, Problem>) -> Result<Decided, Problem> {
    let mut decided = decided?;
    let answer::Kind::Order(order) = &decided.answer else { return Ok(decided) };
    let before = ORDERS.get(facts.state, &order.id).and_then(|row| row.order.clone()).unwrap_or_default();
    let products = [&order.items, &before.items].map(|items| products_of(facts, items)).concat();
    let is_touched = |terms: &Terms| {
        let groups = list(&terms.resource["benefits"])
            .flat_map(|benefit| list(&benefit["entitlementConditionsGroup"]))
            .map(|group| &group["products"]);
        groups
            .chain([&terms.resource["associatedProducts"]])
            .any(|references| products.iter().any(|product| refers_to(references, product)))
    };
    let touched: Vec<Terms> =
        live(facts).into_iter().filter(|terms| !decided.events.is_empty() && is_touched(terms)).collect();
    if touched.is_empty() {
        return Ok(decided);
    }
    let known: Vec<Benefit> = covering(facts, touched.clone())
        .iter()
        .flat_map(|contract| contract.benefits(facts.now))
        .map(|(benefit, _)| benefit)
        .collect();
    for contract in covering(&facts.with(&facts.after(&decided.events)), touched) {
        decided.events.extend(contract.used.since.is_none().then(|| Kind::AgreementCovered(contract.coverage())));
        let changed = contract
            .benefits(facts.now)
            .into_iter()
            .map(|(benefit, _)| benefit)
            .filter(|benefit| !known.contains(benefit));
        decided.events.extend(changed.map(Kind::BenefitProgressed));
    }
    Ok(decided)
}

pub fn covered(state: &mut dyn RowsMut, coverage: &Coverage) {
    AGREEMENT_USES.update(state, &coverage.agreement, |used| used.since = coverage.since);
}

pub fn list_coverage(facts: &Facts<'_>, request: &ListCoverageRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    let all = contracts(facts).iter().map(Contract::coverage).collect();
    let (items, next_cursor) = page_of(all, request.page(), |coverage: &Coverage| cursor_of(&coverage.agreement))?;
    Decided::answer(CoverageList { items, next_cursor })
}

pub fn list_benefits(facts: &Facts<'_>, request: &ListBenefitsRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    let described = |(benefit, given): (Benefit, &Value)| Benefit {
        name: given["name"].as_str().map(str::to_owned),
        prices: Some(Json::of(&list(&given["productOfferingPrice"]).cloned().collect())),
        ..benefit
    };
    let all = contracts(facts).iter().flat_map(|contract| contract.benefits(facts.now)).map(described).collect();
    let (items, next_cursor) = page_of(all, request.page(), |one: &Benefit| cursor_of((&one.agreement, &one.benefit)))?;
    Decided::answer(BenefitList { items, next_cursor })
}
