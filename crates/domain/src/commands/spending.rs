//! Consuming one line or several, now or a little while ago.

use grantbook_schema::Time;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;

use crate::account::spending::{self, PaidLine, SpendLine, Spent};
use crate::account::{AccessRequest, ResidentAccounts, draws};
use crate::base::problems::invalid;
use crate::base::{Decided, DecisionContext};
use crate::model::consumptions;
use crate::model::format::has_format_2;

const AHEAD_SECONDS_MAX: i64 = 5 * 60;

/// What all lines of a consumption have in common.
pub(super) struct Occasion<'a> {
    /// That of its first `consumed` event.
    pub sequence: u64,
    pub subject: Option<&'a str>,
    /// As the log keeps it.
    pub context: Option<&'a Context>,
    pub occurred_at: Option<Time>,
    pub reference: Option<&'a str>,
    pub hold: Option<&'a str>,
    pub on_shortfall: OnShortfall,
}

pub fn consume(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &ConsumeRequest,
) -> Result<Decided, Problem> {
    let instant = request.occurred_at.unwrap_or(context.now);
    let line = SpendLine::asked(context, &request.feature, request.quantity(), &request.dimensions, instant)?;
    let occasion = Occasion {
        sequence: context.next_sequence(),
        subject: request.subject.as_deref(),
        context: request.context.as_ref(),
        occurred_at: request.occurred_at,
        reference: request.reference.as_deref(),
        hold: None,
        on_shortfall: request.on_shortfall(),
    };
    let events = pay(context, accounts, &occasion, &[line])?;
    let consumption = consumption_in(&events);
    Ok(Decided::new(events, consumption))
}

pub fn spend(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &SpendRequest,
) -> Result<Decided, Problem> {
    let lines = SpendLine::all_asked(context, &request.lines, request.occurred_at.unwrap_or(context.now))?;
    let occasion = Occasion {
        sequence: context.next_sequence(),
        subject: request.subject.as_deref(),
        context: request.context.as_ref(),
        occurred_at: request.occurred_at,
        reference: request.reference.as_deref(),
        hold: None,
        on_shortfall: request.on_shortfall(),
    };
    let events = pay(context, accounts, &occasion, &lines)?;
    let Consumption { id, lines, .. } = consumption_in(&events);
    Ok(Decided::new(events, Spending { id, lines }))
}

fn pay(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    occasion: &Occasion<'_>,
    lines: &[SpendLine<'_>],
) -> Result<Vec<Kind>, Problem> {
    let instant = match occasion.occurred_at {
        Some(instant) => check_recent(context, instant)?,
        None => context.now,
    };
    let access = AccessRequest::new(occasion.subject, context.request_context, instant);
    let spent = spending::spend(context, accounts, &access, lines, occasion.on_shortfall)?;
    Ok(events_of(context, occasion, lines, spent))
}

fn check_recent(context: &DecisionContext<'_>, instant: Time) -> Result<Time, Problem> {
    let earliest = context.now.plus_seconds(-i64::from(context.settings.late_usage_seconds_max));
    let latest = context.now.plus_seconds(AHEAD_SECONDS_MAX);
    if instant < earliest || instant > latest {
        return Err(invalid(format!("occurred_at must be from {earliest} to {latest}; leave it out to charge it now")));
    }
    Ok(instant)
}

/// A `consumed` for each line, and then the notices.
pub(super) fn events_of(
    context: &DecisionContext<'_>,
    occasion: &Occasion<'_>,
    lines: &[SpendLine<'_>],
    spent: Spent,
) -> Vec<Kind> {
    let mut events = Vec::with_capacity(lines.len());
    for (line, paid) in lines.iter().zip(spent.lines) {
        events.push(Kind::Consumed(consumed_of(context, occasion, line, paid)));
    }
    events.extend(spent.license_notices);
    events.extend(spent.budget_notices);
    events
}

fn consumed_of(
    context: &DecisionContext<'_>,
    occasion: &Occasion<'_>,
    line: &SpendLine<'_>,
    paid: PaidLine,
) -> Consumed {
    let receipt = paid.receipt;
    let has_wallet = line.feature.paid_with.is_some() || !receipt.portions.is_empty();
    let mut consumption = Consumption {
        id: consumptions::id_at(context, occasion.sequence),
        remaining: paid.remaining,
        overage: Some(paid.overage),
        cost: if has_wallet { Some(receipt.cost()) } else { None },
        shortfall: if occasion.on_shortfall == OnShortfall::Record { Some(receipt.shortfall()) } else { None },
        drawn: receipt.draws,
        lines: Vec::new(),
    };
    let mut draws_in_order = Vec::new();
    if let Some(merged) = draws::merged_if_any_repeat(&consumption.drawn) {
        let in_order = std::mem::replace(&mut consumption.drawn, merged);
        if has_format_2(context) {
            draws_in_order = in_order;
        }
    }
    Consumed {
        feature: line.feature.id.clone(),
        quantity: Some(receipt.quantity),
        consumption: Some(consumption),
        subject: occasion.subject.map(str::to_owned),
        context: occasion.context.cloned(),
        occurred_at: occasion.occurred_at,
        rollovers: paid.rollovers,
        hold: occasion.hold.map(str::to_owned),
        dimensions: line.dimensions.clone(),
        reference: occasion.reference.map(str::to_owned),
        line: line.index,
        portions: receipt.portions,
        budget_charges: receipt.budget_charges,
        draws_in_order,
    }
}

/// The answer that tells of the `consumed` among these events.
pub(super) fn consumption_in(events: &[Kind]) -> Consumption {
    let mut answer = Consumption::default();
    for event in events {
        let Kind::Consumed(consumed) = event else { continue };
        let consumption = consumed.consumption();
        if consumed.line() == 0 {
            answer = consumption.clone();
        } else {
            answer =
                Consumption { id: answer.id, remaining: answer.remaining, lines: answer.lines, ..Default::default() };
        }
        if consumed.line.is_some() {
            answer.lines.push(SpentLine {
                feature: consumed.feature.clone(),
                quantity: consumed.quantity,
                cost: consumption.cost,
                remaining: consumption.remaining,
                overage: consumption.overage,
                shortfall: consumption.shortfall,
                drawn: consumption.drawn.clone(),
            });
        }
    }
    answer
}

#[cfg(test)]
mod tests;
