//! Reads consumptions, out of the history.

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;

use super::search::candidates::kind_of;
use super::search::filter::Filter;
use super::search::time_range::TimeRange;
use crate::base::DecisionContext;
use crate::base::paging::{page_limit, sequence_before};
use crate::base::rows::Rows;
use crate::model::{consumptions, tenants};

pub fn get(context: &DecisionContext<'_>, request: &GetConsumptionRequest) -> Result<ConsumptionRecord, Problem> {
    consumptions::get_or_not_found(context, &request.id)
}

pub fn list(
    context: &DecisionContext<'_>,
    request: &ListConsumptionsRequest,
) -> Result<ConsumptionRecordList, Problem> {
    let occurred = TimeRange::new(request.from, request.to)?;
    tenants::get_or_not_found(context)?;
    let wanted_lines = EventFilter {
        r#type: Some("consumed".to_owned()),
        feature: request.feature.clone(),
        subject: request.subject.clone(),
        reference: request.reference.clone(),
        ..EventFilter::default()
    };
    let filter = Filter::new(context, &wanted_lines)?;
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
