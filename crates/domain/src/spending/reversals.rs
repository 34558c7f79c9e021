//! Reading and reversing a consumption. It has no row of its own: its id says where it is in the history.

use grantbook_schema::Quantity;
use grantbook_schema::stored::Moment;
use grantbook_schema::v1::{event::Kind, *};

use super::{consume, meter, usage};
use crate::facts::not_found;
use crate::licenses::succession;
use crate::rows::RowsMut;
use crate::rows::tables::REVERSALS;
use crate::{Decided, Facts, Stamp, ids};

pub fn reverse(facts: &Facts<'_>, request: &ReverseRequest) -> Result<Decided, Problem> {
    let mut charge = in_path(facts, &request.id)?;
    if let Some(time) = charge.reversed_at.replace(facts.now) {
        return Err(
            Code::AlreadySettled.because(format!("the consumption was reversed at {time}, and that happens only once"))
        );
    }
    let rollovers = consume::rollovers(facts, &charge.drawn, Quantity::minus);
    let mut events = vec![Kind::Reversed(Reversed { charge: Some(charge.clone()), rollovers })];
    events.extend(succession::carry_back(facts, &facts.with(&facts.after(&events)), &charge));
    Decided::new(events, charge)
}

pub fn reversed(state: &mut dyn RowsMut, stamp: Stamp<'_>, reversed: &Reversed) {
    let charge = reversed.charge();
    meter::record(state, stamp.time, &charge.drawn, &reversed.rollovers, Quantity::minus);
    usage::record(state, &charge.feature, charge.occurred_at(), |used| used.minus(charge.quantity()));
    REVERSALS.put(state, &charge.id, Moment { time: Some(stamp.time) });
}

pub fn get(facts: &Facts<'_>, request: &GetConsumptionRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<Charge, Problem> {
    let sequence = ids::sequence_of(id).filter(|sequence| (1..=facts.state.sequence()).contains(sequence));
    let item = sequence.and_then(|sequence| facts.state.history(sequence - 1, 1).pop()).unwrap_or_default();
    match item.data.and_then(|data| data.kind) {
        Some(Kind::Consumed(consumed)) if consumed.consumption().id == id => Ok(Charge {
            id: id.to_owned(),
            drawn: consumed.consumption().drawn.clone(),
            feature: consumed.feature,
            quantity: consumed.quantity,
            subject: consumed.subject,
            occurred_at: consumed.occurred_at.or(item.time),
            reversed_at: REVERSALS.get(facts.state, id).and_then(|moment| moment.time),
        }),
        _ => Err(not_found("consumption", id)),
    }
}
