//! A tenant's events: as a list, as the state they once made, and as the record of an answer.

use grantbook_schema::v1::{EventList, ListEventsRequest, Problem, Refused, answer, event};
use grantbook_schema::{Request, Time};

use crate::facts::{invalid, not_found};
use crate::rows::{Draft, Rows, page_limit};
use crate::{Decided, Facts, Stamp, evolve};

const REPLAY_PAGE_EVENTS: usize = 2000;

pub(crate) fn list(facts: &Facts<'_>, request: &ListEventsRequest) -> Result<Decided, Problem> {
    let last = facts.state.sequence();
    if last == 0 {
        return Err(not_found("tenant", facts.tenant));
    }
    let after = match request.page().cursor.as_deref() {
        None | Some("") => request.after,
        Some(cursor) => cursor.parse().map_err(|_| invalid("cursor must be the next_cursor of an earlier page"))?,
    };
    let mut items = facts.state.history(after, page_limit(request.page()));
    items.retain(|item| item.sequence <= last);
    let next_cursor = items.last().filter(|item| item.sequence < last).map(|item| item.sequence.to_string());
    Decided::answer(EventList { items, next_cursor })
}

/// The event that records a refusal, if the refusal depends on state.
pub fn refusal_event(request: &Request, problem: &Problem) -> Option<event::Kind> {
    matches!(problem.status, 404 | 409).then(|| {
        event::Kind::Refused(Refused {
            command: request.operation().name.to_owned(),
            code: problem.code,
            detail: problem.detail.clone(),
            feature: request.feature().map(str::to_owned),
        })
    })
}

/// The answer that these events spell out in full, so that it need not be stored beside them.
pub fn implied_answer(events: &[event::Kind]) -> Option<impl FnOnce() -> answer::Kind + '_> {
    let [event @ (event::Kind::Consumed(_) | event::Kind::Refused(_)), ..] = events else { return None };
    Some(move || match event {
        event::Kind::Refused(refused) => refused.code().because(&refused.detail).into(),
        event::Kind::Consumed(consumed) => consumed.consumption().clone().into(),
        _ => unreachable!("only these two were let through"),
    })
}

/// The rows as they were at an instant, replayed from the history of `start`.
pub fn past<'a>(start: &'a dyn Rows, tenant: &str, instant: Time) -> Draft<'a> {
    let mut draft = Draft::over(start);
    loop {
        let items = start.history(draft.sequence(), REPLAY_PAGE_EVENTS);
        let is_last = items.len() < REPLAY_PAGE_EVENTS;
        for item in items {
            let stamp = Stamp { tenant, sequence: item.sequence, time: item.time() };
            if stamp.time > instant {
                return draft;
            }
            draft.skip_to(item.sequence);
            item.data.iter().flat_map(|data| &data.kind).for_each(|event| evolve(&mut draft, stamp, event));
        }
        if is_last {
            return draft;
        }
    }
}
