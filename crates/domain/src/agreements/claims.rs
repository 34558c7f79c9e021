//! Claims and service requests, which draw on the tenant's own copy of an agreement's quantity.

use std::sync::Arc;

use grantbook_schema::Json;
use grantbook_schema::v1::{event::Kind, *};

use super::coverage::{Contract, contracts};
use super::terms::list;
use crate::facts::not_found;
use crate::rows::RowsMut;
use crate::rows::tables::{AGREEMENT_USES, AGREEMENTS, CLAIMS, SERVICE_REQUESTS};
use crate::{Decided, Facts, ids, tenants};

pub fn claim(facts: &Facts<'_>, request: &ClaimBenefitRequest) -> Result<Decided, Problem> {
    let contract = named(facts, &request.agreement)?;
    let unknown = || {
        Code::UnknownAgreement
            .because(format!("agreement {:?} has no benefit {:?}", request.agreement, request.benefit))
    };
    let (benefit, given) = contract
        .benefits(facts.now)
        .into_iter()
        .find(|(benefit, _)| benefit.benefit == request.benefit)
        .ok_or_else(unknown)?;
    let (mut events, remaining) = draw(&contract, true)?;
    if !benefit.earned {
        return Err(Code::ConditionNotMet.because(
            "the benefit is not active, or its conditions do not hold; the tenant's benefits show their progress",
        ));
    }
    if !benefit.claimable {
        return Err(Code::AlreadyClaimed.because(format!(
            "the benefit was claimed at {}; wait for the next period of its schedule",
            benefit.last_claimed_at()
        )));
    }
    let claim = Claim {
        id: ids::make("claim", facts.tenant, facts.sequence_after(&events)),
        agreement: benefit.agreement,
        benefit: benefit.benefit,
        prices: list(&given["productOfferingPrice"]).map(Json::of).collect(),
        products: list(&given["products"]).map(Json::of).collect(),
        claimed_at: Some(facts.now),
        time_zone: contract.zone.name().to_owned(),
        remaining,
    };
    events.push(Kind::BenefitClaimed(claim.clone()));
    events.extend(exhaustion(&contract, remaining));
    Decided::new(events, claim)
}

pub fn claimed(state: &mut dyn RowsMut, claim: &Claim) {
    AGREEMENT_USES.update(state, &claim.agreement, |used| {
        used.claims += 1;
        used.claimed_at.insert(claim.benefit.clone(), claim.claimed_at());
        used.time_zone = Some(claim.time_zone.clone());
    });
    CLAIMS.put(state, &claim.id, claim.clone());
}

pub fn get(facts: &Facts<'_>, request: &GetClaimRequest) -> Result<Decided, Problem> {
    Decided::answer(
        CLAIMS
            .get(facts.state, &request.id)
            .map(Arc::unwrap_or_clone)
            .ok_or_else(|| not_found("claim", &request.id))?,
    )
}

pub fn list_claims(facts: &Facts<'_>, request: &ListClaimsRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    let (items, next_cursor) = CLAIMS.page(facts.state, (), request.page(), |row| Some(Arc::unwrap_or_clone(row)))?;
    Decided::answer(ClaimList { items, next_cursor })
}

pub fn request_service(facts: &Facts<'_>, request: &RequestServiceRequest) -> Result<Decided, Problem> {
    let contract = match &request.agreement {
        Some(id) => named(facts, id)?,
        None => (contracts(facts)
            .into_iter()
            .filter(|contract| contract.terms.gives_service())
            .min_by_key(|contract| contract.coverage().exhausted))
        .ok_or_else(|| Code::NotEntitled.because("no live agreement that gives service covers the tenant"))?,
    };
    let (mut events, remaining) = draw(&contract, false)?;
    let deadline = |kind| contract.terms.deadline(kind, facts.now);
    let ticket = ServiceRequest {
        id: ids::make("request", facts.tenant, facts.sequence_after(&events)),
        agreement: contract.terms.id.clone(),
        opened_at: Some(facts.now),
        response_deadline: deadline("ENTL_MET_RESP_TIME"),
        resolution_deadline: deadline("ENTL_MET_RESL_TIME"),
        escalation_deadline: deadline("ENTL_MET_ESCL_TIME"),
        availability: contract.terms.availability(),
        remaining,
    };
    events.push(Kind::ServiceRequested(ticket.clone()));
    events.extend(exhaustion(&contract, remaining));
    Decided::new(events, ticket)
}

pub fn requested(state: &mut dyn RowsMut, ticket: &ServiceRequest) {
    AGREEMENT_USES.update(state, &ticket.agreement, |used| used.requests += 1);
    SERVICE_REQUESTS.put(state, &ticket.id, ticket.clone());
}

pub fn get_request(facts: &Facts<'_>, request: &GetServiceRequestRequest) -> Result<Decided, Problem> {
    Decided::answer(
        SERVICE_REQUESTS
            .get(facts.state, &request.id)
            .map(Arc::unwrap_or_clone)
            .ok_or_else(|| not_found("service request", &request.id))?,
    )
}

pub fn list_requests(facts: &Facts<'_>, request: &ListServiceRequestsRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    let (items, next_cursor) =
        SERVICE_REQUESTS.page(facts.state, (), request.page(), |row| Some(Arc::unwrap_or_clone(row)))?;
    Decided::answer(ServiceRequestList { items, next_cursor })
}

/// The event that records coverage, if no order has, and what is left after one claim or one request.
fn draw(contract: &Contract, is_claim: bool) -> Result<(Vec<Kind>, Option<u64>), Problem> {
    let coverage = contract.coverage();
    if coverage.exhausted {
        return Err(Code::Exhausted.because(format!("the tenant has used all of agreement {:?}", coverage.agreement)));
    }
    let is_drawn = contract.terms.quantity().is_some_and(|(_, claims)| claims == is_claim);
    let remaining = coverage.remaining.map(|remaining| remaining - u64::from(is_drawn));
    Ok((
        (contract.used.since != coverage.since).then_some(Kind::AgreementCovered(coverage)).into_iter().collect(),
        remaining,
    ))
}

fn exhaustion(contract: &Contract, remaining: Option<u64>) -> Option<Kind> {
    (remaining == Some(0))
        .then(|| Kind::AgreementExhausted(Coverage { remaining, exhausted: true, ..contract.coverage() }))
}

fn named(facts: &Facts<'_>, id: &str) -> Result<Contract, Problem> {
    contracts(facts).into_iter().find(|contract| contract.terms.id == id).ok_or_else(|| {
        match AGREEMENTS.get(facts.definitions, id) {
            Some(_) => Code::NotEntitled
                .because(format!("agreement {id:?} is not live, or the tenant has ordered none of its products")),
            None => Code::UnknownAgreement.because(format!("there is no agreement {id:?}")),
        }
    })
}
