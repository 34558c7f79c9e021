//! What is kept of a command's outcome, so that a retry gets the same one.

use grantbook_schema::stored::Decision;
use grantbook_schema::v1::{Code, Problem, Refused, answer, event};
use grantbook_schema::{FIRST_FORMAT, Quantity, Request};

use crate::base::Decided;
use crate::base::rows::Rows;
use crate::model::asked::Asked;
use crate::model::{removed_tenants, tenants};

/// The event that records a refusal, if the refusal depends on the tenant's state. `format` is the ledger's.
pub fn refusal_event(request: &Request, problem: &Problem, format: u32) -> Option<event::Kind> {
    // After an upgrade the same command must run, even under the same idempotency key.
    if !matches!(problem.status, 404 | 409) || problem.code() == Code::UpgradeRequired {
        return None;
    }
    // Recording these would give a removed tenant a history again, or keep a removal from going on once its keys are revoked.
    let is_unrecorded = match request {
        Request::RemoveTenant(_) => matches!(problem.code(), Code::NotFound | Code::InUse),
        Request::Notify(_) | Request::NotifyOrder(_) => true,
        _ => false,
    };
    if is_unrecorded {
        return None;
    }
    let mut refused = Refused {
        command: request.operation().item.to_owned(),
        code: problem.code,
        detail: problem.detail.clone(),
        feature: request.feature().map(str::to_owned),
        ..Refused::default()
    };
    if format > FIRST_FORMAT {
        refused.subject = request.subject().map(str::to_owned);
        refused.quantity = request.quantity().map(Quantity::plain);
        refused.shortage.clone_from(&problem.shortage);
        add_asked(&mut refused, &Asked::of(request));
    }
    Some(event::Kind::Refused(refused))
}

fn add_asked(refused: &mut Refused, asked: &Asked<'_>) {
    refused.dimensions = asked.dimensions.cloned().unwrap_or_default();
    refused.lines = asked.lines.to_vec();
    refused.reference = asked.reference.map(str::to_owned);
    refused.context = asked.context.cloned();
    refused.occurred_at = asked.occurred_at;
    refused.ttl_seconds = asked.ttl_seconds;
    refused.offline = if asked.offline { Some(true) } else { None };
    refused.target = asked.target.map(str::to_owned);
}

/// Whether a refusal that has no event still uses up its idempotency key. Otherwise a late retry of a removal that found
/// nothing would remove a tenant that was made since.
pub fn is_refusal_kept_without_event(request: &Request, problem: &Problem) -> bool {
    matches!(request, Request::RemoveTenant(_)) && problem.code() == Code::NotFound
}

/// Whether a decision was about a tenant that has been removed, so that its outcome says nothing of the id as it is now.
/// The removal's own outcome holds until the id is a tenant's again. The rows are the id's present ones.
pub fn is_of_earlier_tenant(rows: &dyn Rows, decision: &Decision) -> bool {
    let last_event = decision.events.last().and_then(|event| event.kind.as_ref());
    if matches!(last_event, Some(event::Kind::TenantRemoved(_))) {
        return tenants::find(rows).is_some();
    }
    decision.sequence < removed_tenants::removal_sequence(rows, &decision.tenant)
}

/// Whether a decision's events spell out its answer in full, so that it need not be stored beside them.
pub fn is_answer_implied(decided: &Decided) -> bool {
    match (decided.events.first(), &decided.answer) {
        (Some(event::Kind::Consumed(consumed)), _) => consumed.line.is_none(),
        (Some(event::Kind::Refused(refused)), answer::Kind::Problem(problem)) => refused.shortage == problem.shortage,
        _ => false,
    }
}

pub fn implied_answer(events: &[event::Kind]) -> Option<answer::Kind> {
    match events.first()? {
        event::Kind::Consumed(consumed) => Some(consumed.consumption().clone().into()),
        event::Kind::Refused(refused) => {
            Some(Problem { shortage: refused.shortage.clone(), ..refused.code().because(&refused.detail) }.into())
        }
        _ => None,
    }
}

/// Whether doing a request again changes nothing, even when its idempotency key has been forgotten.
pub fn is_safe_to_repeat(request: &Request) -> bool {
    match request {
        Request::Provision(list) => list.version.is_some(),
        Request::Reverse(reverse) => reverse.quantity.is_none(),
        Request::Grant(grant) => grant.id.is_some(),
        _ => request.operation().reads || request.operation().repeatable,
    }
}

#[cfg(test)]
mod tests;
