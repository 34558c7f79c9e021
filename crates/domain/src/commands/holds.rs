//! Holds: setting a quantity aside, and then committing or releasing it.

use grantbook_schema::Quantity;
use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::*;

use crate::account::{Account, EligibleLicenses, ResidentAccounts, AccessRequest, thresholds};
use crate::base::problems::invalid;
use crate::base::{Decided, DecisionContext, ids};
use crate::evolve::PendingEvents;
use crate::model::format::has_format_2;
use crate::model::licenses::StoredLicense;
use crate::model::{consumptions, features, holds};

pub fn place(
    context: &DecisionContext<'_>,
    accounts: &mut ResidentAccounts,
    request: &PlaceHoldRequest,
) -> Result<Decided, Problem> {
    let feature = features::get_spendable(context, &request.feature)?;
    let quantity = features::fit_asked(&feature, request.quantity())?;
    let spend = AccessRequest::new(request.subject.as_deref(), context.request_context, context.now);
    let set_aside =
        accounts.with_account(context, &feature, &spend, |account| account.hold(context, &spend, quantity))?;
    let hold = Hold {
        id: ids::make("hold", context.tenant(), context.next_sequence()),
        status: HoldStatus::Open.into(),
        feature: request.feature.clone(),
        quantity: Some(quantity),
        subject: request.subject.clone(),
        expires_at: Some(context.now.plus_seconds(request.ttl_seconds().into())),
        drawn: set_aside.draws,
        consumption: None,
        met_conditions: if has_format_2(context) { set_aside.other_conditions } else { Vec::new() },
    };
    Ok(Decided::new(vec![Kind::HoldPlaced(hold.clone())], hold))
}

pub fn commit(context: &DecisionContext<'_>, request: &CommitHoldRequest) -> Result<Decided, Problem> {
    let hold = get_open(context, &request.id)?;
    let feature = features::get_or_unknown(context, &hold.feature)?;
    let quantity = features::fit(&feature, "quantity", request.quantity.unwrap_or(hold.quantity()))?;
    if quantity > hold.quantity() {
        return Err(invalid(format!("only {} is held; commit that, and consume the rest", hold.quantity())));
    }
    let movement = Account::commit(context, &hold, quantity)?;

    // The consumption is the second event, after the one that settles the hold.
    let id = consumptions::id_at(context, context.next_sequence() + 1);
    let mut consumption = Consumption { id: id.clone(), drawn: movement.draws, ..Consumption::default() };
    let mut consumed = Consumed {
        feature: hold.feature.clone(),
        quantity: Some(quantity),
        subject: hold.subject.clone(),
        hold: Some(hold.id.clone()),
        rollovers: movement.rollovers,
        consumption: Some(consumption.clone()),
        ..Consumed::default()
    };
    let settled = Hold { status: HoldStatus::Committed.into(), consumption: Some(id), ..hold.clone() };
    let settled = Kind::HoldSettled(settled);

    // A commit is measured as a consume is: over the licenses that could serve the hold.
    let met_conditions = conditions_met_by(context, &hold);
    let spend = AccessRequest {
        met_conditions: &met_conditions,
        ..AccessRequest::new(hold.subject.as_deref(), None, context.now)
    };
    let account = Account::load(context, &feature, &spend)?;
    let quote = account.quote(context, &spend)?;
    let pending = PendingEvents::of(context, [settled.clone(), Kind::Consumed(consumed.clone())]);
    let after = Account::load(&pending.context(), &feature, &spend)?.quote(&pending.context(), &spend)?.balance();
    consumption.remaining = after.remaining;
    consumption.overage = Some(after.overage().minus(quote.balance().overage()));
    consumed.consumption = Some(consumption.clone());

    let mut events = vec![settled, Kind::Consumed(consumed)];
    events.extend(thresholds::passed(context, &quote, part_paid_by(context, &quote.licenses(), &consumption.drawn)));
    Ok(Decided::new(events, consumption))
}

fn conditions_met_by(context: &DecisionContext<'_>, hold: &Hold) -> Vec<Conditions> {
    let drawn_on = hold.drawn.iter().filter_map(|draw| StoredLicense::find(context.rows, &draw.license));
    let mut met = hold.met_conditions.clone();
    met.extend(drawn_on.filter_map(|license| license.terms().conditions.clone()));
    met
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

pub fn release(context: &DecisionContext<'_>, request: &ReleaseHoldRequest) -> Result<Decided, Problem> {
    let mut hold = get_open(context, &request.id)?;
    hold.set_status(HoldStatus::Released);
    Ok(Decided::new(vec![Kind::HoldSettled(hold.clone())], hold))
}

fn get_open(context: &DecisionContext<'_>, id: &str) -> Result<Hold, Problem> {
    let hold = holds::get_or_not_found(context, id)?;
    match hold.status() {
        HoldStatus::Open => Ok(hold),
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
