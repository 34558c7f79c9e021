//! Gives back a consumption, or a part of one, to the licenses, wallets and budgets that it was charged to.

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;
use grantbook_schema::{Quantity, Time};

use crate::account::{Account, draws};
use crate::base::problems::invalid;
use crate::base::{Decided, DecisionContext};
use crate::evolve::PendingEvents;
use crate::model::{consumptions, features};

/// One line of the consumption.
struct Part<'a> {
    line: &'a Consumed,
    /// How much of it stands before this reversal, and after.
    had: Quantity,
    kept: Quantity,
}

pub fn reverse(context: &DecisionContext<'_>, request: &ReverseRequest) -> Result<Decided, Problem> {
    let stored = consumptions::get_stored(context, &request.id)?;
    let earlier = consumptions::reversal_of(context.rows, &request.id);
    if let Some(time) = earlier.completed_at {
        let detail = format!("the consumption was reversed at {time}, and that happens only once");
        return Err(Code::AlreadySettled.because(detail));
    }
    let mut parts = Vec::new();
    for (index, line) in stored.lines.iter().enumerate() {
        let had = line.quantity().minus(consumptions::reversed_of_line(&earlier, index));
        parts.push(Part { line, had, kept: had });
    }
    choose(context, request, &mut parts)?;

    let is_complete = parts.iter().all(|part| part.kept.is_zero());
    // Programs read `reversed` as the whole of what its `consumed` said.
    let is_whole = is_complete && earlier.quantities.is_empty();
    let event = if is_whole { Kind::Reversed } else { Kind::PartlyReversed };
    let mut pending = PendingEvents::new(context);
    for part in parts.iter().filter(|part| is_whole || part.kept < part.had) {
        let mut reversed = give_back(&mut pending, part, stored.recorded_at);
        reversed.note.clone_from(&request.note);
        if is_complete {
            reversed.consumption.get_or_insert_default().reversed_at = Some(context.now);
        }
        pending.record(event(reversed));
    }
    let answer = consumptions::record_of(pending.context().rows, &stored.lines, stored.recorded_at);
    Ok(Decided::new(pending.into_events(), answer))
}

/// Sets what each line keeps.
fn choose(context: &DecisionContext<'_>, request: &ReverseRequest, parts: &mut [Part<'_>]) -> Result<(), Problem> {
    let count = parts.len();
    if request.line.is_none() && request.quantity.is_none() {
        for part in parts {
            part.kept = Quantity::ZERO;
        }
        return Ok(());
    }
    if request.line.is_none() && count > 1 {
        return Err(invalid(format!(
            "the consumption has {count} lines; say with line, from 0, which the quantity is of"
        )));
    }
    let index = request.line();
    let Some(part) = parts.get_mut(index as usize) else {
        return Err(invalid(format!("line must be from 0 to {}, not {index}", count - 1)));
    };
    if part.had.is_zero() && !part.line.quantity().is_zero() {
        return Err(Code::AlreadySettled.because(format!("line {index} was reversed, and that happens only once")));
    }
    let feature = features::get_or_unknown(context, &part.line.feature)?;
    let quantity = features::fit(&feature, "quantity", request.quantity.unwrap_or(part.had))?;
    if quantity > part.had {
        return Err(invalid(format!("only {} of it is left to reverse; ask for that, or for less", part.had)));
    }
    part.kept = part.had.minus(quantity);
    Ok(())
}

/// Records any carrying back that must come first, and returns the reversal of one line.
fn give_back(pending: &mut PendingEvents<'_>, part: &Part<'_>, recorded_at: Time) -> Reversed {
    let line = part.line;
    let returned = consumptions::receipt_of(pending.context().rows, line).between(part.kept, part.had);
    let mut record = ConsumptionRecord {
        id: line.consumption().id.clone(),
        feature: line.feature.clone(),
        quantity: Some(returned.quantity),
        subject: line.subject.clone(),
        occurred_at: line.occurred_at.or(Some(recorded_at)),
        dimensions: line.dimensions.clone(),
        reference: line.reference.clone(),
        cost: line.consumption().cost.map(|_| returned.cost()),
        shortfall: line.consumption().shortfall.map(|_| returned.shortfall()),
        ..ConsumptionRecord::default()
    };
    record.drawn = draws::merged(returned.draws);
    for of_one_feature in draws::by_wallet(&record.drawn) {
        let carried = Account::carry_back(&pending.context(), &of_one_feature);
        pending.record_all(carried.map(Kind::UsageCarried));
    }
    let rollovers = Account::refund(&pending.context(), &record.drawn);
    Reversed {
        consumption: Some(record),
        rollovers,
        line: line.line,
        note: None,
        budget_refunds: returned.budget_charges,
    }
}
