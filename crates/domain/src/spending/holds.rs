//! Holds: quantities set aside. One that is past its deadline simply stops counting.

use grantbook_schema::json::Enumeration;
use grantbook_schema::stored::Held;
use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Quantity, Time};

use super::survey::{Demand, Survey};
use super::{balances, consume, thresholds};
use crate::definitions::features;
use crate::facts::{invalid, not_found};
use crate::licenses::{Lot, portfolio};
use crate::rows::RowsMut;
use crate::rows::tables::{HELD, HOLDS};
use crate::{Decided, Facts, Stamp, ids, tenants};

const OPEN_HOLDS_MAX: usize = 10_000;

/// What the open holds have set aside of a feature.
pub fn live(facts: &Facts<'_>, feature: &str) -> Vec<Held> {
    let is_live = |held: &&Held| held.expires_at > Some(facts.now);
    HELD.get(facts.state, feature).map_or_else(Vec::new, |holds| holds.parts.iter().filter(is_live).copied().collect())
}

pub fn place(facts: &Facts<'_>, request: &PlaceHoldRequest) -> Result<Decided, Problem> {
    let feature = consume::spendable(facts, &request.feature)?;
    let quantity = consume::asked(&feature, request.quantity())?;
    let plan = Survey::of(facts, Demand::new(&feature, request.subject.as_deref(), facts.context, facts.now))?
        .plan(quantity)?;
    if live(facts, &feature.id).len() >= OPEN_HOLDS_MAX {
        return Err(Code::LimitReached
            .because(format!("{OPEN_HOLDS_MAX} holds of {:?} are open; settle some first", feature.id)));
    }
    let hold = Hold {
        id: ids::make("hold", facts.tenant, facts.sequence_after(&[])),
        status: HoldStatus::Open.into(),
        feature: request.feature.clone(),
        quantity: Some(quantity),
        subject: request.subject.clone(),
        expires_at: Some(facts.now.plus_seconds(request.ttl_seconds().into())),
        // The excess comes last, so that a commit of a part makes overage only once all else is taken.
        drawn: plan.within.into_iter().chain(plan.excess).collect(),
        consumption: None,
    };
    Decided::new(vec![Kind::HoldPlaced(hold.clone())], hold)
}

pub fn placed(state: &mut dyn RowsMut, stamp: Stamp<'_>, hold: &Hold) {
    let held = |draw: &Draw| {
        let meter = Lot::find(state, &draw.license)?.meter();
        Some(Held {
            hold: stamp.sequence,
            meter,
            period_start: draw.period_start,
            quantity: draw.quantity,
            expires_at: hold.expires_at,
        })
    };
    let parts = hold.drawn.iter().filter_map(held).collect();
    keep(state, stamp.time, hold, parts);
}

pub fn commit(facts: &Facts<'_>, request: &CommitHoldRequest) -> Result<Decided, Problem> {
    let hold = open(facts, &request.id)?;
    let feature = features::named(facts, &hold.feature)?;
    let quantity = features::fit(&feature, "quantity", request.quantity.unwrap_or(hold.quantity()))?;
    if quantity > hold.quantity() {
        return Err(invalid(format!("only {} is held; commit that, and consume the rest", hold.quantity())));
    }
    let drawn = consume::first_of(&hold.drawn, quantity);
    let id = ids::make(consume::KIND, facts.tenant, facts.sequence_after(&[]) + 1);
    let mut consumed = Consumed {
        feature: hold.feature.clone(),
        quantity: Some(quantity),
        subject: hold.subject.clone(),
        hold: Some(hold.id.clone()),
        rollovers: consume::rollovers(facts, &drawn, Quantity::plus),
        consumption: Some(Consumption { id: id.clone(), drawn, ..Consumption::default() }),
        ..Consumed::default()
    };
    let settled = Kind::HoldSettled(Hold { status: HoldStatus::Committed.into(), consumption: Some(id), ..hold });
    let before = balances::balance(facts, &feature);
    let after =
        balances::balance(&facts.with(&facts.after(&[settled.clone(), Kind::Consumed(consumed.clone())])), &feature);
    let consumption = consumed.consumption.get_or_insert_default();
    (consumption.remaining, consumption.overage) = (after.remaining, Some(after.overage().minus(before.overage())));
    let answer = consumption.clone();
    let survey = Survey::of_all(facts, &feature, portfolio::in_force(facts, &feature.id));
    let notices = thresholds::passed(facts, &survey, after.used().minus(before.used()));
    Decided::new([vec![settled, Kind::Consumed(consumed)], notices].concat(), answer)
}

pub fn release(facts: &Facts<'_>, request: &ReleaseHoldRequest) -> Result<Decided, Problem> {
    let hold = Hold { status: HoldStatus::Released.into(), ..open(facts, &request.id)? };
    Decided::new(vec![Kind::HoldSettled(hold.clone())], hold)
}

pub fn settled(state: &mut dyn RowsMut, stamp: Stamp<'_>, hold: &Hold) {
    keep(state, stamp.time, hold, Vec::new());
}

/// Saves a hold with what it now sets aside, and forgets what has expired.
fn keep(state: &mut dyn RowsMut, now: Time, hold: &Hold, parts: Vec<Held>) {
    let number = ids::sequence_of(&hold.id);
    HELD.update(state, &hold.feature, |holds| {
        holds.parts.retain(|held| held.expires_at > Some(now) && Some(held.hold) != number);
        holds.parts.extend(parts);
    });
    HOLDS.put(state, &hold.id, hold.clone());
}

pub fn get(facts: &Facts<'_>, request: &GetHoldRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

pub fn list(facts: &Facts<'_>, request: &ListHoldsRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    let is_wanted = |hold: &Hold| [HoldStatus::Unspecified, hold.status()].contains(&request.status());
    let (items, next_cursor) =
        HOLDS.page(facts.state, (), request.page(), |hold| Some(view(facts, &hold)).filter(is_wanted))?;
    Decided::answer(HoldList { items, next_cursor })
}

fn view(facts: &Facts<'_>, hold: &Hold) -> Hold {
    let has_expired = hold.status() == HoldStatus::Open && hold.expires_at() <= facts.now;
    Hold { status: if has_expired { HoldStatus::Expired.into() } else { hold.status }, ..hold.clone() }
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<Hold, Problem> {
    HOLDS.get(facts.state, id).map(|hold| view(facts, &hold)).ok_or_else(|| not_found("hold", id))
}

fn open(facts: &Facts<'_>, id: &str) -> Result<Hold, Problem> {
    let hold = in_path(facts, id)?;
    match hold.status() {
        HoldStatus::Open => Ok(hold),
        HoldStatus::Expired => Err(Code::Expired
            .because(format!("the hold expired at {}, and holds nothing; place a new one", hold.expires_at()))),
        settled => {
            Err(Code::AlreadySettled.because(format!("the hold is already {}, and settles only once", settled.name())))
        }
    }
}
