//! A tenant's events: as a list, as the state they once made, and as the record of an answer.

pub(crate) mod story;

use grantbook_schema::v1::{EventList, ListEventsRequest, Page, Problem, RecordedEvent, Refused, answer, event};
use grantbook_schema::{Request, Time};

use crate::facts::{invalid, not_found};
use crate::rows::{Draft, Rows, page_limit};
use crate::{Decided, Facts, Stamp, evolve};

const REPLAY_PAGE_EVENTS: usize = 250;

pub(crate) fn list(facts: &Facts<'_>, request: &ListEventsRequest) -> Result<Decided, Problem> {
    let last = facts.state.sequence();
    if last == 0 {
        return Err(not_found("tenant", facts.tenant));
    }
    let after = start(request.page(), request.after)?;
    let mut items = facts.state.history(after, page_limit(request.page()));
    items.retain(|item| item.sequence <= last);
    let next_cursor = items.last().filter(|item| item.sequence < last).map(|item| item.sequence.to_string());
    Decided::answer(EventList { items, next_cursor })
}

/// The sequence that a page of events follows.
pub(crate) fn start(page: &Page, after: u64) -> Result<u64, Problem> {
    match page.cursor.as_deref() {
        None | Some("") => Ok(after),
        Some(cursor) => cursor.parse().map_err(|_| invalid("cursor must be the next_cursor of an earlier page")),
    }
}

/// The event that records a refusal, if the refusal depends on state.
pub fn refusal_event(request: &Request, problem: &Problem) -> Option<event::Kind> {
    matches!(problem.status, 404 | 409).then(|| {
        event::Kind::Refused(Refused {
            command: if matches!(request, Request::OrderByCode(_)) { "redeem" } else { request.operation().item }
                .to_owned(),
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

/// The last point of a history that counts.
#[derive(Clone, Copy, Debug)]
pub enum Until {
    Time(Time),
    Sequence(u64),
}

/// The rows that `start` leads to through its history, and the latest time on the way.
pub fn replay<'a>(start: &'a dyn Rows, tenant: &str, until: Until) -> (Draft<'a>, Time) {
    let (mut draft, mut latest) = (Draft::over(start), Time::MIN);
    loop {
        let items = start.history(draft.sequence(), REPLAY_PAGE_EVENTS);
        for item in &items {
            let is_past_it = match until {
                Until::Time(instant) => item.time() > instant,
                Until::Sequence(last) => item.sequence > last,
            };
            if is_past_it {
                return (draft, latest);
            }
            latest = latest.max(item.time());
            fold(&mut draft, tenant, item);
        }
        if items.len() < REPLAY_PAGE_EVENTS {
            return (draft, latest);
        }
    }
}

fn fold(draft: &mut Draft<'_>, tenant: &str, item: &RecordedEvent) {
    let stamp = Stamp { tenant, sequence: item.sequence, time: item.time() };
    draft.skip_to(item.sequence);
    item.data.iter().flat_map(|data| &data.kind).for_each(|event| evolve(draft, stamp, event));
}
