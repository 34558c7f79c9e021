//! One counter of a budget, in the window that a request falls in.
//!
//! A window that has been used keeps its boundaries. Say that months ran from the 1st, and on the 15th a new plan anchors
//! them there. The running window still ends on the 1st, the next runs to the 15th, and then they are whole months again.

use std::ops::Range;

use grantbook_schema::stored::{CounterRow, CounterWindow};
use grantbook_schema::v1::{Anchor, BudgetCharge, BudgetCounter, BudgetPer, Reset, ThresholdPassed, event};
use grantbook_schema::{Quantity, Time};

use super::in_force::BudgetInForce;
use super::store;
use crate::base::DecisionContext;
use crate::base::calendar::{self, Grid};
use crate::model::budgets::counts_on_receipt;

pub struct Counter<'a> {
    pub budget: &'a BudgetInForce,
    /// The subject or the group. Empty for the counter that is shared.
    pub key: &'a str,
    /// `None` when only others are capped.
    pub cap: Option<Quantity>,
    /// `None` for a budget that never resets.
    window: Option<Range<Time>>,
    /// Whether anything had been counted in it before this request.
    was_used: bool,
    late_seconds: u32,
    pub used: Quantity,
    pub held: Quantity,
    /// What this request has counted so far.
    pub added: Quantity,
    /// How many open holds count in any of its windows.
    pub open_holds: usize,
    noticed_percent: u32,
}

impl<'a> Counter<'a> {
    /// For usage that occurred at an instant.
    pub fn read(context: &DecisionContext<'_>, budget: &'a BudgetInForce, key: &'a str, occurred_at: Time) -> Self {
        let terms = budget.terms();
        let is_on_receipt = counts_on_receipt(terms);
        let instant = if is_on_receipt { context.now } else { occurred_at };
        let mut counter = Self {
            budget,
            key,
            cap: terms.overrides.get(key).copied().or(terms.quantity),
            window: None,
            was_used: false,
            late_seconds: if is_on_receipt { 0 } else { context.settings.late_usage_seconds_max },
            used: Quantity::ZERO,
            held: Quantity::ZERO,
            added: Quantity::ZERO,
            open_holds: 0,
            noticed_percent: 0,
        };
        let row = store::get(context.rows, budget.series, key);
        let windows = row.as_ref().map_or(&[][..], |row| &row.windows);
        match windows.iter().find(|window| contains(window, instant)) {
            Some(window) => counter.take_in(window),
            None => counter.window = terms.reset.map(|reset| new_window(budget, reset, windows, instant)),
        }
        if let Some(row) = &row {
            counter.count_holds(row, context.now);
        }
        counter
    }

    fn take_in(&mut self, window: &CounterWindow) {
        self.window = window.start.map(|start| start..window.end());
        self.was_used = true;
        self.used = window.used();
        if window.noticed_cap == self.cap {
            self.noticed_percent = window.noticed_percent;
        }
    }

    fn count_holds(&mut self, row: &CounterRow, now: Time) {
        for hold in row.holds.iter().filter(|hold| hold.expires_at() > now) {
            self.open_holds += 1;
            if self.was_used && hold.window_start == self.window_start() {
                self.held += hold.quantity();
            }
        }
    }

    fn window_start(&self) -> Option<Time> {
        self.window.as_ref().map(|window| window.start)
    }

    /// All that counts against the cap.
    pub fn taken(&self) -> Quantity {
        self.used + self.held + self.added
    }

    pub fn remaining(&self) -> Option<Quantity> {
        Some(self.cap?.minus(self.taken()))
    }

    /// What it lets a request have. `None` if it refuses nothing.
    pub fn room(&self) -> Option<Quantity> {
        if self.budget.terms().enforce() { self.remaining() } else { None }
    }

    /// `None` if it never does, or if no first use has opened its window.
    pub fn resets_at(&self) -> Option<Time> {
        let waits_for_use = self.budget.terms().reset?.anchor() == Anchor::FirstUse;
        if waits_for_use && !self.was_used && self.added.is_zero() {
            return None;
        }
        self.window.as_ref().map(|window| window.end)
    }

    pub fn subject(&self) -> Option<String> {
        self.key_if(BudgetPer::Subject)
    }

    pub fn group(&self) -> Option<String> {
        self.key_if(BudgetPer::Group)
    }

    fn key_if(&self, per: BudgetPer) -> Option<String> {
        if self.budget.terms().per() == per && !self.key.is_empty() { Some(self.key.to_owned()) } else { None }
    }

    /// Counts an amount of a line. `after` is how much of the line's quantity, or of its cost, was counted before.
    pub fn charge(&mut self, amount: Quantity, after: Quantity, is_of_cost: bool) -> BudgetCharge {
        self.added += amount;
        BudgetCharge {
            series: self.budget.series,
            key: self.key.to_owned(),
            window_start: self.window_start(),
            window_end: self.window.as_ref().map(|window| window.end),
            late_seconds: self.late_seconds,
            quantity: Some(amount),
            is_of_cost,
            after: if after.is_zero() { None } else { Some(after) },
        }
    }

    /// Adds a notice for each percentage that usage has reached, and that this window and cap have had none for.
    pub fn add_notices(&self, percents: &[u32], notices: &mut Vec<event::Kind>) {
        let Some(cap) = self.cap else { return };
        let used = self.used + self.added;
        for &percent in percents {
            if percent <= self.noticed_percent || used.is_zero() || used.times(100) < cap.times(percent.into()) {
                continue;
            }
            notices.push(event::Kind::ThresholdPassed(ThresholdPassed {
                feature: self.budget.terms().feature.clone(),
                percent,
                used: Some(used),
                granted: Some(cap),
                period_start: self.window_start(),
                license: String::new(),
                budget: Some(self.budget.id().to_owned()),
                subject: self.subject(),
                group: self.group(),
                series: Some(self.budget.series),
            }));
        }
    }

    /// As a check explains it.
    pub fn view(&self) -> BudgetCounter {
        BudgetCounter {
            budget: self.budget.id().to_owned(),
            feature: self.budget.terms().feature.clone(),
            owner: self.budget.owner().into(),
            subject: self.subject(),
            group: self.group(),
            quantity: self.cap,
            used: Some(self.taken()),
            remaining: self.remaining(),
            resets_at: self.resets_at(),
            enforce: self.budget.terms().enforce(),
        }
    }
}

fn contains(window: &CounterWindow, instant: Time) -> bool {
    window.start.is_none_or(|start| (start..window.end()).contains(&instant))
}

/// The window around an instant that none of the known ones contains. It overlaps none of them.
fn new_window(budget: &BudgetInForce, reset: Reset, known: &[CounterWindow], instant: Time) -> Range<Time> {
    let zone = calendar::zone(&budget.time_zone);
    let grid = match reset.anchor() {
        Anchor::FirstUse => Grid::from_start(instant, zone, reset.unit(), reset.every()),
        Anchor::Calendar => Grid::from_calendar(budget.anchor, zone, reset.unit(), reset.every()),
        Anchor::Start | Anchor::Unspecified => Grid::from_start(budget.anchor, zone, reset.unit(), reset.every()),
    };
    let period = grid.period_at(instant);
    let mut window = period.start..period.end;
    for other in known {
        if other.end() <= instant {
            window.start = window.start.max(other.end());
        } else {
            window.end = window.end.min(other.start());
        }
    }
    window
}
