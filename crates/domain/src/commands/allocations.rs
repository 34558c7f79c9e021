//! Allocations: what a key holds of something that goes up and down, such as projects or stored gigabytes.

use std::sync::Arc;

use grantbook_schema::Quantity;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;

use crate::account::{AccessRequest, Account, thresholds};
use crate::base::rows::tables::ALLOCATIONS;
use crate::base::{Decided, DecisionContext};
use crate::evolve::PendingEvents;
use crate::model::{features, tenants};

pub fn put(context: &DecisionContext<'_>, request: &PutAllocationRequest) -> Result<Decided, Problem> {
    let feature = features::get_allocated(context, &request.feature)?;
    let quantity = features::fit(&feature, "quantity", request.quantity())?;
    let old = ALLOCATIONS.get(context.rows, (&request.feature, &request.key));
    let access = AccessRequest::new(request.subject.as_deref(), context.request_context, context.now);

    let rise = quantity.minus(old.as_ref().map_or(Quantity::ZERO, |old| old.quantity()));
    let mut notices = Vec::new();
    if old.is_none() || !rise.is_zero() {
        let account = Account::load(context, &feature, &access)?;
        let quote = account.quote(context, &access)?;
        quote.check_affordable(rise)?;
        notices = thresholds::passed(context, &quote, rise);
    }

    let allocation = Allocation {
        feature: request.feature.clone(),
        key: request.key.clone(),
        quantity: Some(quantity),
        subject: request.subject.clone(),
        remaining: None,
    };
    let mut events = Vec::new();
    if old.as_deref() != Some(&allocation) {
        events.push(Kind::AllocationSaved(allocation.clone()));
        events.extend(notices);
    }
    answer_after(context, &feature, &access, events, allocation)
}

pub fn remove(context: &DecisionContext<'_>, request: &RemoveAllocationRequest) -> Result<Decided, Problem> {
    tenants::get_or_not_found(context)?;
    let feature = features::get_allocated(context, &request.feature)?;
    let old = ALLOCATIONS.get(context.rows, (&request.feature, &request.key));
    let subject = old.as_ref().and_then(|old| old.subject.as_deref());
    let access = AccessRequest::new(subject, None, context.now);
    let freed = Allocation {
        feature: request.feature.clone(),
        key: request.key.clone(),
        quantity: Some(Quantity::ZERO),
        ..Allocation::default()
    };
    let events = old.iter().map(|old| Kind::AllocationRemoved(Allocation::clone(old))).collect();
    answer_after(context, &feature, &access, events, freed)
}

fn answer_after(
    context: &DecisionContext<'_>,
    feature: &Arc<Feature>,
    access: &AccessRequest<'_>,
    events: Vec<Kind>,
    allocation: Allocation,
) -> Result<Decided, Problem> {
    let pending = PendingEvents::of(context, events);
    let after = pending.context();
    let remaining = Account::load(&after, feature, access)?.quote(&after, access)?.remaining();
    Ok(Decided::new(pending.into_events(), Allocation { remaining, ..allocation }))
}
