//! Consuming a quantity, now or a little while ago.

use std::sync::Arc;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Quantity, Time};

use super::survey::{Demand, Survey};
use super::{meter, thresholds, usage};
use crate::definitions::features;
use crate::facts::invalid;
use crate::licenses::{Lot, portfolio};
use crate::rows::RowsMut;
use crate::{Decided, Facts, Stamp, ids};

/// How the id of a consumption starts.
pub const KIND: &str = "con";
const AHEAD_SECONDS_MAX: i64 = 5 * 60;

pub fn consume(facts: &Facts<'_>, request: &ConsumeRequest) -> Result<Decided, Problem> {
    let feature = spendable(facts, &request.feature)?;
    let quantity = asked(&feature, request.quantity())?;
    let instant = request.occurred_at.map_or(Ok(facts.now), |instant| recent(facts, instant))?;
    let survey = Survey::of(facts, Demand::new(&feature, request.subject.as_deref(), facts.context, instant))?;
    let plan = survey.plan(quantity)?;
    let (overage, drawn) = (plan.excess.as_ref().map_or(Quantity::ZERO, Draw::quantity), plan.merged());

    let rollovers = match survey.counted().any(|one| one.lot.terms().reset.is_some()) {
        true => rollovers(facts, &drawn, Quantity::plus),
        false => Vec::new(),
    };
    let consumption = Consumption {
        id: ids::make(KIND, facts.tenant, facts.sequence_after(&[])),
        remaining: survey.remaining().map(|remaining| remaining.minus(quantity)),
        overage: Some(overage),
        drawn,
    };
    let consumed = Consumed {
        feature: request.feature.clone(),
        quantity: Some(quantity),
        consumption: Some(consumption.clone()),
        subject: request.subject.clone(),
        context: request.context.clone(),
        occurred_at: request.occurred_at,
        rollovers,
        hold: None,
    };
    let events = std::iter::once(Kind::Consumed(consumed)).chain(thresholds::passed(facts, &survey, quantity));
    Decided::new(events.collect(), consumption)
}

pub fn consumed(state: &mut dyn RowsMut, stamp: Stamp<'_>, consumed: &Consumed) {
    meter::record(state, stamp.time, &consumed.consumption().drawn, &consumed.rollovers, Quantity::plus);
    usage::record(state, &consumed.feature, consumed.occurred_at.unwrap_or(stamp.time), |used| {
        used + consumed.quantity()
    });
    portfolio::prune(state, &consumed.feature, stamp.time);
}

/// The rollovers that change with these draws, by `change` of what was used and what is drawn.
pub fn rollovers(facts: &Facts<'_>, draws: &[Draw], change: fn(Quantity, Quantity) -> Quantity) -> Vec<Rollover> {
    let of_draw = |draw: &Draw| {
        let (lot, start) = (Lot::find(facts.state, &draw.license)?, draw.period_start?);
        // A period follows the terms of the last license that had its meter, and no later license's rollover is touched.
        let holder = lot.heir(facts.state, draw.period_end?.plus_seconds(-1).min(facts.now));
        let until = Some(holder.heir(facts.state, facts.now)).filter(|heir| heir.id() != holder.id()).and(holder.end());
        let mut rollovers = meter::rollovers(facts.state, &holder, start, |used| change(used, draw.quantity()));
        rollovers.retain(|rollover| until.is_none_or(|until| rollover.period_start() <= until));
        Some(rollovers)
    };
    draws.iter().filter_map(of_draw).flatten().collect()
}

/// The draws that make up the first part of these.
pub fn first_of(draws: &[Draw], mut quantity: Quantity) -> Vec<Draw> {
    let part = |draw: &Draw| {
        let share = draw.quantity().min(quantity);
        quantity = quantity.minus(share);
        (!share.is_zero()).then(|| Draw { quantity: Some(share), ..draw.clone() })
    };
    merged(draws.iter().filter_map(part))
}

/// One draw for each period of each license, in the order that they first appear.
pub fn merged(draws: impl IntoIterator<Item = Draw>) -> Vec<Draw> {
    let mut merged: Vec<Draw> = Vec::new();
    for draw in draws {
        match merged.iter_mut().find(|known| (&known.license, known.period_start) == (&draw.license, draw.period_start))
        {
            Some(known) => known.quantity = Some(known.quantity() + draw.quantity()),
            None => merged.push(draw),
        }
    }
    merged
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
