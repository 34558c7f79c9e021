//! Catalogs: the ceilings of what is below them.

use grantbook_schema::v1::{event::Kind, *};

use super::audit::Proposal;
use super::{Place, line, nodes};
use crate::facts::not_found;
use crate::rows::tables::NODES;
use crate::rows::{Rows, RowsMut};
use crate::tenants::sorted;
use crate::{Decided, Facts};

/// The nearest node with a catalog, at or above a node.
pub fn nearest(definitions: &dyn Rows, node: &str) -> Option<Place> {
    line(definitions, node).find(|place| place.0.catalog.is_some())
}

fn of(place: &Place) -> Option<Catalog> {
    Some(Catalog { node: place.id().to_owned(), limits: Some(place.0.catalog.clone()?), impact: None })
}

pub fn put(facts: &Facts<'_>, request: &PutCatalogRequest) -> Result<Decided, Problem> {
    propose(facts, request)?.decide(facts, request.dry_run)
}

pub fn propose(facts: &Facts<'_>, request: &PutCatalogRequest) -> Result<Proposal, Problem> {
    let old = of(&nodes::in_path(facts, &request.node)?);
    let limits = Limits {
        services: sorted(&request.services),
        max_devices: request.max_devices(),
        device_groups: request.device_groups.clone(),
    };
    let catalog = Catalog { node: request.node.clone(), limits: Some(limits), impact: None };
    Proposal::of(Decided::saving(old.as_ref(), catalog, Kind::CatalogSaved), Some(&request.node))
}

pub fn saved(state: &mut dyn RowsMut, catalog: &Catalog) {
    NODES.update(state, &catalog.node, |row| row.catalog = Some(catalog.limits().clone()));
}

pub fn remove(facts: &Facts<'_>, request: &RemoveCatalogRequest) -> Result<Decided, Problem> {
    propose_removal(facts, request)?.decide(facts, request.dry_run)
}

pub fn propose_removal(facts: &Facts<'_>, request: &RemoveCatalogRequest) -> Result<Proposal, Problem> {
    let events = vec![Kind::CatalogRemoved(Removed { id: request.node.clone() })];
    Proposal::of(Decided::new(events, in_path(facts, &request.node)?), Some(&request.node))
}

pub fn removed(state: &mut dyn RowsMut, removed: &Removed) {
    NODES.update(state, &removed.id, |row| row.catalog = None);
}

pub fn get(facts: &Facts<'_>, request: &GetCatalogRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.node)?)
}

pub fn effective(facts: &Facts<'_>, request: &GetEffectiveCatalogRequest) -> Result<Decided, Problem> {
    nodes::in_path(facts, &request.node)?;
    Decided::answer(
        nearest(facts.state, &request.node)
            .as_ref()
            .and_then(of)
            .ok_or_else(|| not_found("catalog at or above", &request.node))?,
    )
}

fn in_path(facts: &Facts<'_>, node: &str) -> Result<Catalog, Problem> {
    of(&nodes::in_path(facts, node)?).ok_or_else(|| not_found("catalog at", node))
}
