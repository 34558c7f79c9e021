//! Chooses the periods of one page of statements.
//!
//! A meter has a statement for each period in which one of its licenses counted, and for any other that was drawn on.

use std::collections::BTreeMap;
use std::rc::Rc;

use grantbook_schema::Time;

use super::lineage::{self, Lineage};
use super::{index, overage};
use crate::account::periods::FOR_EVER;
use crate::account::{meters, periods};
use crate::base::DecisionContext;
use crate::base::calendar::Period;
use crate::base::rows::tables::PERIODS;
use crate::base::rows::{Descending, Rows};
use crate::base::spans::Spans;
use crate::model::licenses::StoredLicense;
use crate::model::plans::{Plans, Tiers};

/// Where a statement is in its list.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct StatementKey {
    pub start: Time,
    pub meter: u64,
}

/// One period of one meter.
pub struct Selected {
    pub key: StatementKey,
    /// `None` if its licenses never reset.
    pub(super) period: Option<Period>,
    pub(super) lineage: Rc<Lineage>,
}

/// The first `count` periods from `first` on that have started by now, and before `to`.
pub fn select(
    context: &DecisionContext<'_>,
    feature: &str,
    first: StatementKey,
    to: Time,
    count: usize,
) -> Vec<Selected> {
    let mut selection = Selection { rows: context.rows, now: context.now, first, to, count, found: BTreeMap::new() };
    selection.add_lasting(feature);

    let plans = Plans::of(context.definitions);
    let mut tiers = Tiers::since(context.rows, &plans, first.start);
    let licenses = index::resetting(context.rows, feature, first.start);
    let mut lineages = Vec::new();
    for of_meter in licenses.chunk_by(|left, right| left.meter() == right.meter()) {
        let lineage = Rc::new(Lineage::of(of_meter));
        selection.add_counting(&lineage, &counting_time(&mut tiers, &lineage));
        lineages.push(lineage);
    }
    // These come last, when it is known how far the page reaches.
    for lineage in &lineages {
        selection.add_drawn_on(lineage);
    }
    selection.found.into_values().collect()
}

/// All the periods that can have overage. It leaves out idle ones, and reads none of a meter that was always enforced.
pub fn select_for_overage(context: &DecisionContext<'_>, feature: &str) -> Vec<Selected> {
    let mut selection = Selection {
        rows: context.rows,
        now: context.now,
        first: StatementKey { start: Time::MIN, meter: 0 },
        to: Time::MAX,
        count: usize::MAX,
        found: BTreeMap::new(),
    };
    selection.add_lasting(feature);
    selection.found.retain(|_, selected| selected.lineage.licenses().iter().any(overage::is_allowed_by));

    let licenses = index::resetting(context.rows, feature, Time::MIN);
    for of_meter in licenses.chunk_by(|left, right| left.meter() == right.meter()) {
        if of_meter.iter().any(overage::is_allowed_by) {
            selection.add_drawn_on(&Rc::new(Lineage::of(of_meter)));
        }
    }
    selection.found.into_values().collect()
}

struct Selection<'a> {
    rows: &'a dyn Rows,
    now: Time,
    first: StatementKey,
    to: Time,
    count: usize,
    /// The earliest so far, and no more than `count`.
    found: BTreeMap<StatementKey, Selected>,
}

impl Selection<'_> {
    fn add_lasting(&mut self, feature: &str) {
        let mut from = (self.first.start, self.first.meter, 0);
        loop {
            let licenses = index::lasting(self.rows, feature, from, self.count);
            if licenses.is_empty() {
                return;
            }
            for license in licenses {
                let key = StatementKey { start: license.start(), meter: license.meter() };
                if self.is_beyond(key) {
                    return;
                }
                from = (key.start, key.meter, license.row().ordinal + 1);
                if let Some(lineage) = lineage_opened_by(self.rows, &license) {
                    self.add(key, None, &Rc::new(lineage));
                }
            }
        }
    }

    fn add_counting(&mut self, lineage: &Rc<Lineage>, counting: &Spans) {
        let latest = lineage.latest(self.now);
        let mut instant = self.first.start;
        for span in counting.iter() {
            instant = instant.max(span.start);
            while instant < span.end && instant <= self.now {
                let Some(period) = periods::period_at(self.rows, latest, instant) else { return };
                let key = StatementKey { start: period.start, meter: lineage.meter() };
                if self.is_beyond(key) {
                    return;
                }
                self.add(key, Some(period), lineage);
                instant = period.end.max(instant.plus_seconds(1));
            }
        }
    }

    /// A window can change after the fact: a late renewal, for one, makes a lapse of the grace before it.
    fn add_drawn_on(&mut self, lineage: &Rc<Lineage>) {
        let meter = lineage.meter();
        let latest_start = self.last_key().map_or(self.now.min(self.to), |last| last.start);
        let mut keys = Vec::new();
        PERIODS.scan(self.rows, meter, Descending(latest_start), |row| {
            if row.drawn.is_some() {
                keys.push(StatementKey { start: row.start(), meter });
            }
            row.start() > self.first.start
        });
        for key in keys {
            if !self.is_beyond(key) && !self.found.contains_key(&key) {
                self.add(key, lineage.period_from(self.rows, key.start, self.now), lineage);
            }
        }
    }

    /// `None` while there is room for more.
    fn last_key(&self) -> Option<StatementKey> {
        if self.found.len() < self.count { None } else { self.found.keys().next_back().copied() }
    }

    fn is_beyond(&self, key: StatementKey) -> bool {
        key.start > self.now || key.start >= self.to || self.last_key().is_some_and(|last| key > last)
    }

    fn add(&mut self, key: StatementKey, period: Option<Period>, lineage: &Rc<Lineage>) {
        if key < self.first {
            return;
        }
        self.found.insert(key, Selected { key, period, lineage: Rc::clone(lineage) });
        if self.found.len() > self.count {
            self.found.pop_last();
        }
    }
}

/// When any of a meter's licenses is active, and not superseded.
fn counting_time(tiers: &mut Tiers<'_>, lineage: &Lineage) -> Spans {
    let mut counting = Spans::default();
    for license in lineage.licenses() {
        let mut own = license.in_force();
        if let Some(superseded) = tiers.superseded(license) {
            for span in superseded.iter() {
                own.remove(span);
            }
        }
        counting.add_all(&own);
    }
    counting
}

/// For a license that never resets: its lineage, if the meter's one statement starts with it.
///
/// That is so of the first one that ran for any time. If none did, it is so of the very first, if they were drawn on.
fn lineage_opened_by(rows: &dyn Rows, license: &StoredLicense) -> Option<Lineage> {
    let has_window = |license: &StoredLicense| !lineage::window_of(license).is_empty();
    let mut first = license.clone();
    while let Some(earlier) = first.predecessor(rows) {
        if has_window(&earlier) {
            return None;
        }
        first = earlier;
    }
    let lineage = Lineage::starting_with(rows, first.clone());
    let is_opener = match lineage.licenses().iter().find(|each| has_window(each)) {
        Some(opener) => opener.id() == license.id(),
        None => first.id() == license.id() && meters::period_row(rows, license, FOR_EVER).drawn.is_some(),
    };
    if is_opener { Some(lineage) } else { None }
}

#[cfg(test)]
mod tests;
