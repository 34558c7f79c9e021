//! Replays a command that is no request to spend: its facts are folded, and the rest is decided again.

use grantbook_schema::Request;
use grantbook_schema::stored::Decision;
use grantbook_schema::v1::{event::Kind, *};

use super::licenses::{RecordedLicenses, is_granted_alone};
use super::orders;
use super::state::{RunState, kinds};
use crate::base::DecisionContext;
use crate::model::tenants;

/// Fails if any part of it would have been refused.
pub fn replay(state: &mut RunState<'_>, licenses: &mut RecordedLicenses, decision: &Decision) -> Result<(), Problem> {
    if state.is_in_step() && !meets_proposal(state, &decision.events) {
        state.fold_recorded(decision);
        return Ok(());
    }
    state.leave_step();
    licenses.note(&decision.events);
    let now = decision.time();
    state.carry_due_usage(now);
    // This orders the default plans, as they are proposed.
    if let Some(tenant) = new_tenant_in(state, &decision.events) {
        let request = PutTenantRequest {
            tenant: tenant.id.clone(),
            kind: tenant.kind,
            time_zone: Some(tenant.time_zone.clone()),
            ..PutTenantRequest::default()
        };
        state.run(now, &request.into())?;
    }
    for event in &decision.events {
        if event.kind.as_ref().is_some_and(is_fact) {
            state.fold(now, std::slice::from_ref(event));
        }
    }

    let requests = state.read(now, |context| {
        let of_orders = orders::requests_of(context, state.proposal, licenses, &decision.events);
        of_orders.unwrap_or_else(|| Vec::from_iter(other_request(context, licenses, &decision.events)))
    });
    let mut result = Ok(());
    for request in requests {
        result = result.and(state.run(now, &request));
    }
    result
}

/// Whether a decision depends on a proposed product.
fn meets_proposal(state: &RunState<'_>, events: &[Event]) -> bool {
    let proposal = state.proposal;
    let names_any =
        |items: &[OrderedItem]| items.iter().any(|each| proposal.version_of(&each.item().product).is_some());
    let has_proposed_item = kinds(events).any(|kind| match kind {
        Kind::OrderPlaced(placed) => names_any(&placed.items),
        Kind::OrderAmended(amended) => names_any(&amended.items),
        Kind::OrderChangeScheduled(scheduled) => names_any(&scheduled.items),
        _ => false,
    });
    has_proposed_item || (new_tenant_in(state, events).is_some() && proposal.has_default_plan())
}

fn new_tenant_in<'e>(state: &RunState<'_>, events: &'e [Event]) -> Option<&'e Tenant> {
    match &events.first()?.kind {
        Some(Kind::TenantSaved(tenant)) if tenants::find(&state.rows).is_none() => Some(tenant),
        _ => None,
    }
}

/// Whether an event bears on spending, and is the same under any proposal.
fn is_fact(event: &Kind) -> bool {
    match event {
        Kind::TenantSaved(_)
        | Kind::TenantRemoved(_)
        | Kind::EntitlementSaved(_)
        | Kind::EntitlementRemoved(_)
        | Kind::SubjectSaved(_)
        | Kind::BudgetSaved(_)
        | Kind::BudgetRemoved(_) => true,
        Kind::LicenseGranted(license) => is_granted_alone(license),
        _ => false,
    }
}

/// The command behind a decision that is about no order. `None` if it has only facts and notices.
fn other_request(context: &DecisionContext<'_>, licenses: &RecordedLicenses, events: &[Event]) -> Option<Request> {
    let tenant = context.tenant().to_owned();
    // What a command does to agreements comes after its own events.
    let is_own = |kind: &&Kind| !matches!(kind, Kind::AgreementCovered(_) | Kind::BenefitProgressed(_));
    let request: Request = match kinds(events).filter(is_own).last()? {
        Kind::TenantRemoved(_) => return None,
        Kind::Provisioned(list) => {
            let entitlements = Some(ProvisionedList { entitlements: list.entitlements.clone() });
            ProvisionRequest { tenant, entitlements, ..ProvisionRequest::default() }.into()
        }
        Kind::SubjectRemoved(removed) => RemoveSubjectRequest { tenant, id: removed.id.clone() }.into(),
        Kind::SeatUnreserved(seat) => {
            let license = licenses.counterpart(context, &seat.license);
            UnreserveRequest { tenant, license, subject: seat.subject.clone() }.into()
        }
        _ => return kinds(events).find_map(|kind| license_request(context, licenses, kind)),
    };
    Some(request)
}

/// A command on a license has an event for that one first, and then for those that wait to take over.
fn license_request(context: &DecisionContext<'_>, licenses: &RecordedLicenses, event: &Kind) -> Option<Request> {
    let tenant = context.tenant().to_owned();
    let own = |id: &str| licenses.counterpart(context, id);
    let request: Request = match event {
        Kind::LicenseEnded(ended) => RevokeLicenseRequest { tenant, id: own(&ended.license) }.into(),
        Kind::LicenseSuspended(changed) => SuspendLicenseRequest { tenant, id: own(&changed.license) }.into(),
        Kind::LicenseResumed(changed) => ResumeLicenseRequest { tenant, id: own(&changed.license) }.into(),
        Kind::LicenseMoved(moved) => {
            MoveLicenseRequest { tenant, id: own(&moved.license), entitlement: moved.entitlement.clone() }.into()
        }
        Kind::LicenseRenewed(renewed) => {
            let id = own(&renewed.license);
            RenewLicenseRequest { tenant, id, count: Some(1), ends_at: renewed.ends_at, ..Default::default() }.into()
        }
        _ => return None,
    };
    Some(request)
}
