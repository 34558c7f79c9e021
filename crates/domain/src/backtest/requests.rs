//! Turns the events of a request to spend, or its refusal, back into what was asked.

use grantbook_schema::stored::Decision;
use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Request, Time};

use super::state::kinds;
use crate::base::rows::Rows;
use crate::base::rows::tables::LEASES;

/// The commands that spend or occupy something new, as a refusal names them.
const OPENING: [&str; 6] = ["consume", "spend", "hold", "lease", "reserve", "put_allocation"];
/// Those that go on with a hold or a lease.
const CONTINUING: [&str; 3] = ["commit_hold", "extend_hold", "renew_lease"];
const GIVING_BACK: [&str; 4] = ["release_hold", "reverse", "release_lease", "remove_allocation"];

/// The event that says what was asked. `None` for a decision that is no request to spend.
pub fn main_event(events: &[Event]) -> Option<&Kind> {
    // These release leases on their way.
    if matches!(events.last()?.kind, Some(Kind::SubjectRemoved(_) | Kind::SeatUnreserved(_))) {
        return None;
    }
    kinds(events).find(|kind| match kind {
        Kind::Refused(refused) => {
            let command = refused.command.as_str();
            OPENING.contains(&command) || CONTINUING.contains(&command) || GIVING_BACK.contains(&command)
        }
        Kind::HoldSettled(hold) => hold.status() == HoldStatus::Released,
        Kind::Consumed(_)
        | Kind::Reversed(_)
        | Kind::PartlyReversed(_)
        | Kind::HoldPlaced(_)
        | Kind::HoldExtended(_)
        | Kind::LeaseTaken(_)
        | Kind::LeaseRenewed(_)
        | Kind::LeaseReleased(_)
        | Kind::SeatReserved(_)
        | Kind::AllocationSaved(_)
        | Kind::AllocationRemoved(_) => true,
        _ => false,
    })
}

/// Whether a request would be refused under any proposal, because what it names is over or was never there.
pub fn is_final(refused: &Refused) -> bool {
    let command = refused.command.as_str();
    let is_over = matches!(refused.code(), Code::NotFound | Code::AlreadySettled | Code::Expired);
    GIVING_BACK.contains(&command) || (is_over && CONTINUING.contains(&command))
}

/// The feature of one of a request's lines. Empty if it names none.
pub fn feature_of<'a>(main: &'a Kind, events: &'a [Event], line: usize) -> &'a str {
    match main {
        Kind::Refused(refused) => refused.lines.get(line).map_or(refused.feature(), |line| line.feature.as_str()),
        Kind::Consumed(first) => &consumed_in(events).nth(line).unwrap_or(first).feature,
        Kind::HoldPlaced(hold) | Kind::HoldExtended(hold) | Kind::HoldSettled(hold) => {
            hold.lines.get(line).map_or(hold.feature.as_str(), |line| line.feature.as_str())
        }
        Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => &reversed.consumption().feature,
        Kind::LeaseTaken(changed) | Kind::LeaseRenewed(changed) | Kind::LeaseReleased(changed) => {
            &changed.lease().feature
        }
        Kind::AllocationSaved(allocation) | Kind::AllocationRemoved(allocation) => &allocation.feature,
        _ => "",
    }
}

pub fn line_count(main: &Kind, events: &[Event]) -> usize {
    match main {
        Kind::Refused(refused) => refused.lines.len().max(1),
        Kind::Consumed(_) => consumed_in(events).count(),
        _ => 1,
    }
}

pub fn consumed_in(events: &[Event]) -> impl Iterator<Item = &Consumed> {
    kinds(events).filter_map(|kind| match kind {
        Kind::Consumed(consumed) => Some(consumed),
        _ => None,
    })
}

/// `None` for a refusal that does not say enough. `rows` are the run's.
pub fn request_of(rows: &dyn Rows, decision: &Decision, main: &Kind) -> Option<Request> {
    let tenant = decision.tenant.clone();
    let now = decision.time();
    let request: Request = match main {
        Kind::Consumed(first) => consumption(tenant, first, &decision.events),
        Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => reversal(tenant, reversed, &decision.events),
        Kind::HoldPlaced(hold) => hold_request(tenant, hold, now),
        Kind::HoldSettled(hold) => ReleaseHoldRequest { tenant, id: hold.id.clone() }.into(),
        Kind::HoldExtended(hold) => {
            let ttl_seconds = Some(seconds_until(hold.expires_at(), now));
            ExtendHoldRequest { tenant, id: hold.id.clone(), ttl_seconds }.into()
        }
        Kind::LeaseTaken(changed) => {
            lease_request(tenant, changed.lease(), seconds_until(changed.lease().expires_at(), now))
        }
        Kind::LeaseRenewed(changed) => lease_renewal(rows, tenant, changed.lease(), now),
        Kind::LeaseReleased(changed) => ReleaseLeaseRequest { tenant, id: changed.lease().id.clone() }.into(),
        Kind::SeatReserved(seat) => {
            ReserveRequest { tenant, license: seat.license.clone(), subject: seat.subject.clone() }.into()
        }
        Kind::AllocationSaved(allocation) => {
            let Allocation { feature, key, quantity, subject, .. } = allocation.clone();
            PutAllocationRequest { tenant, feature, key, quantity, subject, context: None }.into()
        }
        Kind::AllocationRemoved(allocation) => {
            RemoveAllocationRequest { tenant, feature: allocation.feature.clone(), key: allocation.key.clone() }.into()
        }
        Kind::Refused(refused) => refused_request(tenant, refused.clone())?,
        _ => return None,
    };
    Some(request)
}

fn consumption(tenant: String, first: &Consumed, events: &[Event]) -> Request {
    let records_shortfall = first.consumption().shortfall.is_some();
    let on_shortfall = if records_shortfall { OnShortfall::Record } else { OnShortfall::Refuse };
    let on_shortfall: i32 = on_shortfall.into();
    let mut lines = Vec::new();
    if first.line.is_some() {
        for each in consumed_in(events) {
            lines.push(Line {
                feature: each.feature.clone(),
                quantity: each.quantity,
                dimensions: each.dimensions.clone(),
            });
        }
    }
    if let Some(id) = &first.hold {
        let quantity = if lines.is_empty() { first.quantity } else { None };
        return CommitHoldRequest { tenant, id: id.clone(), quantity, lines, on_shortfall }.into();
    }
    let subject = first.subject.clone();
    let context = first.context.clone();
    let occurred_at = first.occurred_at;
    let reference = first.reference.clone();
    if !lines.is_empty() {
        return SpendRequest { tenant, lines, subject, context, occurred_at, reference, on_shortfall }.into();
    }
    Request::Consume(ConsumeRequest {
        tenant,
        feature: first.feature.clone(),
        quantity: first.quantity,
        subject,
        context,
        occurred_at,
        dimensions: first.dimensions.clone(),
        reference,
        on_shortfall,
    })
}

/// Only a reversal of all that is left has an event for each of several lines.
fn reversal(tenant: String, first: &Reversed, events: &[Event]) -> Request {
    let id = first.consumption().id.clone();
    let mut request = ReverseRequest { tenant, id, note: first.note.clone(), ..ReverseRequest::default() };
    let parts = kinds(events).filter(|kind| matches!(kind, Kind::PartlyReversed(_))).count();
    if parts == 1 {
        request.line = first.line;
        request.quantity = first.consumption().quantity.filter(|quantity| !quantity.is_zero());
    }
    request.into()
}

fn hold_request(tenant: String, hold: &Hold, now: Time) -> Request {
    let mut request = PlaceHoldRequest {
        tenant,
        ttl_seconds: Some(seconds_until(hold.expires_at(), now)),
        subject: hold.subject.clone(),
        reference: hold.reference.clone(),
        ..PlaceHoldRequest::default()
    };
    for held in &hold.lines {
        request.lines.push(Line {
            feature: held.feature.clone(),
            quantity: held.quantity,
            dimensions: held.dimensions.clone(),
        });
    }
    if hold.lines.is_empty() {
        request.feature.clone_from(&hold.feature);
        request.quantity = hold.quantity;
        request.dimensions.clone_from(&hold.dimensions);
    }
    request.into()
}

fn lease_request(tenant: String, lease: &Lease, ttl_seconds: u32) -> Request {
    Request::TakeLease(TakeLeaseRequest {
        tenant,
        feature: lease.feature.clone(),
        subject: lease.subject.clone(),
        hardware_id: lease.hardware_id.clone(),
        offline: lease.offline,
        ttl_seconds: Some(ttl_seconds),
        context: None,
        dimensions: lease.dimensions.clone(),
    })
}

fn lease_renewal(rows: &dyn Rows, tenant: String, lease: &Lease, now: Time) -> Request {
    let mut ttl_seconds = seconds_until(lease.expires_at(), now);
    if let Some(row) = LEASES.get(rows, &lease.id) {
        let before = row.lease();
        if before.expires_at == lease.expires_at {
            ttl_seconds = 1;
        }
        // Only taking a seat again changes these.
        if before.offline != lease.offline || before.hardware_id != lease.hardware_id {
            return lease_request(tenant, lease, ttl_seconds);
        }
    }
    RenewLeaseRequest { tenant, id: lease.id.clone(), ttl_seconds: Some(ttl_seconds) }.into()
}

/// Rounded up, since a lease that ends with its license asked for more.
fn seconds_until(deadline: Time, now: Time) -> u32 {
    u32::try_from(-now.seconds_since(deadline)).unwrap_or(1).max(1)
}

fn refused_request(tenant: String, refused: Refused) -> Option<Request> {
    let Refused { command, feature, subject, quantity, dimensions, lines, reference, context, .. } = refused;
    let occurred_at = refused.occurred_at;
    let ttl_seconds = refused.ttl_seconds;
    let target = refused.target;
    let on_shortfall: i32 = OnShortfall::Refuse.into();
    let request: Request = match command.as_str() {
        "consume" => Request::Consume(ConsumeRequest {
            tenant,
            feature: feature?,
            quantity: Some(quantity?),
            subject,
            context,
            occurred_at,
            dimensions,
            reference,
            on_shortfall,
        }),
        "spend" if !lines.is_empty() => {
            SpendRequest { tenant, lines, subject, context, occurred_at, reference, on_shortfall }.into()
        }
        "hold" if !lines.is_empty() => {
            let ttl_seconds = Some(ttl_seconds?);
            PlaceHoldRequest { tenant, ttl_seconds, subject, context, reference, lines, ..Default::default() }.into()
        }
        "hold" => Request::PlaceHold(PlaceHoldRequest {
            tenant,
            feature: feature?,
            quantity: Some(quantity?),
            ttl_seconds: Some(ttl_seconds?),
            subject,
            context,
            dimensions,
            reference,
            lines,
        }),
        "commit_hold" => CommitHoldRequest { tenant, id: target?, quantity, lines, on_shortfall }.into(),
        "extend_hold" => ExtendHoldRequest { tenant, id: target?, ttl_seconds: Some(ttl_seconds?) }.into(),
        "lease" => Request::TakeLease(TakeLeaseRequest {
            tenant,
            feature: feature?,
            subject: subject?,
            hardware_id: None,
            offline: refused.offline.unwrap_or(false),
            ttl_seconds,
            context,
            dimensions,
        }),
        "renew_lease" => RenewLeaseRequest { tenant, id: target?, ttl_seconds }.into(),
        "reserve" => ReserveRequest { tenant, license: target?, subject: subject? }.into(),
        "put_allocation" => {
            let quantity = Some(quantity?);
            PutAllocationRequest { tenant, feature: feature?, key: target?, quantity, subject, context }.into()
        }
        _ => return None,
    };
    Some(request)
}
