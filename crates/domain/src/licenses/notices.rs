//! Notices of what time alone does to a license. No balance waits for them: they only tell.

use grantbook_schema::Time;
use grantbook_schema::steps::NotifyRequest;
use grantbook_schema::stored::{Due, LicenseRow};
use grantbook_schema::v1::{event::Kind, *};

use super::{Lot, grants};
use crate::rows::tables::{DUE, LICENSES};
use crate::rows::{Rows, RowsMut};
use crate::{Decided, Facts, Settings, Stamp};

const DUE_AT_ONCE_MAX: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
pub enum Moment {
    Start,
    NearEnd,
    End,
}

impl Moment {
    const ALL: [Self; 3] = [Self::Start, Self::NearEnd, Self::End];

    fn of(self, row: &mut LicenseRow) -> &mut Option<Time> {
        match self {
            Self::Start => &mut row.starting,
            Self::NearEnd => &mut row.expiring,
            Self::End => &mut row.expired,
        }
    }

    /// The latest start or end that needs this notice now.
    fn horizon(self, now: Time, settings: &Settings) -> Time {
        if self == Self::NearEnd { now.plus_seconds(settings.expiry_notice_seconds.into()) } else { now }
    }
}

/// Sets which notices a license is still to get, after its window was made or changed.
pub fn schedule(state: &mut dyn RowsMut, stamp: Stamp<'_>, lot: &Lot) {
    let license = lot.license();
    let comes = |time: &Time| *time > stamp.time && license.ended_at.is_none_or(|ended_at| *time < ended_at);
    // A start or an end that has passed is still told, whatever has changed since.
    let mut row = LICENSES.get(state, lot.id()).map(|row| LicenseRow::clone(&row)).unwrap_or_default();
    for moment in Moment::ALL
        .into_iter()
        .filter(|moment| *moment == Moment::NearEnd || moment.of(&mut row).is_none_or(|at| at > stamp.time))
    {
        expect(
            state,
            stamp,
            lot.id(),
            moment,
            if moment == Moment::Start { license.starts_at } else { license.ends_at }.filter(comes),
        );
    }
}

fn expect(state: &mut dyn RowsMut, stamp: Stamp<'_>, id: &str, moment: Moment, at: Option<Time>) {
    let before = LICENSES.update(state, id, |row| std::mem::replace(moment.of(row), at));
    let key = |at: Time| ((moment as u64, at), stamp.tenant, id);
    before.into_iter().for_each(|before| DUE.share(state, key(before), None));
    at.into_iter().for_each(|at| {
        DUE.share(state, key(at), Some(Due { tenant: stamp.tenant.to_owned(), license: id.to_owned(), at: Some(at) }))
    });
}

/// Some of the commands that a partition's shared rows call for now.
pub fn due(shared: &dyn Rows, now: Time, settings: &Settings) -> Vec<NotifyRequest> {
    let mut requests = Vec::new();
    for moment in Moment::ALL {
        DUE.scan(shared, moment as u64, (), |due| {
            let is_due = due.at <= Some(moment.horizon(now, settings)) && requests.len() < DUE_AT_ONCE_MAX;
            requests.extend(is_due.then(|| NotifyRequest { tenant: due.tenant.clone(), license: due.license.clone() }));
            is_due
        });
    }
    requests
}

pub fn notify(facts: &Facts<'_>, request: &NotifyRequest) -> Result<Decided, Problem> {
    let lot = grants::in_path(facts, &request.license)?;
    let mut row = LicenseRow::clone(&lot.0);
    let notice = |moment: Moment| {
        let at = moment.of(&mut row).filter(|at| *at <= moment.horizon(facts.now, facts.settings))?;
        let notice = LicenseNotice { license: lot.id().to_owned(), feature: lot.terms().feature.clone(), at: Some(at) };
        match moment {
            Moment::Start => Some(Kind::LicenseStarted(notice)),
            // A warning that comes too late is left out.
            Moment::NearEnd => (at > facts.now).then_some(Kind::LicenseExpiring(notice)),
            Moment::End => Some(Kind::LicenseExpired(notice)),
        }
    };
    Decided::new(Moment::ALL.into_iter().filter_map(notice).collect(), lot.view(facts.now))
}

pub fn noticed(state: &mut dyn RowsMut, stamp: Stamp<'_>, notice: &LicenseNotice, moments: &[Moment]) {
    let Some(lot) = Lot::find(state, &notice.license) else { return };
    let license = lot.license();
    match license.ends_at.filter(|end| Some(*end) > notice.at && license.ended_at.is_none()) {
        // It was renewed before this could be told, and has another end to come.
        Some(end) if moments.contains(&Moment::End) => expect(state, stamp, lot.id(), Moment::End, Some(end)),
        _ => moments.iter().for_each(|moment| expect(state, stamp, lot.id(), *moment, None)),
    }
}
