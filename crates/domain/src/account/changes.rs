//! Folds the events that change a balance. No other code writes what is used, held or rolled over.

use std::collections::BTreeMap;

use grantbook_schema::stored::{Held, PeriodRow};
use grantbook_schema::v1::{Consumed, Draw, Hold, HoldsMoved, LeaseChanged, Reversed, Rollover, UsageCarried};
use grantbook_schema::{Quantity, Time};

use super::budgets::changes as counters;
use super::periods::FOR_EVER;
use super::rollover::Direction;
use super::statements::charges::{self, Cause};
use super::statements::{carried, finality};
use super::{grace, held, hold_moves, listings, meters, periods};
use crate::base::rows::tables::PERIODS;
use crate::base::rows::{Descending, RowsMut};
use crate::base::{Stamp, skipped};
use crate::model::licenses::StoredLicense;
use crate::model::{consumptions, holds};

/// An event that changes a balance.
#[derive(Clone, Copy)]
pub enum BalanceChange<'a> {
    Consumed(&'a Consumed),
    Reversed(&'a Reversed),
    UsageCarried(&'a UsageCarried),
    HoldPlaced(&'a Hold),
    HoldSettled(&'a Hold),
    HoldsMoved(&'a HoldsMoved),
    /// A lease of time is charged as it is taken or renewed, and refunded as it is released.
    Lease(&'a LeaseChanged),
}

/// What a draw does to what was used.
#[derive(Clone, Copy)]
enum Effect<'a> {
    /// For usage at this instant.
    Add(Time, Cause<'a>),
    Subtract(Time),
    Replace,
}

pub fn apply(rows: &mut dyn RowsMut, stamp: Stamp<'_>, change: BalanceChange<'_>) {
    match change {
        BalanceChange::Consumed(consumed) => apply_consumed(rows, stamp, consumed),
        BalanceChange::Reversed(reversed) => apply_reversed(rows, stamp, reversed),
        BalanceChange::UsageCarried(carried) => {
            carried::note(rows, carried, stamp.time);
            apply_draws(rows, stamp, &carried.used, Effect::Replace);
            apply_rollovers(rows, stamp, &carried.rollovers);
        }
        BalanceChange::HoldPlaced(hold) => apply_hold(rows, stamp, hold, &hold.drawn),
        BalanceChange::HoldSettled(hold) => apply_hold(rows, stamp, hold, &[]),
        BalanceChange::HoldsMoved(moved) => apply_holds_moved(rows, stamp, moved),
        BalanceChange::Lease(changed) => apply_lease(rows, stamp, changed),
    }
}

fn apply_consumed(rows: &mut dyn RowsMut, stamp: Stamp<'_>, consumed: &Consumed) {
    let instant = consumed.occurred_at.unwrap_or(stamp.time);
    apply_draws(rows, stamp, &consumed.consumption().drawn, Effect::Add(instant, Cause::Consumption(consumed)));
    apply_rollovers(rows, stamp, &consumed.rollovers);
    counters::charge(rows, stamp.time, &consumed.budget_charges);
    listings::prune(rows, &consumed.feature, stamp.time);
    if let Some(rate) = consumed.portions.iter().find_map(|portion| portion.rate.as_ref()) {
        listings::prune(rows, &rate.wallet, stamp.time);
    }
}

fn apply_reversed(rows: &mut dyn RowsMut, stamp: Stamp<'_>, reversed: &Reversed) {
    let consumption = reversed.consumption();
    apply_draws(rows, stamp, &consumption.drawn, Effect::Subtract(consumption.occurred_at()));
    apply_rollovers(rows, stamp, &reversed.rollovers);
    counters::refund(rows, stamp.time, &reversed.budget_refunds);
    consumptions::reversed(rows, reversed);
    finality::note_reversal(rows, stamp, &consumption.drawn);
}

fn apply_lease(rows: &mut dyn RowsMut, stamp: Stamp<'_>, changed: &LeaseChanged) {
    apply_draws(rows, stamp, &changed.drawn, Effect::Add(stamp.time, Cause::Lease(changed.lease())));
    apply_rollovers(rows, stamp, &changed.rollovers);
    apply_draws(rows, stamp, &changed.returned, Effect::Subtract(stamp.time));
    counters::charge(rows, stamp.time, &changed.budget_charges);
    counters::refund(rows, stamp.time, &changed.budget_refunds);
}

fn apply_hold(rows: &mut dyn RowsMut, stamp: Stamp<'_>, hold: &Hold, set_aside: &[Draw]) {
    save_hold(rows, stamp, hold, set_aside);
    counters::save_hold(rows, stamp.time, hold);
}

/// A hold counts in the same budgets, whichever licenses it draws on.
fn apply_holds_moved(rows: &mut dyn RowsMut, stamp: Stamp<'_>, moved: &HoldsMoved) {
    for hold in hold_moves::holds_after(rows, stamp, moved) {
        save_hold(rows, stamp, &hold, &hold.drawn);
    }
}

/// Saves a hold that from now on sets these draws aside.
fn save_hold(rows: &mut dyn RowsMut, stamp: Stamp<'_>, hold: &Hold, set_aside: &[Draw]) {
    let mut parts: BTreeMap<&str, Vec<Held>> = BTreeMap::new();
    for draw in set_aside {
        let Some(license) = StoredLicense::find_or_skip(rows, stamp, &draw.license) else { continue };
        periods::pin(rows, &license, draw.period_start, draw.period_end);
        parts.entry(holds::feature_drawn_by(hold, draw)).or_default().push(Held {
            meter: license.meter(),
            period_start: draw.period_start,
            quantity: draw.quantity,
            expires_at: hold.expires_at,
            ..Held::default()
        });
    }
    held::save(rows, hold, parts, stamp.time);
}

fn apply_draws(rows: &mut dyn RowsMut, stamp: Stamp<'_>, draws: &[Draw], effect: Effect<'_>) {
    for draw in draws {
        if let Some(license) = StoredLicense::find_or_skip(rows, stamp, &draw.license) {
            apply_draw(rows, stamp, license, draw, effect);
        }
    }
}

fn apply_draw(rows: &mut dyn RowsMut, stamp: Stamp<'_>, license: StoredLicense, draw: &Draw, effect: Effect<'_>) {
    periods::pin(rows, &license, draw.period_start, draw.period_end);
    let start = draw.period_start.unwrap_or(FOR_EVER);
    let quantity = draw.quantity();
    let (before, after) = PERIODS.update(rows, (license.meter(), Descending(start)), |row| {
        let before = row.used();
        let after = match effect {
            Effect::Add(..) => before + quantity,
            Effect::Subtract(_) => before.minus(quantity),
            Effect::Replace => {
                note_carried(row, quantity, stamp.time);
                quantity
            }
        };
        row.start = Some(start);
        row.used = Some(after);
        match effect {
            Effect::Add(_, cause) => charges::charged(row, &license, draw, cause),
            Effect::Subtract(_) => charges::refunded(row, &license, quantity),
            Effect::Replace => {}
        }
        (before, after)
    });
    match effect {
        Effect::Add(instant, _) => grace::record(rows, &license, draw, instant, Direction::Charge),
        Effect::Subtract(instant) => grace::record(rows, &license, draw, instant, Direction::Refund),
        Effect::Replace => {}
    }
    if matches!(effect, Effect::Subtract(_)) && quantity > before {
        let reason = format!("{quantity} were given back to license {:?}, of which {before} were used", license.id());
        skipped::record(rows, stamp, reason);
    }
    // Every license that shares the meter from here on can have run out, or have something again.
    let mut next = Some(license);
    while let Some(license) = next {
        if meters::final_limit(&license).is_some_and(|limit| (before >= limit) != (after >= limit)) {
            listings::relist(rows, &license, license.end(), stamp.time);
        }
        next = license.successor(rows);
    }
}

/// Keeps the net amount that carrying has added to a period, or taken from it. A reversal follows that.
fn note_carried(row: &mut PeriodRow, used: Quantity, now: Time) {
    let own_usage = (row.used() + row.carried_out()).minus(row.carried_in());
    row.carried_in = Some(used.minus(own_usage));
    row.carried_out = Some(own_usage.minus(used));
    row.carried_at = Some(now);
}

fn apply_rollovers(rows: &mut dyn RowsMut, stamp: Stamp<'_>, rollovers: &[Rollover]) {
    for rollover in rollovers {
        let Some(license) = StoredLicense::find_or_skip(rows, stamp, &rollover.license) else { continue };
        periods::pin(rows, &license, rollover.period_start, None);
        PERIODS.update(rows, (license.meter(), Descending(rollover.period_start())), |row| {
            row.start = rollover.period_start;
            row.rolled_over = rollover.quantity;
        });
    }
}

#[cfg(test)]
mod tests;
