//! Notices of usage passing a percentage of what is granted: once for each period and total.

use grantbook_schema::stored::Pressure;
use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Quantity, Time};

use super::survey::Survey;
use crate::licenses::portfolio;
use crate::rows::tables::{PRESSED, PRESSURES, THRESHOLDS};
use crate::rows::{Descending, RowsMut};
use crate::{Facts, Stamp};

const PERCENTS_PRESET: [u32; 2] = [80, 100];

/// The notices for using this much more of the licenses that a survey counted.
pub fn passed(facts: &Facts<'_>, survey: &Survey<'_>, added: Quantity) -> Vec<Kind> {
    let feature = survey.demand.feature;
    let (mut granted, mut before, mut period_start) = (Quantity::ZERO, Quantity::ZERO, None);
    for candidate in survey.counted().filter(|candidate| !candidate.is_spent) {
        if candidate.lot.limit().is_none() {
            return Vec::new();
        }
        (granted, before) = (granted + candidate.standing.granted, before + candidate.standing.used);
        period_start = period_start.max(candidate.standing.period.map(|period| period.start));
    }
    let spent = portfolio::of(facts.state, &feature.id).spent_total.unwrap_or_default();
    let (granted, before, used) = (granted + spent, before + spent, before + spent + added);
    let reaches = |used: Quantity, percent: u32| used.times(100) >= granted.times(percent.into());
    let notice = |percent: &u32| ThresholdPassed {
        feature: feature.id.clone(),
        percent: *percent,
        used: Some(used),
        granted: Some(granted),
        period_start,
        license: survey.counted().last().map(|last| last.lot.id().to_owned()).unwrap_or_default(),
    };
    let is_new = |notice: &ThresholdPassed| {
        THRESHOLDS.get(facts.state, key(notice)).is_none_or(|last| {
            (last.granted, last.period_start, &last.license) != (notice.granted, notice.period_start, &notice.license)
        })
    };
    percents(feature)
        .iter()
        .filter(|percent| reaches(used, **percent) && !reaches(before, **percent))
        .map(notice)
        .filter(is_new)
        .map(Kind::ThresholdPassed)
        .collect()
}

pub fn noticed(state: &mut dyn RowsMut, stamp: Stamp<'_>, notice: &ThresholdPassed) {
    THRESHOLDS.put(state, key(notice), notice.clone());
    let place = |time: Time| (Descending(time), stamp.tenant, &notice.feature);
    let before = PRESSED.update(state, &notice.feature, |last| last.time.replace(stamp.time));
    before.into_iter().for_each(|before| PRESSURES.share(state, place(before), None));
    PRESSURES.share(
        state,
        place(stamp.time),
        Some(Pressure { tenant: stamp.tenant.to_owned(), feature: notice.feature.clone() }),
    );
}

pub fn percents(feature: &Feature) -> &[u32] {
    feature.thresholds.as_ref().map_or(&PERCENTS_PRESET[..], |thresholds| &thresholds.percents)
}

fn key(notice: &ThresholdPassed) -> (&str, u64) {
    (&notice.feature, notice.percent.into())
}
