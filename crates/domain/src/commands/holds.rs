//! Holds: setting quantities aside, and then committing, extending or releasing them.

use grantbook_schema::Quantity;
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;

use super::spending::{Occasion, consumption_in, events_of};
use crate::account::spending::{self, SpendLine};
use crate::account::{AccessRequest, ResidentAccounts};
use crate::base::problems::{invalid, within};
use crate::base::{Decided, DecisionContext, ids};
use crate::model::format::has_format_2;
use crate::model::licenses::StoredLicense;
use crate::model::{dimensions, features, holds};

pub fn place(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &PlaceHoldRequest,
) -> Result<Decided, Problem> {
    let lines = if request.lines.is_empty() {
        vec![SpendLine::asked(context, &request.feature, request.quantity(), &request.dimensions, context.now)?]
    } else {
        SpendLine::all_asked(context, &request.lines, context.now)?
    };
    let access = AccessRequest::new(request.subject.as_deref(), context.request_context, context.now);
    let set_aside = spending::hold(context, accounts, &access, &lines)?;

    let mut hold = Hold {
        id: ids::make("hold", context.tenant(), context.next_sequence()),
        status: HoldStatus::Open.into(),
        subject: request.subject.clone(),
        expires_at: Some(context.now.plus_seconds(request.ttl_seconds().into())),
        met_conditions: if has_format_2(context) { set_aside.other_conditions } else { Vec::new() },
        reference: request.reference.clone(),
        ..Hold::default()
    };
    for (line, paid) in lines.iter().zip(set_aside.lines) {
        let receipt = paid.receipt;
        hold.lines.push(HeldLine {
            feature: line.feature.id.clone(),
            quantity: Some(line.quantity),
            dimensions: line.dimensions.clone(),
            cost: line.feature.paid_with.as_ref().map(|_| receipt.cost()),
            portions: receipt.portions,
            budget_charges: receipt.budget_charges,
        });
        hold.drawn.extend(receipt.draws.into_iter().map(|draw| Draw { line: line.index, ..draw }));
    }
    show_first_line(&mut hold, !request.lines.is_empty());
    Ok(Decided::new(vec![Kind::HoldPlaced(hold.clone())], hold))
}

/// Fills in the fields that tell of a hold's first line. A hold that was asked for without lines keeps only those.
fn show_first_line(hold: &mut Hold, keeps_lines: bool) {
    let first = if keeps_lines { hold.lines[0].clone() } else { hold.lines.remove(0) };
    hold.feature = first.feature;
    hold.quantity = first.quantity;
    hold.dimensions = first.dimensions;
    hold.cost = first.cost;
    if !keeps_lines {
        hold.portions = first.portions;
        hold.budget_charges = first.budget_charges;
    }
}

pub fn commit(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &CommitHoldRequest,
) -> Result<Decided, Problem> {
    let hold = holds::get_or_not_found(context, &request.id)?;
    let is_recorded_late = hold.status() == HoldStatus::Expired && request.on_shortfall() == OnShortfall::Record;
    if !is_recorded_late {
        check_open(&hold)?;
    }
    let held = holds::lines_of(&hold);
    let lines = lines_to_commit(context, &hold, &held, request)?;

    // The consumption starts at the second event, after the one that settles the hold.
    let occasion = Occasion {
        sequence: context.next_sequence() + 1,
        subject: hold.subject.as_deref(),
        context: None,
        occurred_at: None,
        reference: hold.reference.as_deref(),
        hold: Some(&hold.id),
        on_shortfall: request.on_shortfall(),
    };
    let mut settled = Hold { status: HoldStatus::Committed.into(), ..hold.clone() };
    let met_conditions = conditions_met_by(context, &hold);
    let access =
        AccessRequest { met_conditions: &met_conditions, ..AccessRequest::new(occasion.subject, None, context.now) };
    let spent = spending::commit(context, accounts, &access, &settled, &lines, occasion.on_shortfall)?;

    let mut events = events_of(context, &occasion, &lines, spent);
    let consumption = consumption_in(&events);
    settled.consumption = Some(consumption.id.clone());
    events.insert(0, Kind::HoldSettled(settled));
    Ok(Decided::new(events, consumption))
}

fn lines_to_commit<'a>(
    context: &DecisionContext<'_>,
    hold: &Hold,
    held: &'a [HeldLine],
    request: &'a CommitHoldRequest,
) -> Result<Vec<SpendLine<'a>>, Problem> {
    if !request.lines.is_empty() {
        return match_lines(context, hold, held, &request.lines);
    }
    if request.quantity.is_some() && held.len() > 1 {
        return Err(invalid(format!("the hold has {} lines; give lines in place of quantity", held.len())));
    }
    let mut lines = Vec::new();
    for (index, line) in (0..).zip(held) {
        let quantity = request.quantity.unwrap_or(line.quantity());
        let line = from_held(context, hold, index as usize, line, quantity)?;
        lines.push(SpendLine { index: if hold.lines.is_empty() { None } else { Some(index) }, ..line });
    }
    Ok(lines)
}

/// Gives each asked line the first held one that has its feature and the dimensions that it gives, and is still free.
fn match_lines<'a>(
    context: &DecisionContext<'_>,
    hold: &Hold,
    held: &'a [HeldLine],
    asked: &'a [Line],
) -> Result<Vec<SpendLine<'a>>, Problem> {
    let mut free: Vec<(usize, &HeldLine)> = held.iter().enumerate().collect();
    let mut lines = Vec::new();
    for (index, line) in (0..).zip(asked) {
        let of_feature = |held: &HeldLine| held.feature == line.feature;
        let exact = free.iter().position(|(_, held)| of_feature(held) && held.dimensions == line.dimensions);
        let alike = free
            .iter()
            .position(|(_, held)| of_feature(held) && dimensions::matches(&line.dimensions, &held.dimensions));
        let matched = match exact.or(alike).map(|place| free.remove(place)) {
            Some((held_index, held)) => from_held(context, hold, held_index, held, line.quantity()),
            None => SpendLine::asked(context, &line.feature, line.quantity(), &line.dimensions, context.now),
        };
        let matched = matched.map_err(|problem| within(format!("lines[{index}]"), problem))?;
        lines.push(SpendLine { index: Some(index), ..matched });
    }
    Ok(lines)
}

/// Spends the first part of a held line, and leaves any excess to be paid. A hold that has expired holds nothing.
fn from_held<'a>(
    context: &DecisionContext<'_>,
    hold: &Hold,
    index: usize,
    held: &'a HeldLine,
    quantity: Quantity,
) -> Result<SpendLine<'a>, Problem> {
    let feature = features::get_or_unknown(context, &held.feature)?;
    let mut line = SpendLine::priced(context, feature, quantity, &held.dimensions, context.now)?;
    if hold.status() == HoldStatus::Open {
        let spent = holds::receipt_of(hold, index, held).between(Quantity::ZERO, line.quantity.min(held.quantity()));
        line.quantity = line.quantity.minus(spent.quantity);
        line.paid_before = Some(spent);
    }
    Ok(line)
}

fn conditions_met_by(context: &DecisionContext<'_>, hold: &Hold) -> Vec<Conditions> {
    let drawn_on = hold.drawn.iter().filter_map(|draw| StoredLicense::find(context.rows, &draw.license));
    let mut met = hold.met_conditions.clone();
    met.extend(drawn_on.filter_map(|license| license.terms().conditions.clone()));
    met
}

pub fn extend(context: &DecisionContext<'_>, request: &ExtendHoldRequest) -> Result<Decided, Problem> {
    let old = holds::get_or_not_found(context, &request.id)?;
    check_open(&old)?;
    let hold = Hold { expires_at: Some(context.now.plus_seconds(request.ttl_seconds().into())), ..old.clone() };
    Ok(Decided::save(Some(&old), hold, Kind::HoldExtended))
}

pub fn release(context: &DecisionContext<'_>, request: &ReleaseHoldRequest) -> Result<Decided, Problem> {
    let mut hold = holds::get_or_not_found(context, &request.id)?;
    check_open(&hold)?;
    hold.set_status(HoldStatus::Released);
    Ok(Decided::new(vec![Kind::HoldSettled(hold.clone())], hold))
}

fn check_open(hold: &Hold) -> Result<(), Problem> {
    match hold.status() {
        HoldStatus::Open => Ok(()),
        HoldStatus::Expired => {
            let detail = format!("the hold expired at {}, and holds nothing; place a new one", hold.expires_at());
            Err(Code::Expired.because(detail))
        }
        settled => {
            let detail = format!("the hold is already {}, and settles only once", settled.name());
            Err(Code::AlreadySettled.because(detail))
        }
    }
}

#[cfg(test)]
mod tests;
