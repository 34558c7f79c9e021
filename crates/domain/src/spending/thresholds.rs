//! Notices of usage passing a percentage of what is granted: once for each period and total.

use grantbook_schema::Quantity;
use grantbook_schema::v1::{event::Kind, *};

use super::survey::Survey;
use crate::Facts;
use crate::licenses::portfolio;
use crate::rows::RowsMut;
use crate::rows::tables::THRESHOLDS;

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
    let percents = feature.thresholds.as_ref().map_or(&PERCENTS_PRESET[..], |thresholds| &thresholds.percents);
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
    percents
        .iter()
        .filter(|percent| reaches(used, **percent) && !reaches(before, **percent))
        .map(notice)
        .filter(is_new)
        .map(Kind::ThresholdPassed)
        .collect()
}

pub fn noticed(state: &mut dyn RowsMut, notice: &ThresholdPassed) {
    THRESHOLDS.put(state, key(notice), notice.clone());
}

fn key(notice: &ThresholdPassed) -> (&str, u64) {
    (&notice.feature, notice.percent.into())
}
