//! Agreements: Oracle's entitlement resource, stored as it is sent, and what it gives a tenant.

pub mod claims;
pub mod coverage;
mod resource;
mod terms;

use std::sync::Arc;

use grantbook_schema::Json;
use grantbook_schema::v1::{event::Kind, *};

use crate::facts::{invalid, not_found};
use crate::rows::RowsMut;
use crate::rows::tables::AGREEMENTS;
use crate::{Decided, Facts};

pub fn put(facts: &Facts<'_>, request: &PutAgreementRequest) -> Result<Decided, Problem> {
    let mut given = request.document.as_ref().map(Json::value).unwrap_or_default();
    if let Some(object) = given.as_object_mut() {
        match object.shift_insert(0, "id".to_owned(), request.id.as_str().into()) {
            Some(other) if !other.is_null() && other != *request.id => {
                return Err(invalid("id is given twice, with different values; leave one out"));
            }
            _ => {}
        }
    }
    let document = resource::conform(given).map_err(invalid)?;
    let mut benefits = std::collections::BTreeSet::new();
    if let Some((twice, _)) = terms::named(&document["benefits"]).find(|(id, _)| !benefits.insert(id.clone())) {
        return Err(invalid(format!("benefits: two have the id {twice:?}, and only one could be claimed")));
    }
    let old = AGREEMENTS.get(facts.state, &request.id);
    if let Some(old) = old.as_deref().filter(|old| old.document.as_ref().is_some_and(|old| old.value() == document)) {
        return Decided::answer(old.clone());
    }
    let (updated_at, updated_by) = (Some(facts.now), facts.caller.id.clone());
    let (created_at, created_by) =
        old.map_or((updated_at, updated_by.clone()), |old| (old.created_at, old.created_by.clone()));
    let agreement = Agreement {
        id: request.id.clone(),
        document: Some(Json::of(&document)),
        created_at,
        created_by,
        updated_at,
        updated_by,
    };
    Decided::saving(None, agreement, Kind::AgreementSaved)
}

pub fn saved(state: &mut dyn RowsMut, agreement: &Agreement) {
    AGREEMENTS.put(state, &agreement.id, agreement.clone());
}

pub fn remove(facts: &Facts<'_>, request: &RemoveAgreementRequest) -> Result<Decided, Problem> {
    Decided::new(vec![Kind::AgreementRemoved(Removed { id: request.id.clone() })], in_path(facts, &request.id)?)
}

pub fn removed(state: &mut dyn RowsMut, removed: &Removed) {
    AGREEMENTS.remove(state, &removed.id);
}

pub fn get(facts: &Facts<'_>, request: &GetAgreementRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

pub fn list(facts: &Facts<'_>, request: &ListAgreementsRequest) -> Result<Decided, Problem> {
    let (items, next_cursor) =
        AGREEMENTS.page(facts.state, (), request.page(), |row| Some(Arc::unwrap_or_clone(row)))?;
    Decided::answer(AgreementList { items, next_cursor })
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<Agreement, Problem> {
    AGREEMENTS.get(facts.state, id).map(Arc::unwrap_or_clone).ok_or_else(|| not_found("agreement", id))
}
