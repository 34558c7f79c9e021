//! Consuming a quantity, now or a little while ago.

use std::sync::Arc;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Quantity, Time};

use super::meter;
use super::survey::{Demand, Survey};
use crate::definitions::features;
use crate::facts::invalid;
use crate::licenses::{Lot, portfolio};
use crate::rows::RowsMut;
use crate::{Decided, Facts, Stamp};

const AHEAD_SECONDS_MAX: i64 = 5 * 60;

pub fn consume(facts: &Facts<'_>, request: &ConsumeRequest) -> Result<Decided, Problem> {
    let feature = spendable(facts, &request.feature)?;
    let quantity = asked(&feature, request.quantity())?;
    let instant = request.occurred_at.map_or(Ok(facts.now), |instant| recent(facts, instant))?;
    let demand =
        Demand { feature: &feature, subject: request.subject.as_deref(), context: request.context.as_ref(), instant };
    let survey = Survey::of(facts, demand)?;
    let plan = survey.plan(quantity)?;

    let rollovers = match survey.counted().any(|one| one.lot.terms().reset.is_some()) {
        true => rollovers(facts, &plan.drawn, Quantity::plus),
        false => Vec::new(),
    };
    let consumption = Consumption {
        id: facts.id_for("con", facts.sequence_after(&[])),
        remaining: survey.remaining().map(|remaining| remaining.minus(quantity)),
        overage: Some(plan.overage),
        drawn: plan.drawn,
    };
    let consumed = Consumed {
        feature: request.feature.clone(),
        quantity: Some(quantity),
        consumption: Some(consumption.clone()),
        subject: request.subject.clone(),
        context: request.context.clone(),
        occurred_at: request.occurred_at,
        rollovers,
    };
    Decided::new(vec![Kind::Consumed(consumed)], consumption)
}

pub fn consumed(state: &mut dyn RowsMut, stamp: Stamp<'_>, consumed: &Consumed) {
    meter::record(state, stamp.time, &consumed.consumption().drawn, &consumed.rollovers, Quantity::plus);
    portfolio::prune(state, &consumed.feature, stamp.time);
}

/// The rollovers that change with these draws, by `change` of what was used and what is drawn.
pub fn rollovers(facts: &Facts<'_>, draws: &[Draw], change: fn(Quantity, Quantity) -> Quantity) -> Vec<Rollover> {
    let of_draw = |draw: &Draw| {
        let lot = meter::current_holder(facts.state, Lot::find(facts.state, &draw.license)?);
        Some(meter::rollovers(facts.state, &lot, draw.period_start?, |used| change(used, draw.quantity())))
    };
    draws.iter().filter_map(of_draw).flatten().collect()
}

pub fn spendable(facts: &Facts<'_>, id: &str) -> Result<Arc<Feature>, Problem> {
    let feature = features::named(facts, id)?;
    match features::is_spent(&feature) {
        true => Ok(feature),
        false => {
            Err(invalid(format!("{id:?} is a {} feature, which is never spent; use a check", feature.kind().name())))
        }
    }
}

/// The quantity of a request, if the feature can hold it.
pub fn asked(feature: &Feature, quantity: Quantity) -> Result<Quantity, Problem> {
    if quantity.is_zero() {
        Err(invalid("quantity must be above 0"))
    } else {
        features::fit(feature, "quantity", quantity)
    }
}

fn recent(facts: &Facts<'_>, instant: Time) -> Result<Time, Problem> {
    let earliest = facts.now.plus_seconds(-i64::from(facts.settings.late_usage_seconds_max));
    let latest = facts.now.plus_seconds(AHEAD_SECONDS_MAX);
    match (earliest..=latest).contains(&instant) {
        true => Ok(instant),
        false => {
            Err(invalid(format!("occurred_at must be from {earliest} to {latest}; leave it out to charge it now")))
        }
    }
}
