//! Finds a consumption. It has no row of its own: its id says where it is in the history.

use std::sync::Arc;

use grantbook_schema::stored::ReversalRow;
use grantbook_schema::v1::{Consumed, ConsumedLine, ConsumptionRecord, Draw, Problem, Reversed, event};
use grantbook_schema::{Quantity, Time};

use super::licenses::StoredLicense;
use super::receipts::Receipt;
use crate::base::problems::not_found;
use crate::base::rows::tables::REVERSALS;
use crate::base::rows::{Rows, RowsMut, key_of};
use crate::base::{DecisionContext, ids};

const LINES_MAX: usize = 20;

/// The events of one consumption.
pub struct StoredConsumption {
    /// Never empty.
    pub lines: Vec<Consumed>,
    pub recorded_at: Time,
}

/// The id of the consumption whose first line is the event with this sequence.
pub fn id_at(context: &DecisionContext<'_>, sequence: u64) -> String {
    ids::make("con", context.tenant(), sequence)
}

pub fn get_or_not_found(context: &DecisionContext<'_>, id: &str) -> Result<ConsumptionRecord, Problem> {
    let stored = get_stored(context, id)?;
    Ok(record_of(context.rows, &stored.lines, stored.recorded_at))
}

pub fn get_stored(context: &DecisionContext<'_>, id: &str) -> Result<StoredConsumption, Problem> {
    match ids::sequence_of(id).and_then(|sequence| read(context.rows, sequence)) {
        Some(stored) if stored.lines[0].consumption().id == id => Ok(stored),
        _ => Err(not_found("consumption", id)),
    }
}

/// The consumption whose first line is the event with this sequence.
pub fn starting_at(rows: &dyn Rows, sequence: u64) -> Option<ConsumptionRecord> {
    let stored = read(rows, sequence)?;
    Some(record_of(rows, &stored.lines, stored.recorded_at))
}

fn read(rows: &dyn Rows, sequence: u64) -> Option<StoredConsumption> {
    if sequence == 0 || sequence > rows.sequence() {
        return None;
    }
    let recorded = rows.history(sequence - 1, 1).pop()?;
    let recorded_at = recorded.time();
    let event::Kind::Consumed(first) = recorded.data?.kind? else { return None };
    let later = match first.line {
        None => Vec::new(),
        Some(0) => rows.history(sequence, LINES_MAX - 1),
        Some(_) => return None,
    };
    let mut lines = vec![first];
    for recorded in later {
        match recorded.data.and_then(|data| data.kind) {
            Some(event::Kind::Consumed(line)) if line.line() > 0 => lines.push(line),
            _ => break,
        }
    }
    Some(StoredConsumption { lines, recorded_at })
}

/// What has been given back of a consumption so far.
pub fn reversal_of(rows: &dyn Rows, id: &str) -> Arc<ReversalRow> {
    REVERSALS.get(rows, id).unwrap_or_default()
}

/// The sequences of the first `count` consumptions after one, of those of which anything has been given back.
pub fn reversed_after(context: &DecisionContext<'_>, after: u64, count: usize) -> Vec<u64> {
    let mut sequences = Vec::new();
    // Ids sort by age.
    let first_key = key_of(id_at(context, after.saturating_add(1)));
    REVERSALS.scan_keys(context.rows, &first_key, |key| {
        sequences.extend(sequence_in_reversal_key(key));
        sequences.len() < count
    });
    sequences
}

/// A reversal's key is the id of its consumption.
pub fn sequence_in_reversal_key(key: &[u8]) -> Option<u64> {
    let id = key.split(|byte| *byte == 0).next()?;
    ids::sequence_of(std::str::from_utf8(id).ok()?)
}

pub fn reversed_of_line(reversal: &ReversalRow, line: usize) -> Quantity {
    reversal.quantities.get(line).copied().unwrap_or_default()
}

/// The consumption that has these lines, of which there is at least one, and was recorded at this time.
pub fn record_of(rows: &dyn Rows, lines: &[Consumed], time: Time) -> ConsumptionRecord {
    let first = &lines[0];
    let reversal = reversal_of(rows, &first.consumption().id);
    let view = |index: usize| view_of(rows, &lines[index], reversed_of_line(&reversal, index));
    let ConsumedLine { feature, quantity, dimensions, drawn, cost, shortfall, reversed, refunded } = view(0);
    ConsumptionRecord {
        id: first.consumption().id.clone(),
        subject: first.subject.clone(),
        occurred_at: first.occurred_at.or(Some(time)),
        reference: first.reference.clone(),
        reversed_at: reversal.completed_at,
        lines: if first.line.is_some() { (0..lines.len()).map(view).collect() } else { Vec::new() },
        feature,
        quantity,
        dimensions,
        drawn,
        cost,
        shortfall,
        reversed,
        refunded,
    }
}

fn view_of(rows: &dyn Rows, line: &Consumed, reversed: Quantity) -> ConsumedLine {
    let consumption = line.consumption();
    let mut view = ConsumedLine {
        feature: line.feature.clone(),
        quantity: line.quantity,
        dimensions: line.dimensions.clone(),
        drawn: consumption.drawn.clone(),
        cost: consumption.cost,
        shortfall: consumption.shortfall,
        ..ConsumedLine::default()
    };
    if !reversed.is_zero() {
        view.reversed = Some(reversed);
        if view.cost.is_some() {
            let given_back = receipt_of(rows, line).between(line.quantity().minus(reversed), line.quantity());
            view.refunded = Some(given_back.cost());
        }
    }
    view
}

pub fn receipt_of(rows: &dyn Rows, line: &Consumed) -> Receipt {
    let draws = if line.draws_in_order.is_empty() { unmerged(rows, line) } else { line.draws_in_order.clone() };
    Receipt {
        quantity: line.quantity(),
        draws,
        portions: line.portions.clone(),
        budget_charges: line.budget_charges.clone(),
    }
}

/// Format 1 kept no order of draws. Its overage was drawn last, and merged into the first draw that could have any.
fn unmerged(rows: &dyn Rows, line: &Consumed) -> Vec<Draw> {
    let mut draws = line.consumption().drawn.clone();
    let overage = line.consumption().overage();
    if overage.is_zero() || !line.portions.is_empty() {
        return draws;
    }
    let allows_any_overage = |draw: &Draw| {
        let license = StoredLicense::find(rows, &draw.license);
        license.is_some_and(|license| !license.terms().enforce() && license.terms().overage_max.is_none())
    };
    let is_last_the_overage = draws.last().is_some_and(|last| last.quantity() == overage && allows_any_overage(last));
    if !is_last_the_overage
        && let Some(merged) = draws.iter_mut().find(|draw| draw.quantity() > overage && allows_any_overage(draw))
    {
        merged.quantity = Some(merged.quantity().minus(overage));
        let last = Draw { quantity: Some(overage), ..merged.clone() };
        draws.push(last);
    }
    draws
}

pub fn reversed(rows: &mut dyn RowsMut, reversed: &Reversed) {
    let given_back = reversed.consumption();
    let line = reversed.line() as usize;
    REVERSALS.update(rows, &given_back.id, |row| {
        if row.quantities.len() <= line {
            row.quantities.resize(line + 1, Quantity::ZERO);
        }
        row.quantities[line] += given_back.quantity();
        row.completed_at = given_back.reversed_at;
        row.is_in_parts |= given_back.reversed_at.is_none();
    });
}
