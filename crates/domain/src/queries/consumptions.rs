//! Reads consumptions, out of the history.

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;

use super::search::candidates::kind_of;
use super::search::filter::Filter;
use super::search::time_range::TimeRange;
use crate::base::DecisionContext;
use crate::base::paging::{page_limit, sequence_before};
use crate::base::problems::invalid;
use crate::base::rows::Rows;
use crate::model::{consumptions, tenants};

/// How many reversed consumptions one page looks at. Each is a read of the history.
const REVERSALS_SEARCHED_MAX: usize = 3000;

/// The types of event that a listed consumption has one of.
#[derive(Clone, Copy, Default)]
struct Types {
    consumed: bool,
    reversed: bool,
    partly_reversed: bool,
}

pub fn get(context: &DecisionContext<'_>, request: &GetConsumptionRequest) -> Result<ConsumptionRecord, Problem> {
    consumptions::get_or_not_found(context, &request.id)
}

pub fn list(
    context: &DecisionContext<'_>,
    request: &ListConsumptionsRequest,
) -> Result<ConsumptionRecordList, Problem> {
    let occurred = TimeRange::new(request.from, request.to)?;
    let types = parse_types(request.r#type.as_deref().unwrap_or("consumed"))?;
    tenants::get_or_not_found(context)?;
    let wanted_lines = EventFilter {
        r#type: Some("consumed".to_owned()),
        feature: request.feature.clone(),
        subject: request.subject.clone(),
        reference: request.reference.clone(),
        ..EventFilter::default()
    };
    let filter = Filter::new(context, &wanted_lines)?;
    if !types.consumed {
        return list_reversed(context, request.page(), types, &filter, occurred);
    }
    // A consumption is listed at the first of its lines that matches, and takes this past the others.
    let mut listed_up_to = sequence_before(request.page(), 0)?;
    let mut candidates = filter.candidates(listed_up_to);
    if occurred.is_bounded() {
        candidates.occurred = Some(occurred);
    }

    let mut items = Vec::new();
    let mut is_full = false;
    let gave_up_at = candidates.visit(|recorded| {
        let Some(Kind::Consumed(consumed)) = kind_of(&recorded) else { return true };
        let occurred_at = consumed.occurred_at.unwrap_or(recorded.time());
        if recorded.sequence <= listed_up_to || !occurred.contains(occurred_at) || !filter.matches(&recorded) {
            return true;
        }
        // One more than fits shows that there is another page.
        if items.len() == page_limit(request.page()) {
            is_full = true;
            return false;
        }
        if let Some((consumption, last_sequence)) = whole_of(context.rows, &recorded, consumed) {
            items.push(consumption);
            listed_up_to = last_sequence;
        }
        true
    });
    let reached = if is_full { Some(listed_up_to) } else { gave_up_at.map(|sequence| sequence.max(listed_up_to)) };
    Ok(ConsumptionRecordList { items, next_cursor: reached.map(|sequence| sequence.to_string()) })
}

fn parse_types(list: &str) -> Result<Types, Problem> {
    let mut types = Types::default();
    for given in list.split(',') {
        match given.trim().trim_start_matches("grantbook.") {
            "consumed" => types.consumed = true,
            "reversed" => types.reversed = true,
            "partly_reversed" => types.partly_reversed = true,
            name => {
                return Err(invalid(format!(
                    "type: no consumption has an event {name:?}; use consumed, reversed or partly_reversed"
                )));
            }
        }
    }
    Ok(types)
}

/// Goes by the rows of reversals, so it reads no consumption that stands whole. `filter` is for their lines.
fn list_reversed(
    context: &DecisionContext<'_>,
    page: &Page,
    types: Types,
    filter: &Filter<'_>,
    occurred: TimeRange,
) -> Result<ConsumptionRecordList, Problem> {
    let mut reached = sequence_before(page, 0)?;
    let sequences = consumptions::reversed_after(context, reached, REVERSALS_SEARCHED_MAX);
    let mut has_more = sequences.len() == REVERSALS_SEARCHED_MAX;
    let mut items = Vec::new();
    for sequence in sequences {
        let reversal = consumptions::reversal_of(context.rows, &consumptions::id_at(context, sequence));
        let has_type = if reversal.is_in_parts { types.partly_reversed } else { types.reversed };
        if has_type && let Some(consumption) = if_matching(context.rows, sequence, filter, occurred) {
            if items.len() == page_limit(page) {
                has_more = true;
                break;
            }
            items.push(consumption);
        }
        reached = sequence;
    }
    Ok(ConsumptionRecordList { items, next_cursor: if has_more { Some(reached.to_string()) } else { None } })
}

/// The consumption that starts at a sequence, if any of its lines matches.
fn if_matching(rows: &dyn Rows, sequence: u64, filter: &Filter<'_>, occurred: TimeRange) -> Option<ConsumptionRecord> {
    let consumption = consumptions::starting_at(rows, sequence)?;
    if !occurred.contains(consumption.occurred_at()) {
        return None;
    }
    let lines = rows.history(sequence - 1, consumption.lines.len().max(1));
    if lines.iter().any(|line| filter.matches(line)) { Some(consumption) } else { None }
}

/// The consumption that a line is part of, and the sequence of its last line.
fn whole_of(rows: &dyn Rows, recorded: &RecordedEvent, line: &Consumed) -> Option<(ConsumptionRecord, u64)> {
    let Some(place) = line.line else {
        let consumption = consumptions::record_of(rows, std::slice::from_ref(line), recorded.time());
        return Some((consumption, recorded.sequence));
    };
    let first_sequence = recorded.sequence - u64::from(place);
    let consumption = consumptions::starting_at(rows, first_sequence)?;
    let later_lines = consumption.lines.len().saturating_sub(1);
    Some((consumption, first_sequence + later_lines as u64))
}
