//! Balances: one feature, over the licenses and periods in force.

use grantbook_schema::Quantity;
use grantbook_schema::v1::*;

use super::survey::{Candidate, Survey};
use crate::definitions::features;
use crate::licenses::portfolio;
use crate::rows::tables::PORTFOLIOS;
use crate::{Decided, Facts, licenses, tenants};

pub fn get(facts: &Facts<'_>, request: &GetBalanceRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    Decided::answer(balance(facts, &*features::in_path(facts, &request.feature)?))
}

pub fn list(facts: &Facts<'_>, request: &ListBalancesRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    let (items, next_cursor) = PORTFOLIOS.page(facts.state, (), request.page(), |listed| {
        let any = listed.open.iter().chain(&listed.spent).chain(&listed.ended).next()?;
        let feature = features::named(facts, &licenses::Lot::find(facts.state, &any.id)?.terms().feature).ok()?;
        feature.unit.is_some().then(|| balance(facts, &feature))
    })?;
    Decided::answer(BalanceList { items, next_cursor })
}

pub fn balance(facts: &Facts<'_>, feature: &Feature) -> Balance {
    let survey = Survey::of_all(facts, feature, portfolio::in_force(facts, &feature.id));
    let sum = |part: fn(&Candidate) -> Quantity| Some(survey.counted().map(part).sum());
    let is_lenient = |one: &Candidate| !one.lot.terms().enforce();
    let may_run_over = |one: &&Candidate| {
        one.lot.limit().is_some()
            && (is_lenient(one) || survey.serving().any(|other| !other.counts() && is_lenient(other)))
    };
    Balance {
        feature: feature.id.clone(),
        unit: feature.unit.clone(),
        granted: sum(|one| one.standing.granted),
        used: sum(|one| one.standing.used),
        held: sum(|one| one.standing.held),
        remaining: survey.remaining(),
        overage: Some(
            survey.counted().filter(may_run_over).map(|one| one.standing.used.minus(one.standing.granted)).sum(),
        ),
        unlimited: survey.remaining().is_none(),
        resets_at: survey.counted().filter_map(|one| Some(one.standing.period?.end)).min(),
    }
}
