//! Pays for, or holds, all the lines of a request or none.

use std::collections::BTreeMap;

use grantbook_schema::v1::{Code, Conditions, Draw, OnShortfall, Problem, Rollover, event};
use grantbook_schema::{Quantity, Time};
use smallvec::SmallVec;

use super::funds::Funds;
use super::line::SpendLine;
use super::spender::{Sources, Spender};
use crate::account::account::Account;
use crate::account::draws;
use crate::account::eligibility::AccessRequest;
use crate::account::resident::ResidentAccounts;
use crate::account::rollover::{self, Direction};
use crate::base::DecisionContext;
use crate::model::licenses::StoredLicense;
use crate::model::receipts::Receipt;
use crate::model::tenants;

/// On one feature, and on one counter of a budget.
const OPEN_HOLDS_MAX: usize = 10_000;

#[derive(Default)]
pub struct PaidLine {
    pub receipt: Receipt,
    /// How much of it runs past the total.
    pub overage: Quantity,
    /// What it could still have after all lines. `None` when there is no limit.
    pub remaining: Option<Quantity>,
    /// The rollovers that change with its draws and those of the lines before it.
    pub rollovers: Vec<Rollover>,
}

pub struct Spent {
    pub lines: Vec<PaidLine>,
    /// The thresholds that they pass.
    pub license_notices: Vec<event::Kind>,
    pub budget_notices: Vec<event::Kind>,
}

pub struct SetAside {
    pub lines: Vec<PaidLine>,
    /// Those of the licenses that serve the hold, and that it does not draw on.
    pub other_conditions: Vec<Conditions>,
}

pub fn spend(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &AccessRequest<'_>,
    lines: &[SpendLine<'_>],
    mut on_shortfall: OnShortfall,
) -> Result<Spent, Problem> {
    // Usage of an id that is no tenant's is most likely a typo, and recording it would hide that.
    if on_shortfall == OnShortfall::Record && tenants::get_or_not_found(context).is_err() {
        on_shortfall = OnShortfall::Refuse;
    }
    let mut instants = BTreeMap::new();
    loop {
        let funds = Funds::gather_as_of(context, accounts, request, lines, &instants)?;
        let mut spender = Spender::new(context, &funds, request)?;
        let mut paid = pay_all(&mut spender, lines, on_shortfall)?;
        if let Some((feature, amended_at)) = carried_on(context, &spender, lines, &paid) {
            instants.insert(feature, amended_at);
            continue;
        }
        add_rollovers(context, &mut paid);
        return Ok(Spent {
            lines: paid,
            license_notices: spender.license_notices(),
            budget_notices: spender.budget_notices(),
        });
    }
}

/// Any overage comes last, so that a commit of a part makes overage only once all else is taken.
pub fn hold(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &AccessRequest<'_>,
    lines: &[SpendLine<'_>],
) -> Result<SetAside, Problem> {
    let funds = Funds::gather(context, accounts, request, lines)?;
    let mut spender = Spender::new(context, &funds, request)?;
    let paid = pay_all(&mut spender, lines, OnShortfall::Refuse)?;
    check_open_holds(&spender)?;

    let mut other_conditions: Vec<Conditions> = Vec::new();
    for met in spender.payers.iter().flat_map(|payer| payer.quote.met_conditions()) {
        if !other_conditions.contains(met) {
            other_conditions.push(met.clone());
        }
    }
    for draw in paid.iter().flat_map(|line| &line.receipt.draws) {
        if !other_conditions.is_empty()
            && let Some(license) = StoredLicense::find(context.rows, &draw.license)
        {
            other_conditions.retain(|met| Some(met) != license.terms().conditions.as_ref());
        }
    }
    Ok(SetAside { lines: paid, other_conditions })
}

fn check_open_holds(spender: &Spender<'_>) -> Result<(), Problem> {
    let full_account = spender.payers.iter().find(|payer| payer.account.open_holds() >= OPEN_HOLDS_MAX);
    let full_counter = spender.counters.iter().find(|counter| counter.open_holds >= OPEN_HOLDS_MAX);
    let feature = match (full_account, full_counter) {
        (Some(payer), _) => &payer.feature().id,
        (None, Some(counter)) => &counter.budget.terms().feature,
        (None, None) => return Ok(()),
    };
    Err(Code::LimitReached.because(format!("{OPEN_HOLDS_MAX} holds of {feature:?} are open; settle some first")))
}

fn pay_all(
    spender: &mut Spender<'_>,
    lines: &[SpendLine<'_>],
    on_shortfall: OnShortfall,
) -> Result<Vec<PaidLine>, Problem> {
    let mut all_sources: SmallVec<[Sources; 1]> = SmallVec::new();
    for line in lines {
        all_sources.push(spender.sources_of(line)?);
    }
    let mut paid_lines = Vec::with_capacity(lines.len());
    let mut over_budget = None;
    for (line, sources) in lines.iter().zip(&all_sources) {
        // What a hold has set aside is spent even if no license is in force by now.
        if line.quantity.is_zero() && line.paid_before.is_some() {
            paid_lines.push(PaidLine::default());
            continue;
        }
        let paid = spender.pay(line, sources, on_shortfall)?;
        over_budget = over_budget.or(paid.over_budget);
        paid_lines.push(PaidLine { receipt: paid.receipt, overage: paid.overage, ..PaidLine::default() });
    }
    if let Some(problem) = over_budget {
        return Err(problem);
    }
    for (index, paid) in paid_lines.iter_mut().enumerate() {
        paid.remaining = spender.remaining(&lines[index], &all_sources[index]);
    }
    Ok(paid_lines)
}

/// For late usage: a feature whose draws an amendment has since carried on from, and when it did.
fn carried_on(
    context: &DecisionContext<'_>,
    spender: &Spender<'_>,
    lines: &[SpendLine<'_>],
    paid: &[PaidLine],
) -> Option<(String, Time)> {
    for payer in spender.payers.iter().filter(|payer| payer.instant < context.now) {
        let feature = &payer.feature().id;
        let mut drawn: Vec<Draw> = Vec::new();
        for (line, paid) in lines.iter().zip(paid) {
            let is_of_payer = |draw: &&Draw| draw.wallet.as_ref().unwrap_or(&line.feature.id) == feature;
            drawn.extend(paid.receipt.draws.iter().filter(is_of_payer).cloned());
        }
        if let Some(amended_at) = Account::carried_on_at(context, &drawn)
            && amended_at > payer.instant
        {
            return Some((feature.clone(), amended_at));
        }
    }
    None
}

/// A rollover is recorded as it stands afterwards, so each line's take in the draws of the lines before it.
fn add_rollovers(context: &DecisionContext<'_>, paid: &mut [PaidLine]) {
    if let [only] = paid
        && only.overage.is_zero()
    {
        only.rollovers = rollover::changed_by(context, &only.receipt.draws, Direction::Charge);
        return;
    }
    let mut so_far = Vec::new();
    for line in paid {
        so_far = draws::merged([so_far, line.receipt.draws.clone()].concat());
        line.rollovers = rollover::changed_by(context, &so_far, Direction::Charge);
        line.rollovers.dedup();
    }
}
