//! Billing events. A source is in the definitions, a keeper in one partition, and its order in the tenant's.

use grantbook_domain::billing::keepers::has_lapsed;
use grantbook_domain::workflows::billing_outcome;
use grantbook_schema::steps::{ApplyBillingRequest, DismissBillingRequest, NoteBillingRequest, RecordBillingRequest};
use grantbook_schema::v1::{
    BillingEvent, BillingReceipt, BillingWork, DismissWaitingEventRequest, GetBillingSourceRequest,
    ListWaitingEventsRequest, Outcome, Page, Problem, ReceiptStatus, WaitingEvent, WaitingEventList, answer,
};
use grantbook_schema::{OwnerKind, Request, Time};

use super::run::WorkflowRun;
use crate::request::Call;

pub(super) const KEEPERS_AT_ONCE_MAX: u32 = 200;

/// Once the keeper has the event, a fault only delays it.
pub(super) async fn receive(
    run: &mut WorkflowRun<'_>,
    source: &str,
    event: BillingEvent,
) -> Result<BillingReceipt, Problem> {
    let keeper = keeper_of(source, &event.object);
    let work = run.step(RecordBillingRequest { tenant: keeper, event: Some(event) }, None).await?;
    if work.is_ignored {
        return Ok(BillingReceipt { status: ReceiptStatus::Ignored.into(), reasons: Vec::new() });
    }
    let receipt = match finish(run, work).await {
        Ok(reasons) if reasons.is_empty() => BillingReceipt { status: ReceiptStatus::Applied.into(), reasons },
        Ok(reasons) => BillingReceipt { status: ReceiptStatus::Waiting.into(), reasons },
        Err(_) => BillingReceipt { status: ReceiptStatus::Recorded.into(), reasons: Vec::new() },
    };
    Ok(receipt)
}

/// Returns why it waits.
async fn finish(run: &mut WorkflowRun<'_>, work: BillingWork) -> Result<Vec<String>, Problem> {
    if work.goal.is_none() {
        return Ok(work.reasons);
    }
    let mut waiting = apply(run, vec![work]).await?;
    // What it waits for may have been saved just now, by someone who did not find it listed yet.
    if let Some(work) = waiting.pop() {
        let keeper = keeper_of(&work.source, &work.object);
        waiting = retry(run, vec![keeper]).await?;
    }
    Ok(waiting.pop().map(|work| work.reasons).unwrap_or_default())
}

/// Tries the listed keepers again. One that has no tenant waits for an event, so it is passed over.
pub(super) async fn retry_listed(run: &mut WorkflowRun<'_>, listed: &[WaitingEvent]) -> Result<(), Problem> {
    retry_matching(run, listed, |entry| entry.tenant.is_some()).await
}

/// Has each keeper whose entry has lapsed take it off the list.
pub(super) async fn drop_lapsed(run: &mut WorkflowRun<'_>, listed: &[WaitingEvent], now: Time) -> Result<(), Problem> {
    retry_matching(run, listed, |entry| has_lapsed(entry, now)).await
}

async fn retry_matching(
    run: &mut WorkflowRun<'_>,
    listed: &[WaitingEvent],
    matches: impl Fn(&WaitingEvent) -> bool,
) -> Result<(), Problem> {
    let mut keepers = Vec::new();
    for entry in listed {
        if matches(entry) {
            keepers.push(keeper_of(&entry.source, &entry.object));
        }
    }
    retry(run, keepers).await?;
    Ok(())
}

/// Tries all that waits in a source again.
pub(super) async fn retry_source(run: &mut WorkflowRun<'_>, source: &str) -> Result<(), Problem> {
    let mut cursor = None;
    loop {
        let page = Page { limit: Some(KEEPERS_AT_ONCE_MAX), cursor };
        let listing = ListWaitingEventsRequest { id: source.to_owned(), page: Some(page) };
        let listed: WaitingEventList = run.step(listing, None).await?;
        retry_listed(run, &listed.items).await?;
        cursor = listed.next_cursor;
        if cursor.is_none() {
            return Ok(());
        }
    }
}

pub(super) async fn dismiss(
    run: &mut WorkflowRun<'_>,
    call: &Call,
    request: &DismissWaitingEventRequest,
) -> Result<answer::Kind, Problem> {
    run.step(GetBillingSourceRequest { id: request.id.clone(), at: None }, None).await?;
    let keeper = keeper_of(&request.id, &request.object);
    run.own_step(call.with_request(DismissBillingRequest { tenant: keeper })).await
}

/// Has each keeper work out its goal again, and applies those. Returns the work that still waits.
async fn retry(run: &mut WorkflowRun<'_>, keepers: Vec<String>) -> Result<Vec<BillingWork>, Problem> {
    let mut requests = Vec::with_capacity(keepers.len());
    for keeper in keepers {
        requests.push(Request::from(RecordBillingRequest { tenant: keeper, event: None }));
    }
    let outcomes = run.steps(requests).await;
    let problem = first_problem(&outcomes);
    let mut works = Vec::with_capacity(outcomes.len());
    for outcome in outcomes {
        if let Ok(work) = outcome.into_answer::<BillingWork>() {
            works.push(work);
        }
    }
    let waiting = apply(run, works).await?;
    match problem {
        Some(problem) => Err(problem),
        None => Ok(waiting),
    }
}

/// Applies each goal to its tenant, and tells its keeper. Returns the work that still waits, with the new reasons.
///
/// A fault of one holds up no other.
async fn apply(run: &mut WorkflowRun<'_>, mut works: Vec<BillingWork>) -> Result<Vec<BillingWork>, Problem> {
    works.retain(|work| work.goal.is_some());
    let requests: Vec<Request> = works.iter().map(apply_request).collect();
    let outcomes = run.steps(requests).await;

    let mut fault = None;
    let mut notes = Vec::new();
    let mut waiting = Vec::new();
    for (work, outcome) in works.into_iter().zip(outcomes) {
        let outcome = match billing_outcome(work.revision, outcome.into_answer()) {
            Ok(outcome) => outcome,
            Err(problem) => {
                fault = Some(problem);
                continue;
            }
        };
        let keeper = keeper_of(&work.source, &work.object);
        if !outcome.reasons.is_empty() {
            waiting.push(BillingWork { reasons: outcome.reasons.clone(), ..work });
        }
        notes.push(Request::from(NoteBillingRequest { tenant: keeper, outcome: Some(outcome) }));
    }
    let noted = run.steps(notes).await;
    match fault.or(first_problem(&noted)) {
        Some(problem) => Err(problem),
        None => Ok(waiting),
    }
}

fn apply_request(work: &BillingWork) -> Request {
    let goal = work.goal.clone().unwrap_or_default();
    let tenant = goal.tenant().to_owned();
    Request::from(ApplyBillingRequest {
        tenant,
        object: work.object.clone(),
        revision: work.revision,
        goal: Some(goal),
        has_new_payment: work.has_new_payment,
    })
}

fn keeper_of(source: &str, object: &str) -> String {
    OwnerKind::Billing { source, object }.to_key()
}

fn first_problem(outcomes: &[Outcome]) -> Option<Problem> {
    outcomes.iter().find_map(Outcome::problem).cloned()
}
