//! Finds and changes one counter, and says when it has nothing left in it.
//!
//! A budget's shared counter has a row of its own, since every request may change it. Those with a key lie in pages.

use std::sync::Arc;

use grantbook_schema::Time;
use grantbook_schema::stored::{CounterRow, CounterWindow};

use super::pages;
use crate::base::rows::tables::SHARED_COUNTERS;
use crate::base::rows::{Rows, RowsMut};
use crate::model::budgets;

pub fn get(rows: &dyn Rows, series: u64, key: &str) -> Option<Arc<CounterRow>> {
    if key.is_empty() { SHARED_COUNTERS.get(rows, series) } else { pages::get(rows, series, key).map(Arc::new) }
}

/// Changes a counter, starting from an empty one if there is none. It forgets the windows and holds that are over.
pub fn update(rows: &mut dyn RowsMut, now: Time, series: u64, key: &str, edit: impl FnOnce(&mut CounterRow)) {
    let edit_and_forget = |counter: &mut CounterRow| {
        edit(counter);
        counter.windows.retain(|window| is_reachable(window, now));
        counter.holds.retain(|hold| hold.expires_at() > now);
    };
    if !key.is_empty() {
        return pages::update(rows, series, key, edit_and_forget, |rows, counter| is_dead(rows, counter, now));
    }
    let is_new = SHARED_COUNTERS.update(rows, series, |counter| {
        edit_and_forget(counter);
        std::mem::replace(&mut counter.series, series) == 0
    });
    // A hold can be settled after its budget is gone.
    if is_new {
        remove_if_abandoned(rows, series);
    }
}

/// Removes a series' shared counter if no budget has that series any more. Its others go as their pages fill.
pub fn remove_if_abandoned(rows: &mut dyn RowsMut, series: u64) {
    if budgets::is_abandoned(rows, series) {
        SHARED_COUNTERS.remove(rows, series);
    }
}

/// Whether a request can still fall in a window, as late usage can for a while after its end.
fn is_reachable(window: &CounterWindow, now: Time) -> bool {
    window.end.is_none_or(|end| now < end.plus_seconds(window.late_seconds.into()))
}

fn is_dead(rows: &dyn Rows, counter: &CounterRow, now: Time) -> bool {
    let is_holding = counter.holds.iter().any(|hold| hold.expires_at() > now);
    // A window that has an end must keep it, even with nothing in it.
    let matters = |window: &CounterWindow| window.end.is_some() || is_holding || !window.used().is_zero();
    let has_live_window = counter.windows.iter().any(|window| is_reachable(window, now) && matters(window));
    !has_live_window || budgets::is_abandoned(rows, counter.series)
}
