//! Leases of seats and of time. One that is past its deadline simply stops counting.

use std::sync::Arc;

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;
use grantbook_schema::{Quantity, Time};

use crate::account::seat_choice::{self, SeatChoice};
use crate::account::seat_pool::{self, SubjectSeats};
use crate::account::spending::{self, Funds, SpendLine, Spender};
use crate::account::{AccessRequest, Account, ResidentAccounts, draws, thresholds};
use crate::base::problems::invalid;
use crate::base::rows::tables::LEASES;
use crate::base::{Decided, DecisionContext, ids};
use crate::evolve::PendingEvents;
use crate::model::dimensions::{self, Dimensions};
use crate::model::licenses::StoredLicense;
use crate::model::receipts::Receipt;
use crate::model::{features, seats, signing_keys};

const LEASE_SECONDS_PRESET: u32 = 600;
const LEASES_PER_SUBJECT_MAX: usize = 1000;

pub fn take(context: &DecisionContext<'_>, request: &TakeLeaseRequest) -> Result<Decided, Problem> {
    let feature = features::get_or_unknown(context, &request.feature)?;
    if !matches!(feature.kind(), FeatureKind::Seats | FeatureKind::Time) {
        return Err(invalid(format!("{}; only seats and time are leased", features::describe_kind(&feature))));
    }
    dimensions::check(&feature, &request.dimensions)?;
    let mut spend = AccessRequest::new(Some(&request.subject), context.request_context, context.now);
    spend.offline = request.offline;
    let account = Account::load(context, &feature, &spend)?;
    let SeatChoice { license, running_lease } = if feature.kind() == FeatureKind::Seats {
        seat_choice::choose(context, &account.quote(context, &spend)?, &request.subject)?
    } else {
        SeatChoice {
            license: license_for_time(context, &feature, &account, &spend, &request.dimensions)?,
            running_lease: None,
        }
    };
    let extension = Extension { feature: &feature, account, spend, license, ttl_seconds: request.ttl_seconds };

    if let Some(id) = running_lease {
        let mut lease = seats::get_lease_or_not_found(context, &id)?;
        // Its seat is among those that shrank away. It keeps what it has, and gets no more.
        if !seat_pool::has_room_for(context.rows, &extension.license, &request.subject, context.now) {
            return Ok(Decided::unchanged(lease));
        }
        lease.hardware_id = request.hardware_id.clone().or(lease.hardware_id);
        lease.offline |= request.offline;
        return extension.decide(context, lease, Kind::LeaseRenewed);
    }
    check_lease_count(context, &request.subject)?;
    let lease = Lease {
        id: ids::make("lease", context.tenant(), context.next_sequence()),
        feature: request.feature.clone(),
        subject: request.subject.clone(),
        started_at: Some(context.now),
        expires_at: Some(context.now),
        hardware_id: request.hardware_id.clone(),
        offline: request.offline,
        dimensions: request.dimensions.clone(),
        ..Lease::default()
    };
    extension.decide(context, lease, Kind::LeaseTaken)
}

fn check_lease_count(context: &DecisionContext<'_>, subject: &str) -> Result<(), Problem> {
    let seats = SubjectSeats::of(context.rows, subject);
    let running = seats.leases().iter().filter(|seat| seat.expires_at > Some(context.now)).count();
    if running >= LEASES_PER_SUBJECT_MAX {
        let detail = format!("the subject has {LEASES_PER_SUBJECT_MAX} leases; release some first");
        return Err(Code::LimitReached.because(detail));
    }
    Ok(())
}

pub fn renew(context: &DecisionContext<'_>, request: &RenewLeaseRequest) -> Result<Decided, Problem> {
    let lease = seats::get_lease_or_not_found(context, &request.id)?;
    if lease.status() != LeaseStatus::Active {
        return Err(Code::Expired.because(format!("the lease is {}; take a new one", lease.status().name())));
    }
    let feature = features::get_or_unknown(context, &lease.feature)?;
    // Its context was tested when it was taken, and is not kept.
    let mut spend = AccessRequest::new(Some(&lease.subject), None, context.now);
    spend.has_met_conditions_of = Some(&lease.license);
    spend.offline = lease.offline;
    let account = Account::load(context, &feature, &spend)?;
    let license = if feature.kind() == FeatureKind::Time {
        license_for_time(context, &feature, &account, &spend, &lease.dimensions)?
    } else {
        license_of_seat(context, &account, &spend, &lease)?
    };
    let extension = Extension { feature: &feature, account, spend, license, ttl_seconds: request.ttl_seconds };
    extension.decide(context, lease.clone(), Kind::LeaseRenewed)
}

/// The license whose terms a lease of time runs on: one of the feature's own, or else one of its wallet's.
fn license_for_time(
    context: &DecisionContext<'_>,
    feature: &Arc<Feature>,
    account: &Account,
    spend: &AccessRequest<'_>,
    given: &Dimensions,
) -> Result<StoredLicense, Problem> {
    let quote = account.quote(context, spend)?;
    if quote.check_entitled().is_ok() {
        return Ok(quote.licenses().preferred()?.license.clone());
    }
    let nothing = [SpendLine::priced(context, feature.clone(), Quantity::ZERO, given, context.now)?];
    let funds = Funds::gather_for_read(context, spend, &nothing)?;
    let mut spender = Spender::new(context, &funds, spend)?;
    let sources = spender.sources_of(&nothing[0])?;
    spender.pay(&nothing[0], &sources, OnShortfall::Refuse)?;
    let payer = spender.wallet(&sources).unwrap_or(spender.own(&sources));
    Ok(payer.quote.licenses().preferred()?.license.clone())
}

/// A seat is renewed on its own license, or on the plan that supersedes that, if it serves the subject and has room.
fn license_of_seat(
    context: &DecisionContext<'_>,
    account: &Account,
    spend: &AccessRequest<'_>,
    lease: &Lease,
) -> Result<StoredLicense, Problem> {
    let quote = account.quote(context, spend)?;
    let licenses = quote.licenses();
    let has_the_seat = |license: &StoredLicense| {
        license.id() == lease.license || quote.superseded_by(license).iter().any(|loser| loser.id() == lease.license)
    };
    let Some(candidate) = licenses.serving().find(|candidate| has_the_seat(&candidate.license)) else {
        return Err(Code::NotEntitled.because("the lease's license no longer serves its subject; a check says why"));
    };
    if !seat_pool::has_room_for(context.rows, &candidate.license, &lease.subject, context.now) {
        return Err(Code::NoSeatAvailable.because("the license now has fewer seats, and older leases have them"));
    }
    Ok(candidate.license.clone())
}

/// Moves a lease's deadline on, and charges a time feature for that.
struct Extension<'a> {
    feature: &'a Arc<Feature>,
    account: Account,
    spend: AccessRequest<'a>,
    license: StoredLicense,
    ttl_seconds: Option<u32>,
}

impl Extension<'_> {
    fn decide(
        &self,
        context: &DecisionContext<'_>,
        mut lease: Lease,
        event: fn(LeaseChanged) -> Kind,
    ) -> Result<Decided, Problem> {
        let deadline = self.deadline(context).max(lease.expires_at());
        let added = seconds_added(&lease, deadline);
        let mut changed = LeaseChanged::default();
        let notices = if self.feature.kind() == FeatureKind::Time && !added.is_zero() {
            self.charge(context, &lease, added, &mut changed)?
        } else if self.takes_new_seat(context, &lease) {
            thresholds::passed(context, &self.account.quote(context, &self.spend)?, Quantity::whole(1))
        } else {
            Vec::new()
        };

        lease.license = self.license.id().to_owned();
        lease.renewed_at = Some(context.now);
        lease.expires_at = Some(deadline);
        lease.signing_key = signing_keys::current_id(context);
        lease.set_status(LeaseStatus::Active);
        changed.lease = Some(lease.clone());
        let mut events = vec![event(changed)];
        events.extend(notices);
        Ok(Decided::new(events, lease))
    }

    /// Pays for more seconds as a consume would, and returns the notices.
    fn charge(
        &self,
        context: &DecisionContext<'_>,
        lease: &Lease,
        seconds: Quantity,
        changed: &mut LeaseChanged,
    ) -> Result<Vec<Kind>, Problem> {
        let mut line = SpendLine::priced(context, self.feature.clone(), seconds, &lease.dimensions, context.now)?;
        line.paid_before = LEASES.get(context.rows, &lease.id).map(|row| seats::receipt_of(&row));
        let mut accounts = ResidentAccounts::default();
        let mut spent = spending::spend(context, &mut accounts, &self.spend, &[line], OnShortfall::Refuse)?;
        let paid = spent.lines.remove(0);
        changed.drawn = draws::merged(paid.receipt.draws);
        changed.portions = paid.receipt.portions;
        changed.budget_charges = paid.receipt.budget_charges;
        changed.rollovers = paid.rollovers;
        Ok([spent.license_notices, spent.budget_notices].concat())
    }

    /// As long as the license allows and the caller wants, and no further than the license and its successors run.
    fn deadline(&self, context: &DecisionContext<'_>) -> Time {
        let seats = self.license.terms().seats.unwrap_or_default();
        let allowed = if self.spend.offline { seats.offline_seconds } else { seats.lease_seconds };
        let seconds = allowed.unwrap_or(LEASE_SECONDS_PRESET).min(self.ttl_seconds.unwrap_or(u32::MAX));
        let last_end = self.license.successor_at(context.rows, Time::MAX).end().unwrap_or(Time::MAX);
        context.now.plus_seconds(seconds.into()).min(last_end)
    }

    fn takes_new_seat(&self, context: &DecisionContext<'_>, lease: &Lease) -> bool {
        let is_new = LEASES.get(context.rows, &lease.id).is_none();
        is_new && SubjectSeats::of(context.rows, &lease.subject).reservation_on(&self.license).is_none()
    }
}

/// Rounded up from the lease's start each time, so that many short renewals cost no more than one long one.
fn seconds_added(lease: &Lease, deadline: Time) -> Quantity {
    let seconds_until = |end: Time| -lease.started_at().seconds_since(end);
    Quantity::whole((seconds_until(deadline) - seconds_until(lease.expires_at())) as u64)
}

pub fn release(context: &DecisionContext<'_>, request: &ReleaseLeaseRequest) -> Result<Decided, Problem> {
    let lease = seats::get_lease_or_not_found(context, &request.id)?;
    Ok(release_of(context, &request.id).unwrap_or_else(|| Decided::unchanged(lease)))
}

/// What releasing a lease does, if it is still running. An offline lease runs on, because its token does.
pub fn release_of(context: &DecisionContext<'_>, id: &str) -> Option<Decided> {
    let row = LEASES.get(context.rows, id)?;
    let mut lease = row.lease.clone()?;
    if lease.status() != LeaseStatus::Active || lease.expires_at() <= context.now {
        return None;
    }
    let mut unused = Receipt::default();
    if !lease.offline {
        let seconds_left = Quantity::whole(lease.expires_at().seconds_since(context.now) as u64);
        let paid = seats::receipt_of(&row);
        unused = paid.between(paid.quantity.minus(seconds_left), paid.quantity);
        unused.draws.reverse();
        lease.expires_at = Some(context.now);
    }
    lease.set_status(LeaseStatus::Released);

    // An amendment may have carried what the lease paid to other licenses.
    let mut pending = PendingEvents::new(context);
    for of_one_feature in draws::by_wallet(&unused.draws) {
        let carried = Account::carry_back(&pending.context(), &of_one_feature);
        pending.record_all(carried.map(Kind::UsageCarried));
    }
    let rollovers = Account::refund(&pending.context(), &unused.draws);
    let mut events = pending.into_events();
    events.push(Kind::LeaseReleased(LeaseChanged {
        lease: Some(lease.clone()),
        rollovers,
        returned: unused.draws,
        portions: unused.portions,
        budget_refunds: unused.budget_charges,
        ..LeaseChanged::default()
    }));
    Some(Decided::new(events, lease))
}

/// The events that free all leases and reservations of a subject.
pub fn free_all(context: &DecisionContext<'_>, subject: &str) -> Vec<Kind> {
    let seats = SubjectSeats::of(context.rows, subject);
    let mut pending = PendingEvents::new(context);
    for seat in seats.leases() {
        if let Some(released) = release_of(&pending.context(), &seat.lease) {
            pending.record_all(released.events);
        }
    }
    let mut events = pending.into_events();
    events.extend(seats.reservations().iter().map(|row| Kind::SeatUnreserved(row.reservation().clone())));
    events
}

#[cfg(test)]
mod tests;
