//! Leases of seats and of time. One that is past its deadline simply stops counting.

use std::sync::Arc;

use grantbook_schema::json::Enumeration;
use grantbook_schema::stored::{LeaseRow, Seat};
use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Quantity, Time};

use super::{pool, signing_keys};
use crate::definitions::features;
use crate::facts::{invalid, not_found};
use crate::licenses::Lot;
use crate::rows::RowsMut;
use crate::rows::tables::LEASES;
use crate::spending::survey::{Candidate, Demand, Survey};
use crate::spending::{consume, meter, thresholds, usage};
use crate::{Decided, Facts, Stamp, ids, tenants};

const LEASE_SECONDS_PRESET: u32 = 600;
const LEASES_PER_SUBJECT_MAX: usize = 1000;

pub fn take(facts: &Facts<'_>, request: &TakeLeaseRequest) -> Result<Decided, Problem> {
    let feature = features::named(facts, &request.feature)?;
    if !matches!(feature.kind(), FeatureKind::Seats | FeatureKind::Time) {
        return Err(invalid(format!(
            "{:?} is a {} feature; only seats and time are leased",
            feature.id,
            feature.kind().name()
        )));
    }
    let demand =
        Demand { offline: request.offline, ..Demand::new(&feature, Some(&request.subject), facts.context, facts.now) };
    let survey = Survey::of(facts, demand)?;
    let (candidate, existing) = match feature.kind() {
        FeatureKind::Seats => seat_for(facts, &survey, &request.subject)?,
        _ => (survey.first_with_any()?, None),
    };
    let asked = Lease { hardware_id: request.hardware_id.clone(), offline: request.offline, ..Lease::default() };
    if let Some(row) = existing.and_then(|seat| LEASES.get(facts.state, &seat.lease)) {
        let lease = view(facts, &row);
        // Its seat is among those that shrank away. It keeps what it has, and gets no more.
        if !pool::has_room_for(facts.state, &candidate.lot, &request.subject, facts.now) {
            return Decided::answer(lease);
        }
        let lease = Lease {
            hardware_id: asked.hardware_id.or(lease.hardware_id),
            offline: lease.offline || asked.offline,
            ..lease
        };
        return extend(
            facts,
            &survey,
            &candidate.lot,
            lease,
            (request.offline, request.ttl_seconds),
            Kind::LeaseRenewed,
        );
    }
    if pool::holder(facts.state, &request.subject)
        .leases
        .iter()
        .filter(|seat| seat.expires_at > Some(facts.now))
        .count()
        >= LEASES_PER_SUBJECT_MAX
    {
        return Err(
            Code::LimitReached.because(format!("the subject has {LEASES_PER_SUBJECT_MAX} leases; release some first"))
        );
    }
    let lease = Lease {
        id: ids::make("lease", facts.tenant, facts.sequence_after(&[])),
        feature: request.feature.clone(),
        subject: request.subject.clone(),
        started_at: Some(facts.now),
        expires_at: Some(facts.now),
        ..asked
    };
    extend(facts, &survey, &candidate.lot, lease, (request.offline, request.ttl_seconds), Kind::LeaseTaken)
}

/// The license that would seat a subject, and the seat that it has there already.
pub fn seat_for<'s>(
    facts: &Facts<'_>,
    survey: &'s Survey<'_>,
    subject: &str,
) -> Result<(&'s Candidate, Option<Seat>), Problem> {
    let holder = pool::holder(facts.state, subject);
    let seat_on = |one: &Candidate| {
        holder.leases.iter().find(|seat| seat.meter == one.lot.meter() && seat.expires_at > Some(facts.now))
    };
    if let Some((candidate, seat)) = survey.serving().find_map(|one| Some((one, seat_on(one)?))) {
        return Ok((candidate, Some(seat.clone())));
    }
    let is_reserved = |one: &&Candidate| holder.reservations.iter().any(|row| row.meter == one.lot.meter());
    match survey.serving().filter(is_reserved).find(|one| pool::has_room_for(facts.state, &one.lot, subject, facts.now))
    {
        Some(candidate) => Ok((candidate, None)),
        None => survey.free_seats(Quantity::whole(1)).map(|candidate| (candidate, None)),
    }
}

pub fn renew(facts: &Facts<'_>, request: &RenewLeaseRequest) -> Result<Decided, Problem> {
    let lease = view(facts, &*in_path(facts, &request.id)?);
    if lease.status() != LeaseStatus::Active {
        return Err(Code::Expired.because(format!("the lease is {}; take a new one", lease.status().name())));
    }
    let feature = features::named(facts, &lease.feature)?;
    // Its context was tested when it was taken, and is not kept.
    let demand = Demand {
        offline: lease.offline,
        has_met_conditions_of: Some(&lease.license),
        ..Demand::new(&feature, Some(&lease.subject), None, facts.now)
    };
    let survey = Survey::of(facts, demand)?;
    let own = survey.serving().find(|one| one.lot.id() == lease.license);
    let lot = match (feature.kind(), own) {
        (FeatureKind::Time, _) => &survey.first_with_any()?.lot,
        (_, None) => {
            return Err(Code::NotEntitled.because("the lease's license no longer serves its subject; a check says why"));
        }
        (_, Some(own)) if pool::has_room_for(facts.state, &own.lot, &lease.subject, facts.now) => &own.lot,
        _ => return Err(Code::NoSeatAvailable.because("the license now has fewer seats, and older leases have them")),
    };
    extend(facts, &survey, lot, lease.clone(), (lease.offline, request.ttl_seconds), Kind::LeaseRenewed)
}

/// Moves a lease's deadline on, no further than its license runs, and charges a time feature for that.
fn extend(
    facts: &Facts<'_>,
    survey: &Survey<'_>,
    lot: &Lot,
    mut lease: Lease,
    (offline, ttl_seconds): (bool, Option<u32>),
    event: fn(LeaseChanged) -> Kind,
) -> Result<Decided, Problem> {
    let seats = lot.terms().seats.unwrap_or_default();
    let seconds = if offline { seats.offline_seconds } else { seats.lease_seconds }.unwrap_or(LEASE_SECONDS_PRESET);
    let deadline = facts.now.plus_seconds(seconds.min(ttl_seconds.unwrap_or(u32::MAX)).into());
    let deadline = deadline.min(lot.heir(facts.state, Time::MAX).end().unwrap_or(Time::MAX)).max(lease.expires_at());
    // Rounded up from its start each time, so that many short renewals cost no more than one long one.
    let seconds_until = |end: Time| -lease.started_at().seconds_since(end);
    let added = Quantity::whole((seconds_until(deadline) - seconds_until(lease.expires_at())) as u64);
    let is_charged = survey.demand.feature.kind() == FeatureKind::Time && !added.is_zero();
    let drawn = if is_charged { survey.plan(added)?.merged() } else { Vec::new() };

    (lease.license, lease.renewed_at, lease.expires_at) = (lot.id().to_owned(), Some(facts.now), Some(deadline));
    (lease.status, lease.signing_key) = (LeaseStatus::Active.into(), signing_keys::current_id(facts));
    let rollovers = consume::rollovers(facts, &drawn, Quantity::plus);
    let is_seated = lease.started_at == lease.renewed_at
        && !pool::holder(facts.state, &lease.subject).reservations.iter().any(|row| row.meter == lot.meter());
    let taken = if is_charged {
        added
    } else {
        Quantity::whole((is_seated && LEASES.get(facts.state, &lease.id).is_none()).into())
    };
    let changed = event(LeaseChanged { lease: Some(lease.clone()), drawn, returned: Vec::new(), rollovers });
    Decided::new([vec![changed], thresholds::passed(facts, survey, taken)].concat(), lease)
}

pub fn release(facts: &Facts<'_>, request: &ReleaseLeaseRequest) -> Result<Decided, Problem> {
    let unchanged = view(facts, &*in_path(facts, &request.id)?);
    match ending(facts, &request.id) {
        Some(Kind::LeaseReleased(released)) => {
            Decided::new(vec![Kind::LeaseReleased(released.clone())], released.lease().clone())
        }
        _ => Decided::answer(unchanged),
    }
}

/// The event that releases a lease, if it is still running.
pub fn ending(facts: &Facts<'_>, id: &str) -> Option<Kind> {
    let row = LEASES.get(facts.state, id)?;
    let mut lease =
        row.lease.clone().filter(|lease| lease.status() == LeaseStatus::Active && lease.expires_at() > facts.now)?;
    let mut returned = Vec::new();
    if !lease.offline {
        let unused = Quantity::whole(lease.expires_at().seconds_since(facts.now) as u64);
        returned = consume::first_of(&row.drawn.iter().rev().cloned().collect::<Vec<Draw>>(), unused);
        lease.expires_at = Some(facts.now);
    }
    lease.set_status(LeaseStatus::Released);
    let rollovers = consume::rollovers(facts, &returned, Quantity::minus);
    Some(Kind::LeaseReleased(LeaseChanged { lease: Some(lease), drawn: Vec::new(), returned, rollovers }))
}

pub fn changed(state: &mut dyn RowsMut, stamp: Stamp<'_>, changed: &LeaseChanged) {
    let lease = changed.lease();
    let Some(lot) = Lot::find(state, &lease.license) else { return };
    let ordinal = ids::sequence_of(&lease.id).unwrap_or(stamp.sequence);
    LEASES.update(state, &lease.id, |row| {
        row.lease = Some(lease.clone());
        row.drawn = consume::merged(std::mem::take(&mut row.drawn).into_iter().chain(changed.drawn.iter().cloned()));
    });
    pool::change(state, &lease.subject, stamp.time, |holder| {
        holder.leases.retain(|seat| seat.ordinal != ordinal);
        holder.leases.push(Seat { ordinal, meter: lot.meter(), expires_at: lease.expires_at, lease: lease.id.clone() });
    });
    meter::record(state, stamp.time, &changed.drawn, &changed.rollovers, Quantity::plus);
    meter::record(state, stamp.time, &changed.returned, &[], Quantity::minus);
    if !changed.drawn.is_empty() || !changed.returned.is_empty() {
        let sum = |draws: &[Draw]| draws.iter().map(Draw::quantity).sum::<Quantity>();
        usage::record(state, &lease.feature, lease.started_at(), |used| {
            (used + sum(&changed.drawn)).minus(sum(&changed.returned))
        });
    }
}

pub fn get(facts: &Facts<'_>, request: &GetLeaseRequest) -> Result<Decided, Problem> {
    Decided::answer(view(facts, &*in_path(facts, &request.id)?))
}

pub fn list(facts: &Facts<'_>, request: &ListLeasesRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    let is_wanted = |lease: &Lease| {
        request.feature.as_ref().is_none_or(|feature| *feature == lease.feature)
            && request.subject.as_ref().is_none_or(|subject| *subject == lease.subject)
            && [LeaseStatus::Unspecified, lease.status()].contains(&request.status())
    };
    let (items, next_cursor) =
        LEASES.page(facts.state, (), request.page(), |row| Some(view(facts, &row)).filter(is_wanted))?;
    Decided::answer(LeaseList { items, next_cursor })
}

/// A lease as it stands: on the license that has taken over from its own, and over when that is.
fn view(facts: &Facts<'_>, row: &LeaseRow) -> Lease {
    let mut lease = row.lease.clone().unwrap_or_default();
    if let Some(lot) = Lot::find(facts.state, &lease.license).filter(|_| lease.status() == LeaseStatus::Active) {
        lease.expires_at = lease.expires_at.into_iter().chain(lot.heir(facts.state, Time::MAX).end()).min();
        lease.license = lot.heir(facts.state, facts.now.min(lease.expires_at())).id().to_owned();
        lease.set_status(if lease.expires_at() <= facts.now { LeaseStatus::Expired } else { LeaseStatus::Active });
    }
    lease
}

fn in_path(facts: &Facts<'_>, id: &str) -> Result<Arc<LeaseRow>, Problem> {
    LEASES.get(facts.state, id).ok_or_else(|| not_found("lease", id))
}
