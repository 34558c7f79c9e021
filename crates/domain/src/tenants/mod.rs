//! Tenants, and who in them may use what.

pub mod entitlements;
pub mod erasure;
pub mod subjects;

use std::sync::Arc;

use chrono_tz::Tz;
use grantbook_schema::stored::TenantRow;
use grantbook_schema::v1::{event::Kind, *};

use crate::facts::not_found;
use crate::hierarchy::{is_within, nodes, scope};
use crate::rows::RowsMut;
use crate::rows::tables::{TENANT, TENANTS};
use crate::{Decided, Facts, has_right};

pub fn put(facts: &Facts<'_>, request: &PutTenantRequest) -> Result<Decided, Problem> {
    let old = TENANT.get(facts.state, ()).and_then(|row| row.tenant.clone());
    let mut tenant = old.clone().unwrap_or_else(|| new(facts, request.kind()));
    if tenant.kind() == TenantKind::Person
        && request.kind() == TenantKind::Organization
        && !has_right(facts.caller, Right::Issue)
    {
        return Err(
            Code::Forbidden.because("others could then use this person's licenses; use a key that may also issue them")
        );
    }
    if request.kind() != TenantKind::Unspecified {
        tenant.kind = request.kind;
    }
    if tenant.kind() == TenantKind::Person {
        entitlements::check_personal(facts)?;
    }
    if let Some(name) = &request.name {
        tenant.name = Some(name.clone()).filter(|name| !name.is_empty());
    }
    if let Some(zone) = &request.time_zone {
        tenant.time_zone = crate::calendar::zone_named(zone)?.to_owned();
    }
    if let Some(node) = request.node.as_ref().filter(|_| request.node != tenant.node) {
        if !has_right(facts.caller, Right::Arrange) {
            return Err(
                Code::Forbidden.because("this key may not move a tenant; use one of a provider's administrator")
            );
        }
        scope::check(facts, Some(node))?;
        subjects::check_move(facts, nodes::named(facts, node)?.id())?;
        tenant.node = Some(node.clone());
    }
    let events = match old {
        None => founding(tenant.clone()),
        Some(old) if old == tenant => Vec::new(),
        Some(_) => vec![Kind::TenantSaved(tenant.clone())],
    };
    Decided::new(events, tenant)
}

fn new(facts: &Facts<'_>, kind: TenantKind) -> Tenant {
    Tenant {
        id: facts.tenant.to_owned(),
        kind: if kind == TenantKind::Unspecified { TenantKind::Organization } else { kind }.into(),
        time_zone: Tz::UTC.name().to_owned(),
        created_at: Some(facts.now),
        ..Tenant::default()
    }
}

fn founding(tenant: Tenant) -> Vec<Kind> {
    vec![Kind::TenantSaved(tenant), Kind::EntitlementSaved(entitlements::first())]
}

/// The tenant, and the events that create it if this command is its first.
pub fn found_or_founded(facts: &Facts<'_>, kind: TenantKind) -> (Tenant, Vec<Kind>) {
    match TENANT.get(facts.state, ()).and_then(|row| row.tenant.clone()) {
        Some(tenant) => (tenant, Vec::new()),
        None => (new(facts, kind), founding(new(facts, kind))),
    }
}

pub fn saved(state: &mut dyn RowsMut, tenant: &Tenant) {
    TENANT.update(state, (), |row| row.tenant = Some(tenant.clone()));
    TENANTS.share(state, &tenant.id, Some(tenant.clone()));
}

pub fn in_path(facts: &Facts<'_>) -> Result<Arc<TenantRow>, Problem> {
    TENANT.get(facts.state, ()).ok_or_else(|| not_found("tenant", facts.tenant))
}

pub fn get(facts: &Facts<'_>) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts)?.tenant.clone().unwrap_or_default())
}

/// One partition's share of a page.
pub fn list(facts: &Facts<'_>, request: &ListTenantsRequest) -> Result<Decided, Problem> {
    let search = request.search.as_ref().map(|text| text.trim().to_lowercase());
    let is_found = |tenant: &Tenant, search: &String| {
        let holds = |text: &str| text.to_lowercase().contains(search);
        holds(&tenant.id)
            || tenant
                .name
                .as_ref()
                .and_then(|name| facts.vault.open(name, erasure::Owner::of(&tenant.id, None).erased_at(facts.state)))
                .is_some_and(|name| holds(&name))
    };
    let is_wanted = |tenant: &Tenant| {
        request.node.as_ref().is_none_or(|top| is_within(facts.definitions, tenant.node(), top))
            && search.iter().all(|search| is_found(tenant, search))
    };
    let as_then = |facts: &Facts<'_>| TENANT.get(facts.state, ())?.tenant.clone();
    let (items, next_cursor) = page(facts, request.page(), |tenant| match request.at {
        Some(_) => facts.about(&tenant.id, as_then).filter(is_wanted),
        None => is_wanted(&tenant).then(|| Arc::unwrap_or_clone(tenant)),
    })?;
    Decided::answer(TenantList { items, next_cursor })
}

fn is_person(facts: &Facts<'_>) -> bool {
    TENANT
        .get(facts.state, ())
        .is_some_and(|row| row.tenant.as_ref().is_some_and(|tenant| tenant.kind() == TenantKind::Person))
}

/// Where the tenant in the path sits.
pub fn node_of(facts: &Facts<'_>) -> Result<Option<String>, Problem> {
    Ok(in_path(facts)?.tenant.as_ref().and_then(|tenant| tenant.node.clone()))
}

/// Values in order, each once.
pub fn sorted<T: Clone + Ord>(values: &[T]) -> Vec<T> {
    values.iter().cloned().collect::<std::collections::BTreeSet<T>>().into_iter().collect()
}

/// A page of the partition's tenants that the caller reaches, as `view` shows or hides them.
pub fn page<T>(
    facts: &Facts<'_>,
    page: &Page,
    view: impl Fn(Arc<Tenant>) -> Option<T>,
) -> Result<(Vec<T>, Option<String>), Problem> {
    let view = |tenant: Arc<Tenant>| scope::reaches(facts, tenant.node.as_deref()).then(|| view(tenant))?;
    match &facts.caller.tenant {
        Some(own) => Ok((TENANTS.get(facts.state, own).and_then(view).into_iter().collect(), None)),
        None => TENANTS.full_page(facts.state, (), page, view),
    }
}
