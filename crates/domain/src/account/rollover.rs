//! What a period holds from the periods before it.
//!
//! Take 100 a month with a rollover of at most 150. January uses 70, so February has 100 + 30. February uses 120, so
//! March has 100 + 10. Late usage for January finds 30 unused, but February has spent 20 of those: 10 are left to draw.
//!
//! A period that was not paid for adds nothing, and hands on what it was given.

use std::collections::BTreeMap;

use grantbook_schema::v1::{Draw, Rollover};
use grantbook_schema::{Quantity, Time};

use super::held::OpenHolds;
use super::periods::{self, PeriodBalance};
use super::unpaid::UnpaidPeriods;
use crate::base::DecisionContext;
use crate::base::calendar::Period;
use crate::base::rows::tables::PERIODS;
use crate::base::rows::{Descending, Rows};
use crate::model::licenses::StoredLicense;
use crate::model::plans::Plans;

/// How far a rollover is followed through migrations that leave its allowance as it is.
const ALIKE_LICENSES_MAX: usize = 16;

/// Which way draws change what is used.
#[derive(Clone, Copy)]
pub enum Direction {
    Charge,
    Refund,
}

/// The rollovers that change with these draws.
pub fn changed_by(context: &DecisionContext<'_>, draws: &[Draw], direction: Direction) -> Vec<Rollover> {
    let mut rollovers = Vec::new();
    for draw in draws {
        let (Some(start), Some(end)) = (draw.period_start, draw.period_end) else { continue };
        let Some(drawn_on) = StoredLicense::find(context.rows, &draw.license) else { continue };
        // A period follows the terms of the last license that had its meter.
        let license = drawn_on.successor_at(context.rows, end.plus_seconds(-1).min(context.now));
        if license.rollover_max().is_none() {
            continue;
        }
        let license = last_alike(context.rows, &license, context.now);
        let plans = Plans::of(context.definitions);
        let Some(timeline) = Timeline::of(context.rows, &plans, &license, start, &OpenHolds::default()) else {
            continue;
        };
        // The rollover of a later license with other terms is not touched.
        let is_replaced = license.successor_at(context.rows, context.now).id() != license.id();
        let last_start = if is_replaced { license.end() } else { None };
        for period in timeline.changed_by(draw.quantity(), direction) {
            if last_start.is_none_or(|last_start| period.start <= last_start) {
                rollovers.push(Rollover {
                    license: license.id().to_owned(),
                    period_start: Some(period.start),
                    quantity: Some(period.rolled_over),
                });
            }
        }
    }
    rollovers
}

#[derive(Clone, Copy, Default)]
struct Slot {
    start: Time,
    rolled_over: Quantity,
    used: Quantity,
    held: Quantity,
}

/// The periods of a license with rollover that bear on one of them. Idle periods between them are left out.
///
/// A stored rollover ignores holds, because a hold can lapse with no event to correct it.
pub struct Timeline {
    /// The period that is asked about.
    period: Period,
    quantity: Quantity,
    rollover_max: Quantity,
    /// By the period's index.
    slots: BTreeMap<i64, Slot>,
    unpaid: UnpaidPeriods,
}

impl Timeline {
    /// `None` for a license without rollover.
    pub fn of(
        rows: &dyn Rows,
        plans: &Plans,
        license: &StoredLicense,
        instant: Time,
        holds: &OpenHolds,
    ) -> Option<Self> {
        Self::read(rows, plans, license, instant, holds, Time::MAX)
    }

    /// Without the later periods. They bear on what this one has left, but not on what it grants.
    pub fn up_to(
        rows: &dyn Rows,
        plans: &Plans,
        license: &StoredLicense,
        instant: Time,
        holds: &OpenHolds,
    ) -> Option<Self> {
        Self::read(rows, plans, license, instant, holds, instant)
    }

    fn read(
        rows: &dyn Rows,
        plans: &Plans,
        license: &StoredLicense,
        instant: Time,
        holds: &OpenHolds,
        until: Time,
    ) -> Option<Self> {
        let mut timeline = Self {
            rollover_max: license.rollover_max()?,
            period: periods::period_at(rows, license, instant)?,
            quantity: license.terms().quantity(),
            slots: BTreeMap::new(),
            unpaid: UnpaidPeriods::default(),
        };
        let earliest_license = first_alike(rows, license);
        let first = periods::first_of(rows, license, earliest_license.start())?;
        timeline.slot(timeline.period.index, timeline.period.start);
        for total in holds.on_meter(license.meter()) {
            if let Some(start) = total.period_start.filter(|start| *start >= first.start)
                && let Some(index) = periods::index_of(rows, license, start)
            {
                timeline.slot(index, start).held += total.quantity();
            }
        }
        let knows_first_rollover = timeline.read_stored(rows, license, first, until);
        if !knows_first_rollover
            && let Some(slot) = timeline.slots.get_mut(&first.index)
            && let Some(inherited) = inherited_rollover(rows, plans, &earliest_license, first, holds)
        {
            slot.rolled_over = inherited.min(timeline.rollover_max);
        }
        let earliest = timeline.slots.values().next()?;
        if timeline.slots.len() > 1 || earliest.used.is_zero() {
            // Late usage on a license that was replaced also bears on the periods of those that went on from it.
            let latest_start = timeline.slots.values().next_back().map_or(instant, |latest| latest.start.max(instant));
            let last = last_alike(rows, license, latest_start);
            let paid_by = if last.row().shifts == license.row().shifts { &last } else { license };
            timeline.unpaid = UnpaidPeriods::of(rows, plans, paid_by, earliest.start);
        }
        Some(timeline)
    }

    fn slot(&mut self, index: i64, start: Time) -> &mut Slot {
        self.slots.entry(index).or_insert(Slot { start, ..Slot::default() })
    }

    /// Adds the stored periods, from `until` back to one that the earliest slot can be worked out from.
    ///
    /// Returns whether that reached the license's first period, and found its rollover stored.
    fn read_stored(&mut self, rows: &dyn Rows, license: &StoredLicense, first: Period, until: Time) -> bool {
        let earliest = self.slots.keys().next().copied().unwrap_or(self.period.index);
        let rollover_max = self.rollover_max;
        let mut has_base = false;
        let mut knows_first_rollover = false;
        PERIODS.scan(rows, license.meter(), Descending(until), |row| {
            let Some(index) = periods::index_of(rows, license, row.start()) else { return true };
            if index < first.index {
                return false;
            }
            // Its usage has gone to a late renewal, and the grace that gave it its rollover was never paid for.
            let is_unpaid_grace = row.grace_after.is_some() && row.carried_out.is_some() && row.used().is_zero();
            if is_unpaid_grace && index > first.index {
                return true;
            }
            let slot = self.slot(index, row.start());
            slot.used = periods::used_by(license, &row);
            slot.rolled_over = row.rolled_over().min(rollover_max);
            has_base = index <= earliest;
            knows_first_rollover = index == first.index && row.rolled_over.is_some();
            !has_base
        });
        if !has_base {
            self.slot(first.index, first.start);
        }
        knows_first_rollover
    }

    /// What the period leaves to the next, before any cap.
    pub fn unused(mut self) -> Quantity {
        self.roll();
        self.unused_of(self.period.index)
    }

    pub fn balance(mut self) -> PeriodBalance {
        self.roll();
        let Slot { rolled_over, used, held, .. } = self.slots[&self.period.index];
        let granted = self.quantity + rolled_over;
        let left = granted.minus(used + held + self.spent_by_later_periods());
        PeriodBalance { period: Some(self.period), granted, used, held, left }
    }

    /// The periods whose rollover changes when a quantity is charged to this one, or refunded.
    fn changed_by(mut self, quantity: Quantity, direction: Direction) -> Vec<Slot> {
        let before = self.slots.clone();
        let slot = self.slot(self.period.index, self.period.start);
        slot.used = match direction {
            Direction::Charge => slot.used + quantity,
            Direction::Refund => slot.used.minus(quantity),
        };
        self.roll();
        self.slots.retain(|index, slot| slot.rolled_over != before[index].rolled_over);
        self.slots.into_values().collect()
    }

    /// Works out what each period holds from the one before.
    fn roll(&mut self) {
        let indexes: Vec<i64> = self.slots.keys().copied().collect();
        for (&previous, &index) in indexes.iter().zip(indexes.iter().skip(1)) {
            let rolled_over = self.unused_of(previous) + self.earned_between(previous, index).min(self.rollover_max);
            if let Some(slot) = self.slots.get_mut(&index) {
                slot.rolled_over = rolled_over.min(self.rollover_max);
            }
        }
    }

    /// A period that was drawn on was in force, whatever has changed since.
    fn unused_of(&self, index: i64) -> Quantity {
        let slot = self.slots[&index];
        let taken = slot.used + slot.held;
        if taken.is_zero() && self.unpaid.contains(index) {
            return slot.rolled_over;
        }
        (self.quantity + slot.rolled_over).minus(taken)
    }

    /// What the idle periods between two others have added.
    fn earned_between(&self, earlier: i64, later: i64) -> Quantity {
        self.quantity.times(self.unpaid.count_paid(earlier + 1..later))
    }

    /// How much of this period's unused quantity later periods have already spent as their rollover.
    fn spent_by_later_periods(&self) -> Quantity {
        let mut owed = Quantity::ZERO;
        let mut next_index = None;
        for (&index, slot) in self.slots.range(self.period.index..).rev() {
            if let Some(next_index) = next_index {
                // The idle periods in between paid first.
                owed = owed.minus(self.earned_between(index, next_index));
            }
            if index > self.period.index {
                owed = (slot.used + slot.held + owed).minus(self.quantity).min(slot.rolled_over);
            }
            next_index = Some(index);
        }
        owed
    }
}

/// The first of the licenses that have had this one's meter with the same allowance. They count as one.
fn first_alike(rows: &dyn Rows, license: &StoredLicense) -> StoredLicense {
    let mut first = license.clone();
    for _ in 0..ALIKE_LICENSES_MAX {
        match first.predecessor(rows) {
            Some(earlier) if has_same_allowance(&earlier, license) && earlier.start() <= first.start() => {
                first = earlier
            }
            _ => break,
        }
    }
    first
}

/// The last of those that has started by an instant.
fn last_alike(rows: &dyn Rows, license: &StoredLicense, instant: Time) -> StoredLicense {
    let is_alike = |later: &StoredLicense| has_same_allowance(later, license) && later.start() <= instant;
    let successors = license.clone().with_successors(rows).skip(1).take(ALIKE_LICENSES_MAX);
    successors.take_while(is_alike).last().unwrap_or_else(|| license.clone())
}

fn has_same_allowance(left: &StoredLicense, right: &StoredLicense) -> bool {
    (left.terms().quantity, left.terms().reset) == (right.terms().quantity, right.terms().reset)
}

/// What the license before it left unused, for a license that takes over at the very start of a period.
fn inherited_rollover(
    rows: &dyn Rows,
    plans: &Plans,
    license: &StoredLicense,
    first: Period,
    holds: &OpenHolds,
) -> Option<Quantity> {
    if license.start() != first.start {
        return None;
    }
    let predecessor = license.predecessor(rows)?;
    let ran_until_then = predecessor.start() < first.start && predecessor.end() >= Some(first.start);
    if !ran_until_then {
        return None;
    }
    Some(Timeline::of(rows, plans, &predecessor, first.start.plus_seconds(-1), holds)?.unused())
}

#[cfg(test)]
mod tests;
