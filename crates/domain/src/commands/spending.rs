//! Consuming a quantity, now or a little while ago, and reversing that.

use grantbook_schema::Time;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;

use crate::account::{Account, ResidentAccounts, AccessRequest};
use crate::base::problems::invalid;
use crate::base::{Decided, DecisionContext};
use crate::evolve::PendingEvents;
use crate::model::{consumptions, features};

const AHEAD_SECONDS_MAX: i64 = 5 * 60;

pub fn consume(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &ConsumeRequest,
) -> Result<Decided, Problem> {
    let feature = features::get_spendable(context, &request.feature)?;
    let quantity = features::fit_asked(&feature, request.quantity())?;
    let instant = match request.occurred_at {
        Some(instant) => check_recent(context, instant)?,
        None => context.now,
    };
    let mut spend = AccessRequest::new(request.subject.as_deref(), context.request_context, instant);
    let charge = loop {
        let charge =
            accounts.with_account(context, &feature, &spend, |account| account.charge(context, &spend, quantity))?;
        if spend.instant < context.now
            && let Some(amended_at) = Account::carried_on_at(context, &charge.movement.draws)
            && amended_at > spend.instant
        {
            spend.instant = amended_at;
            continue;
        }
        break charge;
    };

    let consumption = Consumption {
        id: consumptions::id_at(context, context.next_sequence()),
        remaining: charge.remaining,
        overage: Some(charge.overage),
        drawn: charge.movement.draws,
    };
    let mut events = vec![Kind::Consumed(Consumed {
        feature: request.feature.clone(),
        quantity: Some(quantity),
        consumption: Some(consumption.clone()),
        subject: request.subject.clone(),
        context: request.context.clone(),
        occurred_at: request.occurred_at,
        rollovers: charge.movement.rollovers,
        hold: None,
    })];
    events.extend(charge.notices);
    Ok(Decided::new(events, consumption))
}

fn check_recent(context: &DecisionContext<'_>, instant: Time) -> Result<Time, Problem> {
    let earliest = context.now.plus_seconds(-i64::from(context.settings.late_usage_seconds_max));
    let latest = context.now.plus_seconds(AHEAD_SECONDS_MAX);
    if instant < earliest || instant > latest {
        return Err(invalid(format!("occurred_at must be from {earliest} to {latest}; leave it out to charge it now")));
    }
    Ok(instant)
}

pub fn reverse(context: &DecisionContext<'_>, request: &ReverseRequest) -> Result<Decided, Problem> {
    let mut consumption = consumptions::get_or_not_found(context, &request.id)?;
    if let Some(time) = consumption.reversed_at {
        let detail = format!("the consumption was reversed at {time}, and that happens only once");
        return Err(Code::AlreadySettled.because(detail));
    }
    consumption.reversed_at = Some(context.now);
    let pending = PendingEvents::of(context, Account::carry_back(context, &consumption).map(Kind::UsageCarried));
    let refund = Account::refund(&pending.context(), consumption.drawn.clone());
    let mut events = pending.into_events();
    events.push(Kind::Reversed(Reversed { consumption: Some(consumption.clone()), rollovers: refund.rollovers }));
    Ok(Decided::new(events, consumption))
}

#[cfg(test)]
mod tests;
