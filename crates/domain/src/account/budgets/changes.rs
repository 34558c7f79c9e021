//! Folds what events count in budgets, and what they give back. No other code writes a counter's windows.

use grantbook_schema::Time;
use grantbook_schema::stored::{CounterHold, CounterRow, CounterWindow};
use grantbook_schema::v1::{BudgetCharge, Hold, HoldStatus, ThresholdPassed};

use super::sweep;
use crate::base::ids;
use crate::base::rows::RowsMut;
use crate::base::rows::tables::COUNTERS;
use crate::model::holds;

pub fn charge(rows: &mut dyn RowsMut, now: Time, charges: &[BudgetCharge]) {
    for charge in charges {
        change(rows, now, charge, |row| {
            let window = open_window(row, charge);
            window.used = Some(window.used() + charge.quantity());
        });
    }
}

/// A window that has been forgotten needs nothing back: no request can fall in it any more.
pub fn refund(rows: &mut dyn RowsMut, refunds: &[BudgetCharge]) {
    for refund in refunds {
        change_window(rows, refund.series, &refund.key, refund.window_start, |window| {
            window.used = Some(window.used().minus(refund.quantity()));
        });
    }
}

/// Counts a hold until its deadline if it is open, in place of whatever it counted before.
pub fn save_hold(rows: &mut dyn RowsMut, now: Time, hold: &Hold) {
    let number = ids::sequence_of(&hold.id).unwrap_or_default();
    for charge in holds::budget_charges_of(hold) {
        change(rows, now, charge, |row| row.holds.retain(|held| held.hold != number));
    }
    if hold.status() != HoldStatus::Open {
        return;
    }
    for charge in holds::budget_charges_of(hold) {
        change(rows, now, charge, |row| {
            open_window(row, charge);
            row.holds.push(CounterHold {
                hold: number,
                window_start: charge.window_start,
                quantity: charge.quantity,
                expires_at: hold.expires_at,
            });
        });
    }
}

pub fn noticed(rows: &mut dyn RowsMut, notice: &ThresholdPassed) {
    let key = notice.subject.as_deref().unwrap_or(notice.group());
    change_window(rows, notice.series(), key, notice.period_start, |window| {
        window.noticed_percent = notice.percent;
        window.noticed_cap = notice.granted;
    });
}

fn change(rows: &mut dyn RowsMut, now: Time, charge: &BudgetCharge, edit: impl FnOnce(&mut CounterRow)) {
    let is_new = COUNTERS.update(rows, (charge.series, &charge.key), |row| {
        let is_new = row.series == 0;
        if is_new {
            row.series = charge.series;
            row.key.clone_from(&charge.key);
        }
        edit(row);
        row.windows.retain(|window| sweep::is_reachable(window, now));
        row.holds.retain(|hold| hold.expires_at() > now);
        is_new
    });
    if is_new {
        sweep::count_added(rows, now);
    }
}

fn change_window(
    rows: &mut dyn RowsMut,
    series: u64,
    key: &str,
    start: Option<Time>,
    edit: impl FnOnce(&mut CounterWindow),
) {
    let Some(row) = COUNTERS.get(rows, (series, key)) else { return };
    let Some(index) = row.windows.iter().position(|window| window.start == start) else { return };
    drop(row);
    COUNTERS.update(rows, (series, key), |row| edit(&mut row.windows[index]));
}

fn open_window<'a>(row: &'a mut CounterRow, charge: &BudgetCharge) -> &'a mut CounterWindow {
    let index = match row.windows.binary_search_by_key(&charge.window_start, |window| window.start) {
        Ok(index) => index,
        Err(index) => {
            let window = CounterWindow { start: charge.window_start, end: charge.window_end, ..Default::default() };
            row.windows.insert(index, window);
            index
        }
    };
    let window = &mut row.windows[index];
    window.late_seconds = window.late_seconds.max(charge.late_seconds);
    window
}
