//! Entitlements: the containers of licenses, and whom each serves.

use grantbook_schema::v1::*;

use crate::Facts;
use crate::rows::RowsMut;
use crate::rows::tables::{ENTITLEMENTS, TENANT};

const FIRST_ID: &str = "default";

/// The entitlement that a tenant starts with.
pub fn first() -> Entitlement {
    Entitlement { id: FIRST_ID.to_owned(), groups: Vec::new(), default: true }
}

/// The entitlement that a new license goes into.
pub fn chosen(facts: &Facts<'_>, named: Option<&str>) -> Result<String, Problem> {
    let default = TENANT.get(facts.state, ()).map_or(FIRST_ID.to_owned(), |row| row.default_entitlement.clone());
    match named {
        None => Ok(default),
        Some(id) if id == default || ENTITLEMENTS.get(facts.state, id).is_some() => Ok(id.to_owned()),
        Some(id) => Err(Code::UnknownEntitlement
            .because(format!("the tenant has no entitlement {id:?}; create it, or leave it out to use the default"))),
    }
}

pub fn saved(state: &mut dyn RowsMut, entitlement: &Entitlement) {
    if entitlement.default {
        TENANT.update(state, (), |row| row.default_entitlement = entitlement.id.clone());
    }
    ENTITLEMENTS.put(state, &entitlement.id, entitlement.clone());
}

/// Whether a subject, or a caller that names none, may use an entitlement's licenses.
pub fn serves(facts: &Facts<'_>, _entitlement: &str, subject: Option<&str>) -> bool {
    let is_person = || {
        TENANT.get(facts.state, ()).and_then(|row| row.tenant.as_ref().map(Tenant::kind)) == Some(TenantKind::Person)
    };
    subject.is_none_or(|subject| subject == facts.tenant || !is_person())
}
