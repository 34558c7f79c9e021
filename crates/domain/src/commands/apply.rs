//! Many definitions in one step. Each is decided by its own rule, against those before it.

use std::collections::BTreeSet;

use grantbook_schema::Request;
use grantbook_schema::v1::*;

use super::hierarchy::{catalogs, devices, nodes, profiles, sync_sources};
use super::{agreements, billing, features, products, rules};
use crate::base::problems::{invalid, within};
use crate::base::rows::Rows;
use crate::base::rows::tables::{
    AGREEMENTS, BILLING_SOURCES, DEVICE_GROUPS, DEVICE_TYPES, FEATURES, NODES, PRODUCTS, PROFILES, SYNC_SOURCES,
};
use crate::base::{Decided, DecisionContext};
use crate::evolve::PendingEvents;
use crate::model;
use crate::model::plans::Plans;

/// The command that saves one kind of definition.
type PutCommand<R> = fn(&DecisionContext<'_>, &R) -> Result<Decided, Problem>;

/// The kinds go in an order that lets each refer to those before it.
pub fn apply(context: &DecisionContext<'_>, request: &ApplyRequest) -> Result<Decided, Problem> {
    let mut changes = ChangeSet {
        pending: PendingEvents::new(context),
        seen: BTreeSet::new(),
        items: Vec::new(),
        warnings: Vec::new(),
    };
    for put in features_in_order(request) {
        let existed = FEATURES.get(context.rows, &put.id).is_some();
        changes.add("feature", &put.id, existed, put, features::put)?;
    }
    for put in products_in_order(context, request) {
        let existed = PRODUCTS.get(context.rows, &put.id).is_some();
        changes.add("product", &put.id, existed, put, products::put)?;
    }
    add_hierarchy(&mut changes, context.rows, request)?;
    for put in &request.rules {
        let existed = model::rules::find(context, &put.id).is_some();
        changes.add("rule", &put.id, existed, put, rules::put)?;
    }
    for put in &request.agreements {
        let existed = AGREEMENTS.get(context.rows, &put.id).is_some();
        changes.add("agreement", &put.id, existed, put, agreements::put)?;
    }
    for put in &request.billing_sources {
        let existed = BILLING_SOURCES.get(context.rows, &put.id).is_some();
        changes.add("billing source", &put.id, existed, put, billing::put)?;
    }
    let answer = Applied { items: changes.items, dry_run: request.dry_run, warnings: Warnings::of(changes.warnings) };
    Ok(Decided::new(changes.pending.into_events(), answer))
}

/// Wallets go before the features that are paid with them.
fn features_in_order(request: &ApplyRequest) -> Vec<&PutFeatureRequest> {
    let mut features: Vec<&PutFeatureRequest> = request.features.iter().collect();
    features.sort_by_key(|put| put.paid_with.is_some());
    features
}

/// A product that stops being a default goes first, so that one file can give that to another.
fn products_in_order<'a>(context: &DecisionContext<'_>, request: &'a ApplyRequest) -> Vec<&'a PutProductRequest> {
    let plans = Plans::of(context.rows);
    let mut products: Vec<&PutProductRequest> = request.products.iter().collect();
    products.sort_by_key(|put| {
        let old_default = plans.of_product(&put.id).filter(|plan| plan.default);
        let keeps_it =
            |old: &Plan| put.content().plan.as_ref().is_some_and(|new| new.default && new.group == old.group);
        old_default.is_none_or(keeps_it)
    });
    products
}

fn add_hierarchy(changes: &mut ChangeSet<'_>, before: &dyn Rows, request: &ApplyRequest) -> Result<(), Problem> {
    for put in &request.nodes {
        let existed = NODES.get(before, &put.id).is_some_and(|row| !row.removed);
        changes.add("node", &put.id, existed, put, nodes::put)?;
    }
    for put in &request.device_types {
        let existed = DEVICE_TYPES.get(before, &put.id).is_some();
        changes.add("device type", &put.id, existed, put, devices::put_type)?;
    }
    for put in &request.device_groups {
        let existed = DEVICE_GROUPS.get(before, &put.id).is_some();
        changes.add("device group", &put.id, existed, put, devices::put_group)?;
    }
    for put in &request.catalogs {
        let existed = NODES.get(before, &put.node).is_some_and(|row| row.catalog.is_some());
        changes.add("catalog", &put.node, existed, put, catalogs::put)?;
    }
    for put in &request.profiles {
        let id = format!("{} at {}", put.name, put.node);
        let existed = PROFILES.get(before, (&put.node, &put.name)).is_some();
        changes.add("profile", &id, existed, put, profiles::put)?;
    }
    for put in &request.sync_sources {
        let existed = SYNC_SOURCES.get(before, &put.id).is_some();
        changes.add("sync source", &put.id, existed, put, sync_sources::put)?;
    }
    Ok(())
}

/// The definitions of one request that have been decided so far.
struct ChangeSet<'a> {
    pending: PendingEvents<'a>,
    /// The kind and id of each.
    seen: BTreeSet<(&'static str, String)>,
    items: Vec<AppliedItem>,
    warnings: Vec<String>,
}

impl ChangeSet<'_> {
    /// Decides one definition. `existed` says whether it was there before the whole request.
    fn add<R: Clone + Into<Request>>(
        &mut self,
        kind: &'static str,
        id: &str,
        existed: bool,
        put: &R,
        command: PutCommand<R>,
    ) -> Result<(), Problem> {
        let request: Request = put.clone().into();
        if request.is_dry_run() {
            return Err(invalid(format!("{kind} {id:?}: dry_run is for the whole file; leave it out here")));
        }
        if !self.seen.insert((kind, id.to_owned())) {
            return Err(invalid(format!("{kind} {id:?} is listed twice; keep one")));
        }
        let decided =
            command(&self.pending.context(), put).map_err(|problem| within(format!("{kind} {id:?}"), problem))?;
        let change = if decided.events.is_empty() {
            Change::Unchanged
        } else if existed {
            Change::Updated
        } else {
            Change::Created
        };
        self.items.push(AppliedItem { kind: kind.to_owned(), id: id.to_owned(), change: change.into() });
        for warning in decided.answer.warnings() {
            self.warnings.push(format!("{kind} {id:?}: {warning}"));
        }
        self.pending.record_all(decided.events);
        Ok(())
    }
}
