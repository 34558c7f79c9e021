//! Notices of usage passing a percentage of what is granted: once for each period and total.

use grantbook_schema::stored::ThresholdLink;
use grantbook_schema::v1::{Feature, ThresholdPassed, event};
use grantbook_schema::{Quantity, Time};

use super::budgets::changes as counters;
use super::quote::Quote;
use crate::base::rows::tables::{LAST_THRESHOLD_TIMES, THRESHOLDS, THRESHOLDS_BY_TIME};
use crate::base::rows::{Descending, Rows, RowsMut};
use crate::base::{DecisionContext, Stamp};

const PERCENTS_PRESET: [u32; 2] = [80, 100];

pub fn percents(feature: &Feature) -> &[u32] {
    match &feature.thresholds {
        Some(thresholds) => &thresholds.percents,
        None => &PERCENTS_PRESET,
    }
}

/// What thresholds are measured on.
pub struct Level {
    pub used: Quantity,
    pub granted: Quantity,
}

/// A used-up license counts only if it ran out after the latest grant, so that each top-up warns again.
///
/// Of two packs of 100 that were bought together, 160 reach 80%. If the second came once the first was empty, its 80 do.
pub fn level_of(quote: &Quote<'_>) -> Level {
    let totals = quote.totals;
    Level {
        used: totals.used.minus(totals.used_up_used) + quote.used_up_total,
        granted: totals.granted.minus(totals.used_up_granted) + quote.used_up_total,
    }
}

/// The notices for using this much more of the licenses that a quote counts.
pub fn passed(context: &DecisionContext<'_>, quote: &Quote<'_>, added: Quantity) -> Vec<event::Kind> {
    let mut notices = Vec::new();
    if quote.remaining().is_none() {
        return notices;
    }
    let Level { used: used_before, granted } = level_of(quote);
    let used = used_before + added;
    for &percent in percents(quote.feature) {
        if reaches(used_before, granted, percent) || !reaches(used, granted, percent) {
            continue;
        }
        let notice = ThresholdPassed {
            feature: quote.feature.id.clone(),
            percent,
            used: Some(used),
            granted: Some(granted),
            period_start: quote.latest_period_start(),
            license: quote.last_counted().map(|license| license.id().to_owned()).unwrap_or_default(),
            ..ThresholdPassed::default()
        };
        if !was_given(context.rows, &notice) {
            notices.push(event::Kind::ThresholdPassed(notice));
        }
    }
    notices
}

fn reaches(used: Quantity, granted: Quantity, percent: u32) -> bool {
    used.times(100) >= granted.times(percent.into())
}

fn was_given(rows: &dyn Rows, notice: &ThresholdPassed) -> bool {
    let Some(last) = THRESHOLDS.get(rows, key_of(notice)) else { return false };
    last.granted == notice.granted && last.period_start == notice.period_start && last.license == notice.license
}

pub fn noticed(rows: &mut dyn RowsMut, stamp: Stamp<'_>, notice: &ThresholdPassed) {
    if notice.budget.is_some() {
        return counters::noticed(rows, stamp.time, notice);
    }
    THRESHOLDS.put(rows, key_of(notice), notice.clone());
    let key_at = |time: Time| (Descending(time), stamp.tenant(), &notice.feature);
    let last_time = LAST_THRESHOLD_TIMES.update(rows, &notice.feature, |last| last.time.replace(stamp.time));
    if let Some(last_time) = last_time {
        THRESHOLDS_BY_TIME.unshare(rows, key_at(last_time));
    }
    let link = ThresholdLink { tenant: stamp.tenant().to_owned(), feature: notice.feature.clone() };
    THRESHOLDS_BY_TIME.share(rows, key_at(stamp.time), link);
}

/// Takes a tenant's feature out of its partition's list of those that have passed a threshold.
pub fn unlist(rows: &mut dyn RowsMut, tenant: &str, feature: &str) {
    if let Some(time) = LAST_THRESHOLD_TIMES.get(rows, feature).and_then(|last| last.time) {
        THRESHOLDS_BY_TIME.unshare(rows, (Descending(time), tenant, feature));
    }
}

fn key_of(notice: &ThresholdPassed) -> (&str, u64) {
    (&notice.feature, notice.percent.into())
}

#[cfg(test)]
mod tests;
