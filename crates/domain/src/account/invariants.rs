//! What must hold of every plan before it becomes an event. A breach refuses the command, and nothing is written.
//!
//! These read what is used from the rows, so they do not take the account's word for it.

use grantbook_schema::v1::{LicenseStatus, Problem};
use grantbook_schema::{Quantity, Time};

use super::group::Payment;
use super::held::OpenHolds;
use super::quote::Plan;
use super::{meters, periods};
use crate::base::problems::breach;
use crate::base::rows::Rows;

pub fn check_plan(
    rows: &dyn Rows,
    plan: &Plan<'_>,
    quantity: Quantity,
    instant: Time,
    holds: &OpenHolds,
) -> Result<(), Problem> {
    let mut paid = Quantity::ZERO;
    for payment in plan.within.iter().chain(&plan.excess) {
        check_in_force(payment, instant)?;
        paid = paid.checked_plus(payment.quantity).ok_or_else(|| breach("the draws overflow"))?;
    }
    if paid != quantity {
        return Err(breach(format!("the draws add up to {paid}, and {quantity} were asked for")));
    }
    for payment in &plan.within {
        check_within_limit(rows, payment, holds)?;
    }
    for payment in &plan.excess {
        check_overage(rows, payment, holds)?;
    }
    Ok(())
}

fn check_overage(rows: &dyn Rows, payment: &Payment<'_>, holds: &OpenHolds) -> Result<(), Problem> {
    let license = &payment.position.license;
    if license.terms().enforce() {
        return Err(breach(format!("license {:?} is enforced, and would have overage", license.id())));
    }
    let Some(cap) = license.terms().overage_max else { return Ok(()) };
    let overage = taken_of(rows, payment, holds).minus(payment.position.balance.granted) + payment.quantity;
    if overage > cap {
        return Err(breach(format!("license {:?} would have {overage} of overage, and allows {cap}", license.id())));
    }
    Ok(())
}

/// What is used and held of the period that would pay.
fn taken_of(rows: &dyn Rows, payment: &Payment<'_>, holds: &OpenHolds) -> Quantity {
    let license = &payment.position.license;
    let start = periods::start_of(payment.position.balance.period);
    meters::used_in(rows, license, start) + holds.in_period(license.meter(), start)
}

fn check_in_force(payment: &Payment<'_>, instant: Time) -> Result<(), Problem> {
    let license = &payment.position.license;
    let period = payment.position.balance.period;
    let is_in_period = period.is_none_or(|period| (period.start..period.end).contains(&instant));
    if license.status_at(instant) != LicenseStatus::Active || !is_in_period {
        return Err(breach(format!("license {:?} would pay outside its time, at {instant}", license.id())));
    }
    Ok(())
}

fn check_within_limit(rows: &dyn Rows, payment: &Payment<'_>, holds: &OpenHolds) -> Result<(), Problem> {
    let license = &payment.position.license;
    if license.limit().is_none() {
        return Ok(());
    }
    let taken = taken_of(rows, payment, holds) + payment.quantity;
    let granted = payment.position.balance.granted;
    if taken > granted {
        return Err(breach(format!("{taken} of license {:?} would be taken, and it grants {granted}", license.id())));
    }
    Ok(())
}

#[cfg(test)]
mod tests;
