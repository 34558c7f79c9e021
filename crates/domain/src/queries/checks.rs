//! Answers as a consume would, and explains itself license by license.

use std::collections::BTreeSet;
use std::sync::Arc;

use grantbook_schema::Quantity;
use grantbook_schema::v1::*;

use crate::account::listings::Listings;
use crate::account::{Account, Candidate, EligibleLicenses, Quote, AccessRequest, seat_choice};
use crate::base::DecisionContext;
use crate::base::rows::tables::FEATURES;
use crate::model::{features, values};

/// How many licenses that are used up are explained, beyond those that the verdict depends on.
const USED_UP_EXPLAINED_MAX: usize = 20;

pub fn check(context: &DecisionContext<'_>, request: &CheckRequest) -> Result<Verdict, Problem> {
    let feature = match features::get_or_unknown(context, &request.feature) {
        Ok(feature) => feature,
        Err(unknown) => return Ok(refusal(unknown)),
    };
    let quantity = features::fit_asked(&feature, request.quantity())?;
    let spend = AccessRequest::new(request.subject.as_deref(), request.context.as_ref(), context.now);
    verdict(context, &feature, &spend, quantity)
}

pub fn check_all(context: &DecisionContext<'_>, request: &CheckAllRequest) -> Result<FeatureVerdictList, Problem> {
    let wanted = match &request.feature {
        Some(id) => vec![features::get_or_unknown(context, id)?],
        None => FEATURES.all(context.definitions, ()),
    };
    let spend = AccessRequest::new(request.subject.as_deref(), request.context.as_ref(), context.now);
    let mut items = Vec::new();
    for feature in wanted {
        let asked = request.quantity.unwrap_or_else(|| least_of(&feature));
        let verdict = match features::fit_asked(&feature, asked) {
            Ok(quantity) => verdict(context, &feature, &spend, quantity)?,
            // A quantity that suits one feature need not suit the others.
            Err(unsuited) if request.feature.is_none() => refusal(unsuited),
            Err(unsuited) => return Err(unsuited),
        };
        items.push(FeatureVerdict { feature: feature.id.clone(), kind: feature.kind, verdict: Some(verdict) });
    }
    Ok(FeatureVerdictList { items })
}

/// 1 of what is spent or occupied, and the smallest step of a value.
fn least_of(feature: &Feature) -> Quantity {
    let decimals = if feature.kind() == FeatureKind::Value { feature.decimals } else { 0 };
    format!("1e-{decimals}").parse().expect("a feature has at most as many decimals as a quantity")
}

fn verdict(
    context: &DecisionContext<'_>,
    feature: &Arc<Feature>,
    spend: &AccessRequest<'_>,
    quantity: Quantity,
) -> Result<Verdict, Problem> {
    let account = Account::load(context, feature, spend)?;
    let quote = account.quote(context, spend)?;
    let licenses = quote.licenses();
    let has_amount = licenses.counted().any(|candidate| {
        let terms = candidate.license.terms();
        terms.quantity.is_some() || terms.unlimited
    });
    let outcome = if feature.kind() == FeatureKind::Seats {
        check_seats(context, feature, &quote, spend.subject, quantity)
    } else if has_amount {
        quote.check_affordable(quantity)
    } else {
        quote.check_entitled()
    };
    let mut verdict = match outcome {
        Ok(()) => Verdict { allowed: true, ..Verdict::default() },
        Err(problem) => refusal(problem),
    };
    if has_amount || (!verdict.allowed && feature.unit.is_some()) {
        verdict.remaining = quote.remaining();
    }
    verdict.value = values::respell(feature, licenses.value());
    verdict.licenses = explain(context, feature, &account, spend, licenses);
    Ok(verdict)
}

/// One subject that asks for one seat may have it already.
fn check_seats(
    context: &DecisionContext<'_>,
    feature: &Feature,
    quote: &Quote<'_>,
    subject: Option<&str>,
    quantity: Quantity,
) -> Result<(), Problem> {
    quote.check_entitled()?;
    if let Some(subject) = subject
        && quantity.floor() == 1
    {
        seat_choice::choose(context, quote, subject)?;
    } else {
        quote.licenses().with_free_seats(&feature.id, subject, quantity)?;
    }
    Ok(())
}

fn refusal(problem: Problem) -> Verdict {
    Verdict { code: problem.code, detail: Some(problem.detail), ..Verdict::default() }
}

/// The licenses of the quote, and the latest of those that it had no need to look at. Those that count come first.
fn explain(
    context: &DecisionContext<'_>,
    feature: &Feature,
    account: &Account,
    spend: &AccessRequest<'_>,
    licenses: EligibleLicenses,
) -> Vec<Explanation> {
    let mut candidates = licenses.0;
    let listings = Listings::of(context.rows, &feature.id);
    let mut others: Vec<_> = listings.used_up(context.now).rev().take(USED_UP_EXPLAINED_MAX).collect();
    others.extend(listings.lately_ended(context.now));
    if !others.is_empty() {
        let known: BTreeSet<&str> = candidates.iter().map(|candidate| candidate.license.id()).collect();
        others.retain(|license| !known.contains(license.id()));
        candidates.extend(account.examine(context, spend, others));
    }
    candidates.sort_by_key(|candidate| (!candidate.counts(), candidate.rank()));
    candidates.iter().map(explanation_of).collect()
}

fn explanation_of(candidate: &Candidate) -> Explanation {
    let has_balance = candidate.counts() && candidate.license.terms().quantity.is_some();
    Explanation {
        license: candidate.license.id().to_owned(),
        counted: candidate.counts(),
        reason: candidate.reason.into(),
        remaining: if has_balance { Some(candidate.balance.left) } else { None },
    }
}

#[cfg(test)]
mod tests;
