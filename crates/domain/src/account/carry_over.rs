//! Passes usage, holds and rollover from replaced licenses to those that take over, so that an amendment refills nothing.
//!
//! A successor that counts the same periods has its predecessor's meter, and needs nothing from here. These do:
//!
//! | 70 are used of 100 a month, and that becomes | Then |
//! |---|---|
//! | 1,000 a year | The 70 are copied to the year. They stay in the month too, in case that comes back |
//! | Two lines of 50 | The first has the meter, and the 20 that are past its quantity move to the second |
//! | Nothing, while another monthly line grows | The 70 move to that line |
//! | 50, beside a line that does not change | Nothing moves: 70 of 50 are used |

use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Handover, Succession};
use grantbook_schema::{Quantity, Time};

use super::adjustment::{Adjustment, Place};
use super::held::OpenHolds;
use super::hold_moves::HoldMoves;
use super::rollover::Timeline;
use super::{grace, meters};
use crate::base::DecisionContext;
use crate::model::format::has_format_2;
use crate::model::licenses::StoredLicense;
use crate::model::plans::Plans;

/// The events for one feature of an amendment that takes effect at an instant. Nothing has been spent since then.
pub fn carry_over(context: &DecisionContext<'_>, handover: &Handover, instant: Time) -> Vec<Kind> {
    let mut carrier = Carrier {
        context,
        instant,
        plans: Plans::of(context.definitions),
        holds: OpenHolds::load(context.rows, &handover.feature, context.now),
        adjustment: Adjustment::new(context.rows),
        hold_moves: HoldMoves::default(),
        sources: Vec::new(),
        receivers: Vec::new(),
    };
    let lines: Vec<Line> = handover.successions.iter().map(|succession| Line::of(context, succession)).collect();
    for line in &lines {
        carrier.follow(line);
    }
    carrier.spill();

    let mut events = Vec::new();
    if let Some(example) = lines.iter().find_map(|line| line.new.as_ref()) {
        events.extend(carrier.adjustment.into_event(example).map(Kind::UsageCarried));
    }
    events.extend(carrier.hold_moves.into_event(&handover.feature).map(Kind::HoldsMoved));
    events
}

/// Whether an amendment that takes effect at an instant could have anything to carry, whatever is spent until then.
pub fn may_carry(context: &DecisionContext<'_>, handover: &Handover, instant: Time) -> bool {
    handover.successions.iter().any(|succession| {
        let line = Line::of(context, succession);
        let Some(old) = &line.old else { return line.former.is_some() };
        let has_same_meter = line.new.as_ref().is_some_and(|new| new.meter() == old.meter());
        let is_in_period = Place::at(context.rows, old, instant).period.is_none_or(|period| period.start < instant);
        if old.rollover_max().is_some() && (is_in_period || !has_same_meter) {
            return true;
        }
        is_in_period && !line.starts_term && (!has_same_meter || handover.successions.len() > 1)
    })
}

/// A succession, with its licenses.
struct Line {
    old: Option<StoredLicense>,
    new: Option<StoredLicense>,
    former: Option<StoredLicense>,
    starts_term: bool,
}

impl Line {
    fn of(context: &DecisionContext<'_>, succession: &Succession) -> Self {
        let find = |id: &Option<String>| StoredLicense::find(context.rows, id.as_ref()?);
        Self {
            old: find(&succession.old_license),
            new: find(&succession.new_license),
            former: find(&succession.former_license),
            starts_term: succession.starts_term,
        }
    }

    fn has_grown(&self) -> bool {
        let (Some(old), Some(new)) = (&self.old, &self.new) else { return true };
        old.limit().is_some_and(|before| new.limit().is_none_or(|after| after > before))
    }

    fn is_of_another_product(&self) -> bool {
        let (Some(old), Some(new)) = (&self.old, &self.new) else { return false };
        old.license().product != new.license().product
    }
}

/// A period with what it can hold: its quantity and its rollover. `None` if that is unlimited.
#[derive(Clone)]
struct Bucket {
    place: Place,
    capacity: Option<Quantity>,
}

/// What is used and held of it past its capacity is to go elsewhere.
struct Source {
    bucket: Bucket,
    /// Its line is gone, so nothing of that may stay.
    is_dropped: bool,
    /// It may only go to this license.
    only_to: Option<String>,
}

/// A line that the amendment adds or enlarges.
struct Receiver {
    bucket: Bucket,
    /// If not, it only stands in for another product's line, and takes nothing from the lines that go on.
    has_grown: bool,
}

struct Carrier<'a> {
    context: &'a DecisionContext<'a>,
    instant: Time,
    plans: Plans,
    holds: OpenHolds,
    adjustment: Adjustment<'a>,
    hold_moves: HoldMoves,
    sources: Vec<Source>,
    receivers: Vec<Receiver>,
}

impl Carrier<'_> {
    /// Gives a line's new license what its old one had, and notes what each has to give or has room for.
    fn follow(&mut self, line: &Line) {
        let Some(new) = line.new.as_ref().filter(|new| new.start() <= self.instant) else {
            if let Some(old) = &line.old {
                self.add_dropped(old, None);
            }
            return;
        };
        // A license for a line that had lapsed starts where that ended.
        let place = Place::at(self.context.rows, new, new.start());
        let rolled_over = self.pass_rollover(line, &place);
        let bucket = Bucket { place, capacity: new.limit().map(|limit| limit + rolled_over) };
        if let Some(old) = line.old.as_ref().filter(|old| old.meter() != new.meter()) {
            self.pass_usage(line, old, &bucket.place);
        }
        if let Some(former) = &line.former {
            self.add_borrower(line, former, new);
        }
        if line.has_grown() || line.is_of_another_product() {
            self.receivers.push(Receiver { bucket: bucket.clone(), has_grown: line.has_grown() });
        }
        if line.old.is_some() {
            self.sources.push(Source { bucket, is_dropped: false, only_to: None });
        }
    }

    /// Between licenses that have different meters.
    fn pass_usage(&mut self, line: &Line, old: &StoredLicense, to: &Place) {
        let from = Place::at(self.context.rows, old, self.instant);
        if line.starts_term {
            grace::move_usage(self.context.rows, &mut self.adjustment, old, to);
        } else if old.grid() == to.license.grid() && line.former.is_some() {
            // The line has come back with usage of its own, and this adds to that.
            self.add_dropped(old, Some(to.license.id().to_owned()));
        } else {
            // A plan that is taken up again had its usage copied to the old license when it was left.
            self.adjustment.set_used(to, self.adjustment.used(to).max(self.adjustment.used(&from)));
            self.move_held(&from, to, self.held(&from));
        }
    }

    /// Stores what has rolled over into a new license's period, and returns how much of that it may have.
    fn pass_rollover(&mut self, line: &Line, to: &Place) -> Quantity {
        let (Some(period), Some(rollover_max)) = (to.period, to.license.rollover_max()) else { return Quantity::ZERO };
        let mut rolled_over = to.row(self.context.rows).rolled_over().max(self.rollover_of(&to.license, period.start));
        if let Some(old) = &line.old {
            let passed =
                if line.starts_term { self.left_at_end(old) } else { self.rollover_of(old, to.license.start()) };
            rolled_over = rolled_over.max(passed);
        }
        if let Some(former) = &line.former {
            let has_left_in_period = former.end() >= Some(period.start);
            if has_left_in_period || former.successor(self.context.rows).is_none() {
                rolled_over = rolled_over.max(self.rollover_of(former, self.instant));
            }
        }
        // What is over this license's cap is kept for one that follows it. A node of format 1 would grant that.
        let allowed = rolled_over.min(rollover_max);
        self.adjustment.set_rollover(to, if has_format_2(self.context) { rolled_over } else { allowed });
        allowed
    }

    fn rollover_of(&self, license: &StoredLicense, instant: Time) -> Quantity {
        let balance = meters::balance_at(self.context.rows, &self.plans, license, instant, &OpenHolds::default());
        balance.granted.minus(license.terms().quantity())
    }

    /// What the last paid period of a license left to roll over.
    fn left_at_end(&self, license: &StoredLicense) -> Quantity {
        let last_second = license.license().ends_at().plus_seconds(-1);
        // It was granted for a line that had lapsed, and has been given that already.
        if last_second < license.start() {
            return self.rollover_of(license, license.start());
        }
        let timeline = Timeline::of(self.context.rows, &self.plans, license, last_second, &self.holds);
        timeline.map_or(Quantity::ZERO, Timeline::unused).min(license.rollover_max().unwrap_or_default())
    }

    /// What it spent of its own rollover stays with it.
    fn add_dropped(&mut self, old: &StoredLicense, only_to: Option<String>) {
        if old.license().ends_at.is_some_and(|end| end <= self.instant)
            && old.license().grace_ends_at <= Some(self.instant)
        {
            return;
        }
        let place = Place::at(self.context.rows, old, self.instant);
        let bucket = Bucket { place, capacity: Some(self.rollover_of(old, self.instant)) };
        self.sources.push(Source { bucket, is_dropped: true, only_to });
    }

    /// A returning line takes its usage back from a smaller line that took over its meter, and now stays beside it.
    fn add_borrower(&mut self, line: &Line, former: &StoredLicense, new: &StoredLicense) {
        let holder = former.successor_at(self.context.rows, self.instant);
        if line.old.is_some() || holder.meter() == new.meter() || holder.has_ended(self.instant) {
            return;
        }
        let capacity = holder.limit().map(|limit| limit + self.rollover_of(&holder, self.instant));
        let bucket = Bucket { place: Place::at(self.context.rows, &holder, self.instant), capacity };
        self.sources.push(Source { bucket, is_dropped: false, only_to: Some(new.id().to_owned()) });
    }

    /// Moves what each source has past its capacity to the receivers, in spending order.
    fn spill(&mut self) {
        let mut receivers = std::mem::take(&mut self.receivers);
        receivers.sort_by_key(|Receiver { bucket, .. }| bucket.place.license.rank_in(bucket.place.period));
        for source in std::mem::take(&mut self.sources) {
            if self.surplus_of(&source.bucket).is_zero() {
                continue;
            }
            let fitting = receivers.iter().filter(|receiver| can_take(&source, receiver));
            let fitting: Vec<&Bucket> = fitting.map(|receiver| &receiver.bucket).collect();
            let mut surplus = self.surplus_of(&source.bucket);
            for (index, receiver) in fitting.iter().enumerate() {
                let takes_the_rest = source.is_dropped && index + 1 == fitting.len();
                let share = match receiver.capacity {
                    Some(capacity) if !takes_the_rest => surplus.min(capacity.minus(self.taken(&receiver.place))),
                    _ => surplus,
                };
                self.move_taken(&source, &receiver.place, share);
                surplus = surplus.minus(share);
            }
        }
    }

    fn surplus_of(&self, bucket: &Bucket) -> Quantity {
        bucket.capacity.map_or(Quantity::ZERO, |capacity| self.taken(&bucket.place).minus(capacity))
    }

    /// A dropped line gives up its holds first, so that their commits reach a license in force. A successor keeps them.
    fn move_taken(&mut self, source: &Source, to: &Place, quantity: Quantity) {
        let from = &source.bucket.place;
        let held =
            if source.is_dropped { quantity.min(self.held(from)) } else { quantity.minus(self.adjustment.used(from)) };
        let used = quantity.minus(held);
        self.move_held(from, to, held);
        self.adjustment.add(to, used);
        // A shorter period would forget it too soon, so then a dropped line keeps a copy for its return.
        if !source.is_dropped || to.end() >= from.end() {
            self.adjustment.subtract(from, used);
        }
    }

    /// Format 1 cannot move a hold, and nor can an event that is full. Then it counts as used.
    fn move_held(&mut self, from: &Place, to: &Place, quantity: Quantity) {
        if has_format_2(self.context) && self.hold_moves.has_room() {
            self.hold_moves.add(from, to, quantity);
        } else {
            self.adjustment.add(to, quantity);
        }
    }

    fn held(&self, place: &Place) -> Quantity {
        let (meter, start) = place.key();
        self.hold_moves.held_after(place, self.holds.in_period(meter, start))
    }

    fn taken(&self, place: &Place) -> Quantity {
        self.adjustment.used(place) + self.held(place)
    }
}

/// Usage stays under its conditions, and never passes between lasting and resetting licenses.
fn can_take(source: &Source, receiver: &Receiver) -> bool {
    if !source.is_dropped && !receiver.has_grown {
        return false;
    }
    let from = &source.bucket.place;
    let receiver = &receiver.bucket.place;
    if from.key() == receiver.key() || receiver.license.has_ended(receiver.license.start()) {
        return false;
    }
    match &source.only_to {
        Some(id) => receiver.license.id() == id,
        None => {
            from.period.is_some() == receiver.period.is_some()
                && from.license.terms().conditions == receiver.license.terms().conditions
        }
    }
}
