//! Suspending, resuming, moving and renewing a license.

use grantbook_schema::Time;
use grantbook_schema::json::Enumeration;
use grantbook_schema::stored::Pause;
use grantbook_schema::v1::{event::Kind, *};

use super::grants::{answer_after, change, in_path};
use super::{Lot, portfolio};
use crate::calendar::{self, Grid};
use crate::definitions::features;
use crate::facts::invalid;
use crate::rows::RowsMut;
use crate::tenants::entitlements;
use crate::{Decided, Facts, Stamp};

/// Only late usage looks back at a pause, so the oldest can go.
const PAUSES_KEPT: usize = 64;

pub fn suspend(facts: &Facts<'_>, request: &SuspendLicenseRequest) -> Result<Decided, Problem> {
    for_heirs_too(facts, &request.id, |lot| {
        (!lot.is_suspended()).then(|| Kind::LicenseSuspended(LicenseChanged { license: lot.id().to_owned() }))
    })
}

/// What is done to a license is done to the one that an amendment has waiting to take over.
fn for_heirs_too(facts: &Facts<'_>, id: &str, event: impl Fn(&Lot) -> Option<Kind>) -> Result<Decided, Problem> {
    answer_after(facts, id, changeable(facts, id)?.with_heirs(facts.state).iter().filter_map(event).collect())
}

pub fn suspended(state: &mut dyn RowsMut, stamp: Stamp<'_>, suspended: &LicenseChanged) {
    change(state, stamp, &suspended.license, |_, pauses| {
        pause(pauses, Pause { from: Some(stamp.time), until: None, lapsed: false })
    });
}

pub fn resume(facts: &Facts<'_>, request: &ResumeLicenseRequest) -> Result<Decided, Problem> {
    for_heirs_too(facts, &request.id, |lot| {
        lot.is_suspended().then(|| Kind::LicenseResumed(LicenseChanged { license: lot.id().to_owned() }))
    })
}

pub fn resumed(state: &mut dyn RowsMut, stamp: Stamp<'_>, resumed: &LicenseChanged) {
    change(state, stamp, &resumed.license, |_, pauses| {
        pauses.iter_mut().for_each(|pause| _ = pause.until.get_or_insert(stamp.time))
    });
}

pub fn relocate(facts: &Facts<'_>, request: &MoveLicenseRequest) -> Result<Decided, Problem> {
    in_path(facts, &request.id)?;
    let entitlement = entitlements::chosen(facts, Some(&request.entitlement))?;
    let moved =
        |lot: &Lot| Kind::LicenseMoved(LicenseMoved { license: lot.id().to_owned(), entitlement: entitlement.clone() });
    for_heirs_too(facts, &request.id, |lot| (lot.license().entitlement != entitlement).then(|| moved(lot)))
}

pub fn moved(state: &mut dyn RowsMut, stamp: Stamp<'_>, moved: &LicenseMoved) {
    change(state, stamp, &moved.license, |license, _| license.entitlement.clone_from(&moved.entitlement));
}

pub fn renew(facts: &Facts<'_>, request: &RenewLicenseRequest) -> Result<Decided, Problem> {
    let lot = changeable(facts, &request.id)?;
    if lot.license().ended_at.is_some() {
        return Err(Code::InvalidState.because("an amendment is going to replace this license; renew its order"));
    }
    answer_after(facts, &request.id, vec![Kind::LicenseRenewed(renewal(facts, &lot, request.unit(), request.count())?)])
}

pub fn renewal(facts: &Facts<'_>, lot: &Lot, unit: TermUnit, count: u32) -> Result<LicenseRenewed, Problem> {
    let license = lot.license();
    let end = license
        .ends_at
        .ok_or_else(|| Code::InvalidState.because("the license has no end, so there is nothing to renew"))?;
    let lapsed_at = Some(end).filter(|end| *end < facts.now);
    if end <= facts.now {
        entitlements::chosen(facts, Some(&license.entitlement))?;
        portfolio::check_room(facts, &*features::named(facts, &lot.terms().feature)?, lot.terms())?;
    }
    // An end that is a boundary of the license's own term moves along that: 28 February after 31 January gives 31 March.
    let grid = |anchor: Time| Grid::of_term(anchor, calendar::zone(&license.time_zone), unit);
    let own = grid(license.anchored_at.unwrap_or(license.starts_at()));
    let ends_at = match own.period_at(end) {
        period if period.start == end && lapsed_at.is_none() => own.boundary(period.index + i64::from(count)),
        _ => grid(end.max(facts.now)).boundary(count.into()),
    };
    match ends_at == Time::MAX {
        true => Err(invalid("the license would run past the year 9999; renew it for less")),
        false => Ok(LicenseRenewed { license: license.id.clone(), ends_at: Some(ends_at), lapsed_at }),
    }
}

pub fn renewed(state: &mut dyn RowsMut, stamp: Stamp<'_>, renewed: &LicenseRenewed) {
    change(state, stamp, &renewed.license, |license, pauses| {
        license.ends_at = renewed.ends_at;
        if renewed.lapsed_at.is_some() {
            pause(pauses, Pause { from: renewed.lapsed_at, until: Some(stamp.time), lapsed: true });
        }
    });
}

fn pause(pauses: &mut Vec<Pause>, pause: Pause) {
    pauses.push(pause);
    if let Some(oldest) = pauses.iter().position(|pause| pause.until.is_some()).filter(|_| pauses.len() > PAUSES_KEPT) {
        pauses.remove(oldest);
    }
}

/// The license in the path, unless a command has ended it.
fn changeable(facts: &Facts<'_>, id: &str) -> Result<Lot, Problem> {
    let lot = in_path(facts, id)?;
    match lot.license().ended_at.is_some_and(|end| end <= facts.now) {
        true => Err(Code::InvalidState
            .because(format!("license {id:?} is {}, for good; grant a new one", lot.license().status().name()))),
        false => Ok(lot),
    }
}
