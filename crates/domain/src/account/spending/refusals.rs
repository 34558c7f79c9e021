//! What a line that does not fit is told.

use grantbook_schema::v1::{Code, Problem, Shortage};
use grantbook_schema::{Quantity, Time};

use super::line::SpendLine;
use super::payer::Payer;
use crate::account::budgets::Counter;
use crate::base::problems::within;

/// Its licenses and its wallet have only `funded` for it, or none of them serves the request.
pub fn unfunded(line: &SpendLine<'_>, own: &Payer<'_>, wallet: Option<&Payer<'_>>, funded: Quantity) -> Problem {
    let id = &line.feature.id;
    let Some(wallet) = wallet else {
        if let Some(paid_with) = &line.feature.paid_with {
            return Code::NoRate.because(format!(
                "the licenses for {id:?} do not cover this, and no rate in {:?} applies to the dimensions {:?} at \
                 this time; add one to the feature",
                paid_with.feature, line.dimensions
            ));
        }
        return own.quote.check_entitled().err().unwrap_or_else(|| own.quote.insufficient(line.quantity, funded));
    };
    let wallet_id = &wallet.feature().id;
    match (own.quote.check_entitled(), wallet.quote.check_entitled()) {
        (Err(of_own), Err(_)) if own.quote.has_any_license() => of_own,
        (Err(_), Err(of_wallet)) => within(format!("{id:?} is paid with {wallet_id:?}"), of_wallet),
        _ => Code::InsufficientBalance.because(format!(
            "{} {} of {id:?} were asked for, and its licenses and what is left of {wallet_id:?} cover {funded}; ask \
             for less, or grant more",
            line.quantity,
            line.feature.unit()
        )),
    }
}

/// `amount` is in the units of the budget's feature, and `remaining` in the line's.
pub fn over_budget(
    line: &SpendLine<'_>,
    counter: &Counter<'_>,
    amount: Quantity,
    remaining: Option<Quantity>,
) -> Problem {
    let id = counter.budget.id();
    let feature = &counter.budget.terms().feature;
    let left = counter.remaining().unwrap_or_default();
    let cap = counter.cap.unwrap_or_default();
    let whose = if counter.key.is_empty() { String::new() } else { format!(" for {:?}", counter.key) };
    let remedy = match counter.resets_at() {
        Some(instant) => format!("wait until {instant}"),
        None => "ask for less".to_owned(),
    };
    let detail = format!(
        "this takes {amount} of {feature:?}, and budget {id:?} has {left} of {cap} left{whose}; {remedy}, or raise it"
    );
    let mut problem = with_shortage(Code::OverBudget.because(detail), line, remaining, counter.resets_at());
    problem.shortage.get_or_insert_default().budget = Some(id.to_owned());
    problem
}

pub fn too_many_counters(most: usize) -> Problem {
    Code::LimitReached.because(format!(
        "the request would count in budgets' counters more than {most} times; put its subject into fewer groups, or \
         send fewer lines"
    ))
}

pub fn with_shortage(
    mut problem: Problem,
    line: &SpendLine<'_>,
    remaining: Option<Quantity>,
    resets_at: Option<Time>,
) -> Problem {
    problem.shortage = Some(Box::new(Shortage { remaining, resets_at, budget: None, line: line.index }));
    match line.index {
        Some(index) => within(format!("lines[{index}]"), problem),
        None => problem,
    }
}
