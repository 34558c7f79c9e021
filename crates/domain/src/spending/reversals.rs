//! Reading and reversing consumptions. One has no row of its own: its id says where it is in the history.

use grantbook_schema::Quantity;
use grantbook_schema::stored::Moment;
use grantbook_schema::v1::{event::Kind, *};

use super::{consume, meter, usage};
use crate::facts::not_found;
use crate::licenses::succession;
use crate::rows::tables::REVERSALS;
use crate::rows::{RowsMut, page_limit};
use crate::{Decided, Facts, Stamp, history, ids, tenants};

/// For one page, which can therefore be short.
const EVENTS_SEARCHED_MAX: u64 = 2000;
const EVENTS_READ_AT_ONCE: usize = 100;

pub fn reverse(facts: &Facts<'_>, request: &ReverseRequest) -> Result<Decided, Problem> {
    let mut charge = in_path(facts, &request.id)?;
    if let Some(time) = charge.reversed_at.replace(facts.now) {
        return Err(
            Code::AlreadySettled.because(format!("the consumption was reversed at {time}, and that happens only once"))
        );
    }
    let rollovers = consume::rollovers(facts, &charge.drawn, Quantity::minus);
    let mut events = vec![Kind::Reversed(Reversed { consumption: Some(charge.clone()), rollovers })];
    events.extend(succession::carry_back(facts, &facts.with(&facts.after(&events)), &charge));
    Decided::new(events, charge)
}

pub fn reversed(state: &mut dyn RowsMut, stamp: Stamp<'_>, reversed: &Reversed) {
    let charge = reversed.consumption();
    meter::record(state, stamp.time, &charge.drawn, &reversed.rollovers, Quantity::minus);
    usage::record(state, &charge.feature, charge.occurred_at(), |used| used.minus(charge.quantity()));
    REVERSALS.put(state, &charge.id, Moment { time: Some(stamp.time) });
}

pub fn get(facts: &Facts<'_>, request: &GetConsumptionRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?)
}

pub fn list(facts: &Facts<'_>, request: &ListConsumptionsRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    let (limit, last) = (page_limit(request.page()), facts.state.sequence());
    let is_wanted = |one: &ConsumptionRecord| {
        request.feature.as_ref().is_none_or(|feature| *feature == one.feature)
            && request.subject.as_ref().is_none_or(|_| request.subject == one.subject)
    };
    let (mut items, after) = (Vec::new(), history::start(request.page(), 0)?);
    let stretches = (0..EVENTS_SEARCHED_MAX)
        .step_by(EVENTS_READ_AT_ONCE)
        .map(|skipped| facts.state.history(after.saturating_add(skipped), EVENTS_READ_AT_ONCE));
    let mut reached = after;
    for event in stretches.take_while(|events| !events.is_empty()).flatten().take_while(|event| event.sequence <= last)
    {
        reached = event.sequence;
        items.extend(record_of(facts, event).filter(is_wanted));
        if items.len() == limit {
            break;
        }
    }
    Decided::answer(ConsumptionRecordList { items, next_cursor: (reached < last).then(|| reached.to_string()) })
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<ConsumptionRecord, Problem> {
    let sequence = ids::sequence_of(id).filter(|sequence| (1..=facts.state.sequence()).contains(sequence));
    let event = sequence.and_then(|sequence| facts.state.history(sequence - 1, 1).pop());
    event
        .and_then(|event| record_of(facts, event))
        .filter(|one| one.id == id)
        .ok_or_else(|| not_found("consumption", id))
}

fn record_of(facts: &Facts<'_>, event: RecordedEvent) -> Option<ConsumptionRecord> {
    let Kind::Consumed(consumed) = event.data?.kind? else { return None };
    let Consumption { id, drawn, .. } = consumed.consumption?;
    Some(ConsumptionRecord {
        reversed_at: REVERSALS.get(facts.state, &id).and_then(|moment| moment.time),
        id,
        drawn,
        feature: consumed.feature,
        quantity: consumed.quantity,
        subject: consumed.subject,
        occurred_at: consumed.occurred_at.or(event.time),
    })
}
