//! Removes the counters whose windows have all closed, and those of budgets that are gone.
//!
//! Nothing runs when a window closes. So for every 64 counters that are added, the next 128 of the tenant's are looked
//! at, round and round. Dead counters are thus removed faster than new ones can come.

use grantbook_schema::Time;
use grantbook_schema::stored::{CounterRow, CounterSweep, CounterWindow};

use crate::base::rows::tables::{COUNTER_SWEEP, COUNTERS};
use crate::base::rows::{Rows, RowsMut};
use crate::model::budgets;

const ADDED_PER_STEP: u32 = 64;
const LOOKED_AT_PER_STEP: usize = 128;

/// Whether a request can still fall in a window, as late usage can for a while after its end.
pub fn is_reachable(window: &CounterWindow, now: Time) -> bool {
    window.end.is_none_or(|end| now < end.plus_seconds(window.late_seconds.into()))
}

pub fn count_added(rows: &mut dyn RowsMut, now: Time) {
    let due = COUNTER_SWEEP.update(rows, (), |sweep| {
        sweep.added += 1;
        if sweep.added == ADDED_PER_STEP { Some(sweep.clone()) } else { None }
    });
    if let Some(sweep) = due {
        step(rows, &sweep, now);
    }
}

fn step(rows: &mut dyn RowsMut, sweep: &CounterSweep, now: Time) {
    let mut counters = Vec::new();
    COUNTERS.scan(rows, (), (sweep.series, &sweep.key), |counter| {
        counters.push(counter);
        counters.len() <= LOOKED_AT_PER_STEP
    });
    let mut next = CounterSweep::default();
    if counters.len() > LOOKED_AT_PER_STEP
        && let Some(first_of_next_step) = counters.pop()
    {
        next.series = first_of_next_step.series;
        next.key.clone_from(&first_of_next_step.key);
    }
    for counter in counters {
        if is_dead(rows, &counter, now) {
            COUNTERS.remove(rows, (counter.series, &counter.key));
        }
    }
    COUNTER_SWEEP.put(rows, (), next);
}

fn is_dead(rows: &dyn Rows, counter: &CounterRow, now: Time) -> bool {
    let is_holding = counter.holds.iter().any(|hold| hold.expires_at() > now);
    // A window that has an end must keep it, even with nothing in it.
    let matters = |window: &CounterWindow| window.end.is_some() || is_holding || !window.used().is_zero();
    let has_live_window = counter.windows.iter().any(|window| is_reachable(window, now) && matters(window));
    !has_live_window || budgets::is_abandoned(rows, counter.series)
}
