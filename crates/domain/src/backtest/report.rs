//! What a backtest has found for one tenant, or for many.

use std::collections::{BTreeMap, BTreeSet};

use grantbook_schema::v1::{
    BacktestFeature, BacktestFigure, BacktestRefusals, BacktestResult, Code, Unreplayed, UnreplayedReason,
};
use grantbook_schema::{Json, Quantity};

use super::tally::{Refusals, Tally};

#[derive(Default)]
pub struct Report {
    pub(super) requests: u64,
    pub(super) actual: Tally,
    pub(super) proposed: Tally,
    pub(super) newly_refused: Refusals,
    pub(super) newly_allowed: u64,
    unreplayed: BTreeMap<UnreplayedReason, u64>,
}

impl Report {
    pub fn is_empty(&self) -> bool {
        let has_figures = !self.actual.features.is_empty() || !self.proposed.features.is_empty();
        self.requests == 0 && self.unreplayed.is_empty() && !has_figures
    }

    pub fn add(&mut self, other: &Self) {
        self.requests += other.requests;
        self.actual.add_tally(&other.actual);
        self.proposed.add_tally(&other.proposed);
        self.newly_refused.add(other.newly_refused);
        self.newly_allowed += other.newly_allowed;
        for (reason, count) in &other.unreplayed {
            *self.unreplayed.entry(*reason).or_default() += count;
        }
    }

    pub(super) fn count_unreplayed(&mut self, reason: UnreplayedReason) {
        *self.unreplayed.entry(reason).or_default() += 1;
    }

    pub fn to_result(&self, tenant: Option<&str>) -> BacktestResult {
        let actual = all_refusals(&self.actual);
        let proposed = all_refusals(&self.proposed);
        let mut unreplayed = Vec::new();
        for (reason, count) in &self.unreplayed {
            unreplayed.push(Unreplayed { reason: (*reason).into(), count: *count });
        }
        BacktestResult {
            tenant: tenant.map(str::to_owned),
            requests: self.requests,
            refused: figure(actual.count.into(), proposed.count.into()),
            first_refused_at: proposed.first_at,
            newly_refused: self.newly_refused.count,
            first_newly_refused_at: self.newly_refused.first_at,
            newly_allowed: self.newly_allowed,
            refusals: self.refusals(),
            features: self.features(),
            unreplayed,
        }
    }

    fn refusals(&self) -> Vec<BacktestRefusals> {
        let keys: BTreeSet<&(Code, String)> =
            self.actual.refusals.keys().chain(self.proposed.refusals.keys()).collect();
        let mut rows = Vec::new();
        for key in keys {
            let actual = self.actual.refusals.get(key).copied().unwrap_or_default();
            let proposed = self.proposed.refusals.get(key).copied().unwrap_or_default();
            let (code, feature) = key;
            rows.push(BacktestRefusals {
                code: (*code).into(),
                feature: if feature.is_empty() { None } else { Some(feature.clone()) },
                count: figure(actual.count.into(), proposed.count.into()),
                first_actual_at: actual.first_at,
                first_proposed_at: proposed.first_at,
            });
        }
        rows
    }

    fn features(&self) -> Vec<BacktestFeature> {
        let features: BTreeSet<&String> = self.actual.features.keys().chain(self.proposed.features.keys()).collect();
        let mut rows = Vec::new();
        for feature in features {
            let actual = self.actual.features.get(feature).copied().unwrap_or_default();
            let proposed = self.proposed.features.get(feature).copied().unwrap_or_default();
            rows.push(BacktestFeature {
                feature: feature.clone(),
                used: figure(actual.used, proposed.used),
                overage: figure(actual.overage, proposed.overage),
                credits: figure(actual.credits, proposed.credits),
                shortfall: figure(actual.shortfall, proposed.shortfall),
                bought_on_overage: figure(actual.bought_on_overage, proposed.bought_on_overage),
            });
        }
        rows
    }
}

fn all_refusals(tally: &Tally) -> Refusals {
    let mut all = Refusals::default();
    for refusals in tally.refusals.values() {
        all.add(*refusals);
    }
    all
}

fn figure(actual: Quantity, proposed: Quantity) -> Option<BacktestFigure> {
    let difference =
        if proposed < actual { format!("-{}", actual.minus(proposed)) } else { proposed.minus(actual).to_string() };
    Some(BacktestFigure {
        actual: Some(actual),
        proposed: Some(proposed),
        difference: Some(Json::from_text(difference)),
    })
}
