//! Spends what a hold has set aside, and any excess over that as a consume would be now.

use std::collections::BTreeMap;
use std::sync::Arc;

use grantbook_schema::Quantity;
use grantbook_schema::v1::{Consumed, Consumption, Draw, Feature, Hold, OnShortfall, Problem, Rollover, event};

use super::line::SpendLine;
use super::paying::{self, Spent};
use crate::account::account::Account;
use crate::account::changes::BalanceChange;
use crate::account::eligibility::AccessRequest;
use crate::account::eligible_licenses::EligibleLicenses;
use crate::account::resident::ResidentAccounts;
use crate::account::rollover::{self, Direction};
use crate::account::{draws, thresholds};
use crate::base::rows::Draft;
use crate::base::{DecisionContext, Stamp};
use crate::model::licenses::StoredLicense;
use crate::model::receipts::Receipt;
use crate::model::{features, rates};

/// Each line has the part of the hold that it spends as `paid_before`, and its excess as `quantity`.
///
/// The lines that come back are of both together.
pub fn commit(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &AccessRequest<'_>,
    settled: &Hold,
    lines: &[SpendLine<'_>],
    on_shortfall: OnShortfall,
) -> Result<Spent, Problem> {
    let mut draft = Draft::over(context.rows);
    let held_rollovers = spend_held_parts(context, &mut draft, settled, lines);
    let after_held = context.with_rows(&draft);
    let mut accounts_after_held = ResidentAccounts::default();
    let mut spent = paying::spend(&after_held, &mut accounts_after_held, request, lines, on_shortfall)?;

    // They were worked out after those of every held part, and so must be folded last.
    let mut excess_rollovers = Vec::new();
    for ((paid, line), rollovers) in spent.lines.iter_mut().zip(lines).zip(held_rollovers) {
        excess_rollovers.extend(std::mem::replace(&mut paid.rollovers, rollovers));
        let excess = std::mem::replace(&mut paid.receipt, line.paid_before.clone().unwrap_or_default());
        paid.receipt.append(excess);
    }
    if let Some(last) = spent.lines.last_mut() {
        last.rollovers.extend(excess_rollovers);
    }

    // A commit is measured as a consume is: over the licenses that could serve the hold.
    spent.license_notices.clear();
    for (feature, drawn) in draws_by_feature(context, lines, &spent)?.into_values() {
        let before = accounts.account(context, &feature, request)?;
        let before = before.quote(context, request)?;
        let part = part_paid_by(context, &before.licenses(), &drawn);
        let notices: Vec<event::Kind> = thresholds::passed(context, &before, part);
        spent.license_notices.extend(notices);

        let after = accounts_after_held.account(&after_held, &feature, request)?;
        let held_overage = after.quote(&after_held, request)?.balance().overage().minus(before.balance().overage());
        add_held_overage(&feature, held_overage, lines, &mut spent);
    }
    Ok(spent)
}

/// Settles the hold in a draft of the rows, and spends its parts there. Returns the rollovers of each line.
fn spend_held_parts(
    context: &DecisionContext<'_>,
    draft: &mut Draft<'_>,
    settled: &Hold,
    lines: &[SpendLine<'_>],
) -> Vec<Vec<Rollover>> {
    let stamp = Stamp { owner: context.owner, sequence: context.next_sequence(), time: context.now };
    Account::apply(draft, stamp, BalanceChange::HoldSettled(settled));
    let mut all_rollovers = Vec::new();
    for line in lines {
        let held = line.paid_before.clone().unwrap_or_default();
        let drawn = draws::merged(held.draws);
        let consumed = Consumed {
            feature: line.feature.id.clone(),
            rollovers: rollover::changed_by(&context.with_rows(draft), &drawn, Direction::Charge),
            consumption: Some(Consumption { drawn, ..Consumption::default() }),
            budget_charges: held.budget_charges,
            ..Consumed::default()
        };
        Account::apply(draft, stamp, BalanceChange::Consumed(&consumed));
        all_rollovers.push(consumed.rollovers);
    }
    all_rollovers
}

type DrawsByFeature = BTreeMap<String, (Arc<Feature>, Vec<Draw>)>;

fn draws_by_feature(
    context: &DecisionContext<'_>,
    lines: &[SpendLine<'_>],
    spent: &Spent,
) -> Result<DrawsByFeature, Problem> {
    let mut by_feature = DrawsByFeature::new();
    for (line, paid) in lines.iter().zip(&spent.lines) {
        for draw in &paid.receipt.draws {
            let feature = features::get_or_unknown(context, draw.wallet.as_ref().unwrap_or(&line.feature.id))?;
            let (_, drawn) = by_feature.entry(feature.id.clone()).or_insert((feature, Vec::new()));
            drawn.push(draw.clone());
        }
    }
    Ok(by_feature)
}

/// How much of these draws falls on the current periods of some licenses. The rest was held in an earlier one.
fn part_paid_by(context: &DecisionContext<'_>, licenses: &EligibleLicenses, draws: &[Draw]) -> Quantity {
    let mut part = Quantity::ZERO;
    for draw in draws {
        let Some(drawn_on) = StoredLicense::find(context.rows, &draw.license) else { continue };
        let pays = licenses.serving().any(|candidate| {
            candidate.license.meter() == drawn_on.meter()
                && candidate.balance.period.map(|period| period.start) == draw.period_start
        });
        if pays {
            part += draw.quantity();
        }
    }
    part
}

/// Puts what the held parts ran past a feature's total down to the last lines that drew on it.
fn add_held_overage(feature: &Feature, mut overage: Quantity, lines: &[SpendLine<'_>], spent: &mut Spent) {
    for (line, paid) in lines.iter().zip(&mut spent.lines).rev() {
        let Some(held) = &line.paid_before else { continue };
        let is_own = line.feature.id == feature.id;
        let drawn = if is_own { held.own_quantity() } else { paid_by_wallet(held, &feature.id) };
        let share = overage.min(drawn);
        overage = overage.minus(share);
        if !share.is_zero() {
            paid.overage += if is_own { share } else { units_past(held, &line.feature, drawn.minus(share)) };
        }
    }
}

fn paid_by_wallet(receipt: &Receipt, wallet: &str) -> Quantity {
    receipt.draws.iter().filter(|draw| draw.wallet() == wallet).map(Draw::quantity).sum()
}

/// How much of what a held part bought its first credits did not pay for.
fn units_past(held: &Receipt, feature: &Feature, credits: Quantity) -> Quantity {
    let Some(rate) = held.portions.iter().find_map(|portion| portion.rate.as_ref()) else { return Quantity::ZERO };
    match rates::more_bought_by(rate, feature, Quantity::ZERO, credits) {
        Some(covered) => held.bought_at(rate).minus(covered),
        None => Quantity::ZERO,
    }
}
