//! What open holds have set aside. A hold that is past its deadline simply stops counting.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use grantbook_schema::stored::{AccountRow, Held, HeldPage, HeldTotal, HoldParts, HoldRow};
use grantbook_schema::v1::Hold;
use grantbook_schema::{Quantity, Time};

use super::paged_list::{ListPage, Pages, is_due};
use super::periods::FOR_EVER;
use crate::base::rows::tables::{ACCOUNTS, HELD, HOLDS};
use crate::base::rows::{Rows, RowsMut};
use crate::model::holds;

impl ListPage for HeldPage {
    type Entry = Held;

    fn entries(&self) -> &[Held] {
        &self.entries
    }

    fn entries_mut(&mut self) -> &mut Vec<Held> {
        &mut self.entries
    }

    fn number_of(part: &Held) -> u64 {
        part.number
    }

    fn deadline_of(part: &Held) -> Option<Time> {
        part.expires_at
    }
}

fn pages(feature: &str) -> Pages<'_, HeldPage> {
    Pages { table: HELD, feature }
}

/// The holds of one feature that count at an instant, summed by meter and period. The default is no holds.
#[derive(Debug, Default)]
pub struct OpenHolds {
    /// Sorted by meter and period.
    totals: Vec<HeldTotal>,
    /// A hold has a part for each license that it draws on.
    parts: u64,
    counted_at: Time,
    next_expiry: Option<Time>,
}

impl OpenHolds {
    pub fn load(rows: &dyn Rows, feature: &str, now: Time) -> Self {
        Self::in_row(rows, &ACCOUNTS.get(rows, feature).unwrap_or_default(), now)
    }

    pub fn in_row(rows: &dyn Rows, account: &AccountRow, now: Time) -> Self {
        let pages = pages(&account.feature);
        let expired = pages.due(rows, account.held(), now);
        let mut totals = account.held_totals.clone();
        for part in &expired {
            subtract(&mut totals, part);
        }
        Self {
            totals,
            parts: account.held().length - expired.len() as u64,
            counted_at: now,
            next_expiry: pages.next_deadline_after(rows, account.held(), now),
        }
    }

    pub fn parts(&self) -> u64 {
        self.parts
    }

    /// Whether the same holds count at another instant.
    pub fn are_same_at(&self, now: Time) -> bool {
        self.counted_at <= now && !is_due(self.next_expiry, now)
    }

    /// What is held of a meter, in each period that has a hold.
    pub fn on_meter(&self, meter: u64) -> &[HeldTotal] {
        let first = self.totals.partition_point(|total| total.meter < meter);
        let end = self.totals.partition_point(|total| total.meter <= meter);
        &self.totals[first..end]
    }

    pub fn in_period(&self, meter: u64, start: Time) -> Quantity {
        let total = self.on_meter(meter).iter().find(|total| total.period_start.unwrap_or(FOR_EVER) == start);
        total.map_or(Quantity::ZERO, HeldTotal::quantity)
    }

    /// The meters of which the two hold different amounts.
    pub fn meters_changed_from(&self, before: &Self) -> Vec<u64> {
        let mut meters: Vec<u64> = self.totals.iter().chain(&before.totals).map(|total| total.meter).collect();
        meters.sort_unstable();
        meters.dedup();
        meters.retain(|meter| self.on_meter(*meter) != before.on_meter(*meter));
        meters
    }
}

/// Saves a hold with the parts that it now sets aside of each feature, in place of those that it had.
pub(super) fn save(rows: &mut dyn RowsMut, hold: &Hold, mut parts: BTreeMap<&str, Vec<Held>>, now: Time) {
    let old = HOLDS.get(rows, &hold.id).unwrap_or_default();
    let mut features: BTreeSet<&str> = old.parts.iter().map(|old| old.feature.as_str()).collect();
    features.extend(parts.keys());
    let mut saved = Vec::new();
    for feature in features {
        let old_numbers = old.parts.iter().find(|old| old.feature == feature).map_or(&[][..], |old| &old.numbers);
        let numbers = replace_parts(rows, feature, old_numbers, parts.remove(feature).unwrap_or_default(), now);
        if !numbers.is_empty() {
            saved.push(HoldParts { feature: feature.to_owned(), numbers });
        }
    }
    holds::BY_DEADLINE.update(rows, &hold.id, |row| *row = HoldRow { hold: Some(hold.clone()), parts: saved });
}

/// Forgets what has expired too. Returns the numbers of the new parts.
fn replace_parts(rows: &mut dyn RowsMut, feature: &str, old_numbers: &[u64], parts: Vec<Held>, now: Time) -> Vec<u64> {
    let pages = pages(feature);
    let mut account = ACCOUNTS.get(rows, feature).map(Arc::unwrap_or_clone).unwrap_or_default();
    feature.clone_into(&mut account.feature);
    let list = account.held.get_or_insert_default();
    let mut freed = pages.remove_due(rows, list, now);
    freed.extend(old_numbers.iter().filter_map(|number| pages.remove(rows, list, *number)));
    for part in &freed {
        subtract(&mut account.held_totals, part);
    }
    let mut numbers = Vec::new();
    for mut part in parts {
        part.number = list.last_number + 1;
        numbers.push(part.number);
        add(&mut account.held_totals, &part);
        pages.push(rows, list, part);
    }
    ACCOUNTS.put(rows, feature, account);
    numbers
}

fn position_of(totals: &[HeldTotal], part: &Held) -> Result<usize, usize> {
    totals.binary_search_by_key(&(part.meter, part.period_start), |total| (total.meter, total.period_start))
}

fn add(totals: &mut Vec<HeldTotal>, part: &Held) {
    match position_of(totals, part) {
        Ok(index) => totals[index].quantity = Some(totals[index].quantity() + part.quantity()),
        Err(index) => {
            let total = HeldTotal { meter: part.meter, period_start: part.period_start, quantity: part.quantity };
            totals.insert(index, total);
        }
    }
}

fn subtract(totals: &mut Vec<HeldTotal>, part: &Held) {
    let Ok(index) = position_of(totals, part) else { return };
    let rest = totals[index].quantity().minus(part.quantity());
    if rest.is_zero() {
        totals.remove(index);
    } else {
        totals[index].quantity = Some(rest);
    }
}
