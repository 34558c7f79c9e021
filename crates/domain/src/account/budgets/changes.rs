//! Folds what events count in budgets, and what they give back. No other code writes a counter's windows.

use std::collections::BTreeMap;

use grantbook_schema::stored::{CounterHold, CounterRow, CounterWindow};
use grantbook_schema::v1::{Budget, BudgetCharge, Hold, HoldStatus, ThresholdPassed};
use grantbook_schema::{Quantity, Time};

use super::store;
use crate::base::ids;
use crate::base::rows::RowsMut;
use crate::model::{budgets, holds};

pub fn budget_saved(rows: &mut dyn RowsMut, budget: &Budget) {
    let old = budgets::find(rows, &budget.id, budget.owner());
    budgets::saved(rows, budget);
    if let Some(old) = old {
        store::remove_if_abandoned(rows, old.series);
    }
}

pub fn budget_removed(rows: &mut dyn RowsMut, budget: &Budget) {
    budgets::removed(rows, budget);
    store::remove_if_abandoned(rows, budget.series);
}

pub fn charge(rows: &mut dyn RowsMut, now: Time, charges: &[BudgetCharge]) {
    for charge in charges {
        store::update(rows, now, charge.series, &charge.key, |counter| {
            let window = open_window(counter, charge);
            window.used = Some(window.used() + charge.quantity());
        });
    }
}

/// A window that has been forgotten needs nothing back: no request can fall in it any more.
pub fn refund(rows: &mut dyn RowsMut, now: Time, refunds: &[BudgetCharge]) {
    for refund in refunds {
        store::update(rows, now, refund.series, &refund.key, |counter| {
            if let Some(window) = window_at(counter, refund.window_start) {
                window.used = Some(window.used().minus(refund.quantity()));
            }
        });
    }
}

/// Counts a hold until its deadline if it is open, in place of whatever it counted before.
pub fn save_hold(rows: &mut dyn RowsMut, now: Time, hold: &Hold) {
    let number = ids::sequence_of(&hold.id).unwrap_or_default();
    // Several lines can count in one counter, and then all in the same window.
    let mut by_counter: BTreeMap<(u64, &str), (&BudgetCharge, Quantity)> = BTreeMap::new();
    for charge in holds::budget_charges_of(hold) {
        let (_, total) = by_counter.entry((charge.series, &charge.key)).or_insert((charge, Quantity::ZERO));
        *total += charge.quantity();
    }
    for (charge, total) in by_counter.into_values() {
        store::update(rows, now, charge.series, &charge.key, |counter| {
            counter.holds.retain(|old| old.hold != number);
            if hold.status() == HoldStatus::Open {
                open_window(counter, charge);
                counter.holds.push(CounterHold {
                    hold: number,
                    window_start: charge.window_start,
                    quantity: Some(total),
                    expires_at: hold.expires_at,
                });
            }
        });
    }
}

pub fn noticed(rows: &mut dyn RowsMut, now: Time, notice: &ThresholdPassed) {
    let key = notice.subject.as_deref().unwrap_or(notice.group());
    store::update(rows, now, notice.series(), key, |counter| {
        if let Some(window) = window_at(counter, notice.period_start) {
            window.noticed_percent = notice.percent;
            window.noticed_cap = notice.granted;
        }
    });
}

fn window_at(counter: &mut CounterRow, start: Option<Time>) -> Option<&mut CounterWindow> {
    counter.windows.iter_mut().find(|window| window.start == start)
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
