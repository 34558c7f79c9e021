//! How much of one license is used, held and left in a period, and what rolls over.

use std::collections::BTreeMap;

use grantbook_schema::stored::{Held, PeriodRow};
use grantbook_schema::v1::{Draw, Rollover};
use grantbook_schema::{Quantity, Time};

use crate::calendar::{Grid, Period};
use crate::licenses::{Lot, portfolio};
use crate::rows::tables::PERIODS;
use crate::rows::{Descending, Rows, RowsMut};

/// A license that never resets has one period, kept under this start.
const FOR_EVER: Time = Time::MIN;

/// One license in one period.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    pub period: Option<Period>,
    /// Its quantity and what rolled over.
    pub granted: Quantity,
    pub used: Quantity,
    pub held: Quantity,
    /// What can still be drawn without overage.
    pub left: Quantity,
}

/// The standing in the period around an instant. `holds` are those that are live.
pub fn standing(state: &dyn Rows, lot: &Lot, instant: Time, holds: &[Held]) -> Standing {
    if let Some(mut timeline) = Timeline::of(state, lot, instant, holds) {
        return timeline.standing();
    }
    let period = lot.grid().map(|grid| grid.period_at(instant));
    let start = period.map_or(FOR_EVER, |period| period.start);
    let (granted, used) = (lot.terms().quantity(), used_in(state, lot, start));
    let held = held_of(lot, holds).filter(|(held_in, _)| *held_in == start).map(|(_, quantity)| quantity).sum();
    Standing { period, granted, used, held, left: granted.minus(used + held) }
}

/// The rollovers that change when the period around an instant has its usage changed.
pub fn rollovers(
    state: &dyn Rows,
    lot: &Lot,
    instant: Time,
    change: impl FnOnce(Quantity) -> Quantity,
) -> Vec<Rollover> {
    let Some(mut timeline) = Timeline::of(state, lot, instant, &[]) else { return Vec::new() };
    let before = timeline.slots.clone();
    timeline.slots.entry(timeline.period.index).and_modify(|slot| slot.used = change(slot.used));
    timeline.roll();
    let changed = timeline.slots.iter().filter(|(index, slot)| slot.rolled_over != before[index].rolled_over);
    let rollover = |(index, slot): (&i64, &Slot)| Rollover {
        license: lot.id().to_owned(),
        period_start: Some(timeline.grid.boundary(*index)),
        quantity: Some(slot.rolled_over),
    };
    changed.map(rollover).collect()
}

/// Whether nothing can ever be drawn from a license again, short of a reversal.
pub fn is_spent_for_good(state: &dyn Rows, lot: &Lot) -> bool {
    can_run_out(lot) && lot.limit().is_some_and(|limit| !limit.is_zero() && used_in(state, lot, FOR_EVER) >= limit)
}

/// Folds in draws, by `change` of what was used and what is drawn, and the rollovers that go with them.
pub fn record(
    state: &mut dyn RowsMut,
    now: Time,
    draws: &[Draw],
    rollovers: &[Rollover],
    change: fn(Quantity, Quantity) -> Quantity,
) {
    for draw in draws {
        let Some(lot) = Lot::find(state, &draw.license) else { continue };
        let start = draw.period_start.unwrap_or(FOR_EVER);
        let (before, after) = PERIODS.update(state, (lot.meter(), Descending(start)), |row| {
            let before = row.used.unwrap_or_default();
            (row.start, row.used) = (Some(start), Some(change(before, draw.quantity())));
            (before, change(before, draw.quantity()))
        });
        // Every license that shares the meter from here on can have run out, or have something again.
        for holder in lot.with_heirs(state) {
            if can_run_out(&holder) && holder.limit().is_some_and(|limit| (before >= limit) != (after >= limit)) {
                portfolio::relist(state, Some(&holder), &holder, now);
            }
        }
    }
    for rollover in rollovers {
        let Some(lot) = Lot::find(state, &rollover.license) else { continue };
        PERIODS.update(state, (lot.meter(), Descending(rollover.period_start())), |row| {
            (row.start, row.rolled_over) = (rollover.period_start, rollover.quantity);
        });
    }
}

/// What has been used of a license's meter, over all periods.
pub fn used_ever(state: &dyn Rows, lot: &Lot) -> Quantity {
    let mut total = Quantity::ZERO;
    PERIODS.scan(state, lot.meter(), (), |row| {
        total += row.used.unwrap_or_default();
        true
    });
    total
}

pub fn draw(lot: &Lot, period: Option<Period>, quantity: Quantity) -> Draw {
    let (period_start, period_end) = period.map(|period| (period.start, period.end)).unzip();
    Draw { license: lot.id().to_owned(), quantity: Some(quantity), period_start, period_end }
}

fn can_run_out(lot: &Lot) -> bool {
    let terms = lot.terms();
    terms.enforce() && terms.reset.is_none() && terms.value.is_none()
}

fn used_in(state: &dyn Rows, lot: &Lot, start: Time) -> Quantity {
    PERIODS.get(state, (lot.meter(), Descending(start))).and_then(|row| row.used).unwrap_or_default()
}

/// What is held of a license, with the start of the period that it is held in.
fn held_of(lot: &Lot, holds: &[Held]) -> impl Iterator<Item = (Time, Quantity)> {
    let own = holds.iter().filter(|held| held.meter == lot.meter());
    own.map(|held| (held.period_start.unwrap_or(FOR_EVER), held.quantity.unwrap_or_default()))
}

#[derive(Clone, Copy, Default)]
struct Slot {
    rolled_over: Quantity,
    used: Quantity,
    held: Quantity,
}

/// The periods of a license with rollover that bear on one of them. Idle periods between them are left out.
///
/// A stored rollover ignores holds, because a hold can lapse with no event to correct it.
struct Timeline {
    grid: Grid,
    period: Period,
    quantity: Quantity,
    rollover_max: Quantity,
    slots: BTreeMap<i64, Slot>,
}

impl Timeline {
    fn of(state: &dyn Rows, lot: &Lot, instant: Time, holds: &[Held]) -> Option<Self> {
        let rollover_max = lot.terms().reset?.rollover_max?;
        let grid = lot.grid()?;
        let (first, period) = (grid.period_at(lot.license().starts_at()), grid.period_at(instant));
        let mut slots = BTreeMap::from([(period.index, Slot::default())]);
        for (start, quantity) in held_of(lot, holds).filter(|(start, _)| *start >= first.start) {
            slots.entry(grid.period_at(start).index).or_default().held += quantity;
        }
        let earliest = slots.keys().next().copied().unwrap_or(period.index);
        let (mut has_base, mut knows_first) = (false, false);
        PERIODS.scan(state, lot.meter(), (), |row| {
            let PeriodRow { start, used, rolled_over } = *row;
            let index = grid.period_at(start.unwrap_or(first.start)).index;
            if index >= first.index {
                let slot = slots.entry(index).or_default();
                (slot.used, slot.rolled_over) = (used.unwrap_or_default(), rolled_over.unwrap_or_default());
                has_base = index <= earliest;
                knows_first = index == first.index && rolled_over.is_some();
            }
            index > earliest
        });
        if !has_base {
            slots.entry(first.index).or_default();
        }
        // A license that takes over at the start of a period holds what the one before it left.
        if let Some(slot) =
            slots.get_mut(&first.index).filter(|_| !knows_first && lot.license().starts_at() == first.start)
            && let Some(before) = lot.license().replaces.as_ref().and_then(|id| Lot::find(state, id))
            && before.license().starts_at() < first.start
            && before.end() >= Some(first.start)
            && before.terms().reset.is_some_and(|reset| reset.rollover_max.is_some())
        {
            let last = standing(state, &before, first.start.plus_seconds(-1), holds);
            slot.rolled_over = last.granted.minus(last.used + last.held).min(rollover_max);
        }
        Some(Self { grid, period, quantity: lot.terms().quantity(), rollover_max, slots })
    }

    /// Works out what each period holds from the one before.
    fn roll(&mut self) {
        let mut previous: Option<(i64, Quantity)> = None;
        for (&index, slot) in &mut self.slots {
            if let Some((before, unused)) = previous {
                slot.rolled_over = (unused + self.quantity.times((index - before - 1) as u64)).min(self.rollover_max);
            }
            previous = Some((index, (self.quantity + slot.rolled_over).minus(slot.used + slot.held)));
        }
    }

    fn standing(&mut self) -> Standing {
        self.roll();
        // What later periods have already spent of their rollover is no longer there to draw.
        let (mut owed, mut after) = (Quantity::ZERO, None);
        for (&index, slot) in self.slots.range(self.period.index..).rev() {
            owed = owed.minus(self.quantity.times(after.map_or(0, |after: i64| (after - index - 1) as u64)));
            if index > self.period.index {
                owed = (slot.used + slot.held + owed).minus(self.quantity).min(slot.rolled_over);
            }
            after = Some(index);
        }
        let Slot { rolled_over, used, held } = self.slots[&self.period.index];
        let granted = self.quantity + rolled_over;
        Standing { period: Some(self.period), granted, used, held, left: granted.minus(used + held + owed) }
    }
}
