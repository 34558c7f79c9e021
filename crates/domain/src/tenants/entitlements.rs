//! Entitlements: the containers of licenses, and whom each serves.

use std::sync::Arc;

use grantbook_schema::v1::{event::Kind, *};

use super::{is_person, sorted};
use crate::facts::not_found;
use crate::licenses::portfolio;
use crate::rows::RowsMut;
use crate::rows::tables::{ENTITLEMENTS, SUBJECTS, TENANT};
use crate::{Decided, Facts};

const FIRST_ID: &str = "default";

/// The entitlement that a tenant starts with.
pub fn first() -> Entitlement {
    Entitlement { id: FIRST_ID.to_owned(), groups: Vec::new(), default: true }
}

/// The entitlement that a license goes into.
pub fn chosen(facts: &Facts<'_>, named: Option<&str>) -> Result<String, Problem> {
    let default = TENANT.get(facts.state, ()).map_or(FIRST_ID.to_owned(), |row| row.default_entitlement.clone());
    match named {
        None => Ok(default),
        Some(id) if id == default || ENTITLEMENTS.get(facts.state, id).is_some() => Ok(id.to_owned()),
        Some(id) => Err(Code::UnknownEntitlement
            .because(format!("the tenant has no entitlement {id:?}; create it, or leave it out to use the default"))),
    }
}

/// Whether a subject, or a caller that names none, may use an entitlement's licenses.
pub fn serves(facts: &Facts<'_>, entitlement: &str, subject: Option<&str>) -> bool {
    let Some(entitlement) = ENTITLEMENTS.get(facts.state, entitlement) else { return false };
    match subject {
        None => entitlement.groups.is_empty(),
        Some(subject) if is_person(facts) => subject == facts.tenant,
        Some(_) if entitlement.groups.is_empty() => true,
        Some(subject) => SUBJECTS
            .get(facts.state, subject)
            .is_some_and(|subject| subject.groups.iter().any(|group| entitlement.groups.binary_search(group).is_ok())),
    }
}

/// Refuses to make a person of a tenant that has what only an organization can have.
pub fn check_personal(facts: &Facts<'_>) -> Result<(), Problem> {
    let mut is_personal = true;
    ENTITLEMENTS.scan(facts.state, (), (), |entitlement| {
        is_personal = entitlement.default && entitlement.groups.is_empty();
        is_personal
    });
    if is_personal {
        Ok(())
    } else {
        Err(Code::InvalidState.because("a person has one entitlement, without groups; remove the others first"))
    }
}

pub fn put(facts: &Facts<'_>, request: &PutEntitlementRequest) -> Result<Decided, Problem> {
    let is_default = super::in_path(facts)?.default_entitlement == request.id;
    let old = ENTITLEMENTS.get(facts.state, &request.id);
    let groups = request.groups.as_ref().map(|given| &given.groups).or(old.as_ref().map(|old| &old.groups));
    let entitlement = Entitlement {
        id: request.id.clone(),
        groups: groups.map(|groups| sorted(groups)).unwrap_or_default(),
        default: request.default.unwrap_or(is_default),
    };
    if is_default && !entitlement.default {
        return Err(
            Code::InvalidState.because("one entitlement is always the default; mark another, and the mark moves")
        );
    }
    if is_person(facts) && !(is_default && entitlement.groups.is_empty()) {
        return Err(
            Code::InvalidState.because("a person has one entitlement, without groups; make the tenant an organization")
        );
    }
    Decided::saving(old.as_deref(), entitlement, Kind::EntitlementSaved)
}

pub fn saved(state: &mut dyn RowsMut, entitlement: &Entitlement) {
    if entitlement.default {
        let before =
            TENANT.update(state, (), |row| std::mem::replace(&mut row.default_entitlement, entitlement.id.clone()));
        if !before.is_empty() {
            ENTITLEMENTS.update(state, before, |before| before.default = false);
        }
    }
    ENTITLEMENTS.put(state, &entitlement.id, entitlement.clone());
}

pub fn remove(facts: &Facts<'_>, request: &RemoveEntitlementRequest) -> Result<Decided, Problem> {
    let entitlement = in_path(facts, &request.id)?;
    if entitlement.default {
        return Err(Code::InvalidState.because("the default entitlement cannot be removed; mark another first"));
    }
    for feature in &super::in_path(facts)?.features {
        if let Some(lot) =
            portfolio::all_unended(facts, feature).into_iter().find(|lot| lot.license().entitlement == request.id)
        {
            return Err(Code::InvalidState
                .because(format!("the entitlement holds license {:?}; move or revoke it first", lot.id())));
        }
    }
    Decided::new(vec![Kind::EntitlementRemoved(Removed { id: request.id.clone() })], entitlement)
}

pub fn removed(state: &mut dyn RowsMut, removed: &Removed) {
    ENTITLEMENTS.remove(state, &removed.id);
}

pub fn get(facts: &Facts<'_>, request: &GetEntitlementRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

pub fn list(facts: &Facts<'_>, request: &ListEntitlementsRequest) -> Result<Decided, Problem> {
    super::in_path(facts)?;
    let (items, next_cursor) =
        ENTITLEMENTS.page(facts.state, (), request.page(), |row| Some(Arc::unwrap_or_clone(row)))?;
    Decided::answer(EntitlementList { items, next_cursor })
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<Entitlement, Problem> {
    ENTITLEMENTS.get(facts.state, id).map(Arc::unwrap_or_clone).ok_or_else(|| not_found("entitlement", id))
}
