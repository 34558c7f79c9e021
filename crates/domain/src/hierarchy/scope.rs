//! What a key that is bound to a node can reach: that node and all below it.

use grantbook_schema::Request;
use grantbook_schema::v1::{Code, Problem, Right};

use super::is_within;
use crate::rows::tables::{TENANT, TENANTS};
use crate::{Facts, has_right};

/// Whether the caller reaches a node. Only a key that is bound to nothing reaches what has no node.
pub fn reaches(facts: &Facts<'_>, node: Option<&str>) -> bool {
    facts.caller.node.as_ref().is_none_or(|top| node.is_some_and(|node| is_within(facts.definitions, node, top)))
}

/// Whether the caller reaches one of the partition's tenants.
pub fn reaches_tenant(facts: &Facts<'_>, tenant: &str) -> bool {
    facts.caller.node.is_none()
        || reaches(facts, TENANTS.get(facts.state, tenant).as_ref().and_then(|tenant| tenant.node.as_deref()))
}

/// Refuses a part of the hierarchy that is outside the caller's scope. For a key bound to a tenant, all of it is.
pub fn check(facts: &Facts<'_>, node: Option<&str>) -> Result<(), Problem> {
    if facts.caller.tenant.is_none() && reaches(facts, node) { Ok(()) } else { Err(outside(facts)) }
}

/// Refuses a key that is bound to a tenant. Lists are then narrowed to what the others reach.
pub fn check_list(facts: &Facts<'_>) -> Result<(), Problem> {
    check(facts, facts.caller.node.as_deref())
}

/// Refuses a request about a tenant that is not below the caller's node. It comes before any remembered answer.
pub fn admit(facts: &Facts<'_>, request: &Request) -> Result<(), Problem> {
    let node = match (TENANT.get(facts.state, ()), request) {
        // A batch of codes sits at no node. The steps before and after this one are about the tenant, and are checked.
        _ if facts.tenant.is_empty() || matches!(request, Request::MarkCode(_)) => return Ok(()),
        (Some(row), _) => row.tenant.as_ref().and_then(|tenant| tenant.node.clone()),
        (None, Request::PutTenant(new)) if has_right(facts.caller, Right::Arrange) => new.node.clone(),
        (None, _) => None,
    };
    if reaches(facts, node.as_deref()) { Ok(()) } else { Err(outside(facts)) }
}

fn outside(facts: &Facts<'_>) -> Problem {
    let (kind, id) = facts.caller.tenant.as_ref().map_or(("node", facts.caller.node()), |tenant| ("tenant", tenant));
    Code::Forbidden.because(format!("this key is bound to the {kind} {id:?}, and reaches nothing outside it"))
}
