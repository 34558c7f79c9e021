//! Holds as they stand. One that is past its deadline is expired, with no event to say so.

use std::borrow::Cow;
use std::collections::BTreeSet;

use grantbook_schema::Time;
use grantbook_schema::stored::HoldRow;
use grantbook_schema::v1::{BudgetCharge, Draw, HeldLine, Hold, HoldStatus, Problem};

use super::receipts::Receipt;
use crate::base::DecisionContext;
use crate::base::rows::DeadlineIndex;
use crate::base::rows::tables::{HOLDS, HOLDS_BY_DEADLINE};

pub(crate) const BY_DEADLINE: DeadlineIndex<HoldRow> =
    DeadlineIndex { table: HOLDS, index: HOLDS_BY_DEADLINE, id_of: |row| &row.hold().id, deadline_of };

fn deadline_of(row: &HoldRow) -> Option<Time> {
    let hold = row.hold.as_ref()?;
    if hold.status() == HoldStatus::Open { hold.expires_at } else { None }
}

pub fn get_or_not_found(context: &DecisionContext<'_>, id: &str) -> Result<Hold, Problem> {
    let row = HOLDS.get_or_not_found(context.rows, "hold", id)?;
    Ok(view(&row, context.now))
}

pub fn view(row: &HoldRow, now: Time) -> Hold {
    let mut hold = row.hold().clone();
    if hold.status() == HoldStatus::Open && hold.expires_at() <= now {
        hold.set_status(HoldStatus::Expired);
    }
    hold
}

/// A hold's lines. One that was asked for without lines has one.
pub fn lines_of(hold: &Hold) -> Cow<'_, [HeldLine]> {
    if !hold.lines.is_empty() {
        return Cow::Borrowed(&hold.lines);
    }
    Cow::Owned(vec![HeldLine {
        feature: hold.feature.clone(),
        quantity: hold.quantity,
        dimensions: hold.dimensions.clone(),
        cost: hold.cost,
        portions: hold.portions.clone(),
        budget_charges: hold.budget_charges.clone(),
    }])
}

/// How one of those lines would be paid.
pub fn receipt_of(hold: &Hold, index: usize, line: &HeldLine) -> Receipt {
    let of_line = hold.drawn.iter().filter(|draw| draw.line() as usize == index);
    Receipt {
        quantity: line.quantity(),
        draws: of_line.map(|draw| Draw { line: None, ..draw.clone() }).collect(),
        portions: line.portions.clone(),
        budget_charges: line.budget_charges.clone(),
    }
}

/// Those of all lines.
pub fn budget_charges_of(hold: &Hold) -> impl Iterator<Item = &BudgetCharge> {
    hold.budget_charges.iter().chain(hold.lines.iter().flat_map(|line| &line.budget_charges))
}

/// The feature whose license one of a hold's draws is on.
pub fn feature_drawn_by<'a>(hold: &'a Hold, draw: &'a Draw) -> &'a str {
    if let Some(wallet) = &draw.wallet {
        return wallet;
    }
    hold.lines.get(draw.line() as usize).map_or(&hold.feature, |line| &line.feature)
}

/// The features that a hold sets anything aside of, each once.
pub fn features_drawn_by(hold: &Hold) -> BTreeSet<&str> {
    hold.drawn.iter().map(|draw| feature_drawn_by(hold, draw)).collect()
}
