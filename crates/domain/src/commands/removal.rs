//! Removes a tenant that was made by mistake, or an id that has only been refused.

use grantbook_schema::v1::{event::Kind, *};

use super::{format, granting};
use crate::base::problems::not_found;
use crate::base::rows::tables::{
    ALLOCATIONS, CLAIMS, CODE_BATCHES, ENTITLEMENTS, HOLDS, LEASES, LICENSES, ORDERS, RESERVATIONS, SERVICE_REQUESTS,
    SUBJECTS, USAGE,
};
use crate::base::{Decided, DecisionContext};
use crate::model::licenses::StoredLicense;
use crate::model::{keys, orders, tenants, unknown_tenants};

/// Of licenses, orders, subjects, entitlements and reservations together. One decision removes them all.
const THINGS_REMOVED_MAX: usize = 5000;

pub fn remove_tenant(context: &DecisionContext<'_>) -> Result<Decided, Problem> {
    let id = context.tenant();
    let is_tenant = tenants::find(context.rows).is_some();
    if !is_tenant && !unknown_tenants::is_listed(context.rows, id) {
        return Err(not_found("tenant", id));
    }
    check_never_spent(context)?;
    check_size(context)?;
    check_no_code_redeemed(context)?;

    // Systems that act on a license's end are told of it as they always are.
    let mut events = Vec::new();
    for row in LICENSES.all(context.rows, ()) {
        let license = StoredLicense::from(row);
        if !license.has_ended(context.now) {
            events.extend(granting::end_event(&license, LicenseStatus::Revoked, context.now));
        }
    }
    let erasure = Erasure { tenant: id.to_owned(), subject: None, erased_at: Some(context.now) };
    events.push(Kind::Erased(erasure.clone()));
    events.push(Kind::TenantRemoved(Removed { id: id.to_owned() }));

    // The engine answers `in_use` by revoking the keys, so every other refusal must come before it.
    format::check_events(context, &events)?;
    // A key for an id that is no tenant's yet was made for the tenant that is to come.
    if is_tenant {
        check_no_keys(context)?;
    }
    Ok(Decided::new(events, erasure))
}

fn check_never_spent(context: &DecisionContext<'_>) -> Result<(), Problem> {
    let rows = context.rows;
    // A lease of time counts as usage too, so leases are asked about first.
    let deeds = [
        (LEASES.has_any(rows, ()), "taken a lease"),
        (USAGE.has_any(rows, ()), "consumed"),
        (HOLDS.has_any(rows, ()), "placed a hold"),
        (ALLOCATIONS.has_any(rows, ()), "allocations"),
        (CLAIMS.has_any(rows, ()), "claimed a benefit"),
        (SERVICE_REQUESTS.has_any(rows, ()), "requested service"),
    ];
    match deeds.iter().find(|(was_done, _)| *was_done) {
        Some((_, deed)) => Err(must_stay(deed)),
        None => Ok(()),
    }
}

/// A code works once, so its buyer would be left with nothing. Its order has the id of its batch, a dash and its serial.
fn check_no_code_redeemed(context: &DecisionContext<'_>) -> Result<(), Problem> {
    for row in ORDERS.all(context.rows, ()) {
        let order = &orders::order_in(&row).id;
        if let Some((batch, serial)) = order.rsplit_once('-')
            && serial.parse::<u32>().is_ok()
            && CODE_BATCHES.get(context.definitions, batch).is_some()
        {
            return Err(must_stay(&format!("redeemed an activation code, as order {order:?}")));
        }
    }
    Ok(())
}

fn must_stay(deed: &str) -> Problem {
    Code::InvalidState.because(format!(
        "the tenant has {deed}, so it cannot be removed; revoke its licenses and erase its personal details instead"
    ))
}

fn check_size(context: &DecisionContext<'_>) -> Result<(), Problem> {
    let rows = context.rows;
    let too_many = THINGS_REMOVED_MAX + 1;
    let count = LICENSES.count(rows, (), too_many)
        + ORDERS.count(rows, (), too_many)
        + SUBJECTS.count(rows, (), too_many)
        + ENTITLEMENTS.count(rows, (), too_many)
        + RESERVATIONS.count(rows, (), too_many);
    if count > THINGS_REMOVED_MAX {
        return Err(Code::LimitReached.because(format!(
            "the tenant has more than {THINGS_REMOVED_MAX} licenses, orders, subjects, entitlements and reservations; \
             remove subjects first, or revoke its licenses and erase its personal details instead"
        )));
    }
    Ok(())
}

/// A key that outlived its tenant would reach a later one with the same id.
fn check_no_keys(context: &DecisionContext<'_>) -> Result<(), Problem> {
    if keys::live_keys_of(context.definitions, context.tenant(), 1).is_empty() {
        return Ok(());
    }
    Err(Code::InUse
        .because("keys are still bound to the tenant; send this again, not as a dry run, to revoke them too"))
}

#[cfg(test)]
mod tests;
