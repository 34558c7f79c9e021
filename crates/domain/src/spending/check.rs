//! Answers as a consume would, and explains itself license by license.

use grantbook_schema::v1::*;

use super::consume;
use super::survey::{self, Candidate, Demand, Survey};
use crate::definitions::features;
use crate::licenses::portfolio;
use crate::rows::tables::FEATURES;
use crate::seats::leases;
use crate::{Decided, Facts};

/// How many licenses that are used up are explained, beyond those that the verdict depends on.
const SPENT_EXPLAINED_MAX: usize = 20;

pub fn check(facts: &Facts<'_>, request: &CheckRequest) -> Result<Decided, Problem> {
    match features::named(facts, &request.feature) {
        Ok(feature) => Decided::answer(judge(facts, &feature, request)?),
        Err(unknown) => Decided::answer(verdict(Err(unknown))),
    }
}

pub fn check_all(facts: &Facts<'_>, request: &CheckAllRequest) -> Result<Decided, Problem> {
    let mut all = Vec::from_iter(request.feature.as_ref().map(|id| features::named(facts, id)).transpose()?);
    FEATURES.scan(facts.definitions, (), (), |feature| {
        all.extend(request.feature.is_none().then_some(feature));
        request.feature.is_none()
    });
    let CheckAllRequest { quantity, subject, context, .. } = request.clone();
    let mut asked = CheckRequest { subject, context, ..CheckRequest::default() };
    let mut item = |feature: &Feature| {
        let least =
            format!("1e-{}", if feature.kind() == FeatureKind::Value { feature.decimals } else { 0 }).parse().ok();
        asked.quantity = quantity.or(least);
        let verdict = match consume::asked(feature, asked.quantity()) {
            // A quantity that suits one feature need not suit the others.
            Err(unsuited) if request.feature.is_none() => verdict(Err(unsuited)),
            _ => judge(facts, feature, &asked)?,
        };
        Ok(FeatureVerdict { feature: feature.id.clone(), kind: feature.kind, verdict: Some(verdict) })
    };
    Decided::answer(FeatureVerdictList {
        items: all.iter().map(|feature| item(feature)).collect::<Result<_, Problem>>()?,
    })
}

fn judge(facts: &Facts<'_>, feature: &Feature, request: &CheckRequest) -> Result<Verdict, Problem> {
    let quantity = consume::asked(feature, request.quantity())?;
    let (subject, context) = (request.subject.as_deref(), request.context.as_ref());
    let survey = Survey::of(facts, Demand::new(feature, subject, context, facts.now))?;

    let has_amount = survey.counted().any(|one| one.lot.terms().quantity.is_some() || one.lot.terms().unlimited);
    let outcome = match (feature.kind(), subject) {
        (FeatureKind::Seats, Some(subject)) if quantity.floor() == 1 => {
            leases::seat_for(facts, &survey, subject).map(drop)
        }
        (FeatureKind::Seats, _) => survey.free_seats(quantity).map(drop),
        _ if has_amount => survey.plan(quantity).map(drop),
        _ => survey.check_entitled(),
    };
    let remaining = survey.remaining().filter(|_| has_amount || (outcome.is_err() && feature.unit.is_some()));
    let (value, licenses) = (survey.value(), explain(facts, survey));
    Ok(Verdict { remaining, value, licenses, ..verdict(outcome) })
}

fn verdict(outcome: Result<(), Problem>) -> Verdict {
    match outcome {
        Ok(()) => Verdict { allowed: true, ..Verdict::default() },
        Err(problem) => Verdict { code: problem.code, detail: Some(problem.detail), ..Verdict::default() },
    }
}

/// The survey's licenses, and the latest of those that it had no need to look at.
fn explain(facts: &Facts<'_>, survey: Survey<'_>) -> Vec<Explanation> {
    let Survey { demand, mut candidates } = survey;
    let listed = portfolio::of(facts.state, &demand.feature.id);
    let spent = portfolio::unended(facts.state, &listed.spent, facts.now).rev().take(SPENT_EXPLAINED_MAX);
    for lot in spent.chain(portfolio::lately_ended(facts.state, &listed, facts.now)) {
        if candidates.iter().all(|known| known.lot.id() != lot.id()) {
            candidates.push(survey::judge(facts, &demand, lot, &[]));
        }
    }
    candidates.sort_by_key(|candidate| (!candidate.counts(), candidate.lot.rank()));
    let explanation = |one: &Candidate| Explanation {
        license: one.lot.id().to_owned(),
        counted: one.counts(),
        reason: one.reason.into(),
        remaining: one.lot.terms().quantity.filter(|_| one.counts()).map(|_| one.standing.left),
    };
    candidates.iter().map(explanation).collect()
}
