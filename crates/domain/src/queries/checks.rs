//! Answers as a consume would, and explains itself license by license.

use std::collections::BTreeSet;
use std::sync::Arc;

use grantbook_schema::Quantity;
use grantbook_schema::v1::*;

use crate::account::budgets::Counter;
use crate::account::listings::Listings;
use crate::account::spending::{Funds, Sources, SpendLine, Spender};
use crate::account::{AccessRequest, Account, Candidate, EligibleLicenses, Quote, seat_choice};
use crate::base::DecisionContext;
use crate::base::rows::tables::FEATURES;
use crate::model::dimensions::{self, Dimensions};
use crate::model::{conditions, features, values};

/// How many licenses that are used up are explained, beyond those that the verdict depends on.
const USED_UP_EXPLAINED_MAX: usize = 20;

pub fn check(context: &DecisionContext<'_>, request: &CheckRequest) -> Result<Verdict, Problem> {
    let access = AccessRequest::new(request.subject.as_deref(), request.context.as_ref(), context.now);
    if !request.lines.is_empty() {
        return check_lines(context, &access, &request.lines);
    }
    match features::get_or_unknown(context, &request.feature) {
        Ok(feature) => verdict(context, feature, &access, request.quantity(), &request.dimensions),
        Err(unknown) => Ok(refusal(unknown)),
    }
}

fn check_lines(context: &DecisionContext<'_>, access: &AccessRequest<'_>, asked: &[Line]) -> Result<Verdict, Problem> {
    let lines = match SpendLine::all_asked(context, asked, context.now) {
        Ok(lines) => lines,
        Err(unknown) if unknown.code() == Code::UnknownFeature => return Ok(refusal(unknown)),
        Err(invalid) => return Err(invalid),
    };
    let verdicts = spending_verdicts(context, access, &lines)?;
    let refused = verdicts.iter().filter(|verdict| !verdict.allowed);
    let by_licenses_first = refused.min_by_key(|verdict| verdict.code() == Code::OverBudget).cloned();
    let mut whole = by_licenses_first.unwrap_or(Verdict { allowed: true, ..Verdict::default() });
    for (line, verdict) in asked.iter().zip(verdicts) {
        let Verdict { allowed, code, detail, remaining, licenses, resets_at, budget, cost, rate, budgets, .. } =
            verdict;
        let feature = line.feature.clone();
        whole.lines.push(LineVerdict {
            feature,
            allowed,
            code,
            detail,
            remaining,
            licenses,
            resets_at,
            budget,
            cost,
            rate,
            budgets,
        });
    }
    Ok(whole)
}

pub fn check_all(context: &DecisionContext<'_>, request: &CheckAllRequest) -> Result<FeatureVerdictList, Problem> {
    let wanted = match &request.feature {
        Some(id) => vec![features::get_or_unknown(context, id)?],
        None => FEATURES.all(context.definitions, ()),
    };
    conditions::check_context(request.context.as_ref())?;
    let access = AccessRequest::new(request.subject.as_deref(), request.context.as_ref(), context.now);
    let mut items = Vec::new();
    for feature in wanted {
        let quantity = request.quantity.unwrap_or_else(|| least_of(&feature));
        let mut declared = request.dimensions.clone();
        declared.retain(|name, _| feature.dimensions.contains(name));
        let verdict = match verdict(context, feature.clone(), &access, quantity, &declared) {
            // A quantity that suits one feature need not suit the others, and nor need the dimensions.
            Err(unsuited) if unsuited.code() == Code::InvalidRequest && request.feature.is_none() => refusal(unsuited),
            other => other?,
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
    feature: Arc<Feature>,
    access: &AccessRequest<'_>,
    quantity: Quantity,
    given: &Dimensions,
) -> Result<Verdict, Problem> {
    dimensions::check(&feature, given)?;
    if !features::is_spent(&feature) {
        return unspent_verdict(context, &feature, access, features::fit(&feature, "quantity", quantity)?);
    }
    let line = SpendLine::priced(context, feature, quantity, given, context.now)?;
    Ok(spending_verdicts(context, access, &[line])?.remove(0))
}

/// Each line is judged after the lines before it that licenses cover.
fn spending_verdicts(
    context: &DecisionContext<'_>,
    access: &AccessRequest<'_>,
    lines: &[SpendLine<'_>],
) -> Result<Vec<Verdict>, Problem> {
    let funds = Funds::gather_for_read(context, access, lines)?;
    let mut spender = Spender::new(context, &funds, access)?;
    let mut verdicts = Vec::new();
    for line in lines {
        let sources = spender.sources_of(line)?;
        let mut verdict = outlook(context, access, &spender, line, &sources);
        let refusal = match spender.pay(line, &sources, OnShortfall::Refuse) {
            Ok(paid) => paid.over_budget,
            Err(fault) if fault.is_fault() => return Err(fault),
            Err(problem) => Some(problem),
        };
        verdict.allowed = refusal.is_none();
        if let Some(problem) = refusal {
            verdict.resets_at = problem.shortage().resets_at;
            verdict.budget.clone_from(&problem.shortage().budget);
            verdict.code = problem.code;
            verdict.detail = Some(problem.detail);
        }
        verdicts.push(verdict);
    }
    Ok(verdicts)
}

/// All of a line's verdict that holds whether or not it is allowed.
fn outlook(
    context: &DecisionContext<'_>,
    access: &AccessRequest<'_>,
    spender: &Spender<'_>,
    line: &SpendLine<'_>,
    sources: &Sources,
) -> Verdict {
    let own = spender.own(sources);
    let licenses = own.quote.licenses();
    let mut verdict = Verdict {
        remaining: spender.remaining(line, sources),
        resets_at: spender.resets_at(line, sources),
        value: licenses.value(),
        licenses: explain(context, own.account, access, licenses),
        budgets: spender.counters(sources).map(Counter::view).collect(),
        ..Verdict::default()
    };
    if let (Some(wallet), Some(pricing)) = (spender.wallet(sources), &line.pricing) {
        for explanation in explain(context, wallet.account, access, wallet.quote.licenses()) {
            verdict.licenses.push(Explanation { wallet: Some(pricing.wallet.id.clone()), ..explanation });
        }
        verdict.cost = Some(spender.cost(line, sources));
        verdict.rate = Some(pricing.rate.clone());
    }
    verdict
}

/// For a switch, a value, seats or allocations.
fn unspent_verdict(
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
    verdict.licenses = explain(context, &account, spend, licenses);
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
    account: &Account,
    spend: &AccessRequest<'_>,
    licenses: EligibleLicenses,
) -> Vec<Explanation> {
    let mut candidates = licenses.0;
    let listings = Listings::of(context.rows, &account.feature().id);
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
        wallet: None,
    }
}

#[cfg(test)]
mod tests;
