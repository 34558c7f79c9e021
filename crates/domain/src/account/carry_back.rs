//! Follows a reversal, a lease's release or late usage to wherever the usage of its license has been carried.
//!
//! Say that 100 were consumed, and an amendment then split their license into two of 50. Before the 100 are reversed,
//! the 50 that went to the second license are brought back to the meter that paid them.

use std::collections::BTreeMap;

use grantbook_schema::v1::{Draw, LicenseStatus, UsageCarried};
use grantbook_schema::{Quantity, Time};

use super::adjustment::{Adjustment, Place};
use super::listings;
use crate::base::DecisionContext;
use crate::model::licenses::StoredLicense;

/// The event that must come before these draws are given back, if any.
pub fn carry_back(context: &DecisionContext<'_>, draws: &[Draw]) -> Option<UsageCarried> {
    let mut adjustment = Adjustment::new(context.rows);
    let mut example = None;
    for (license, draw) in merged_by_meter(context, draws) {
        let paid_by = Place::at(context.rows, &license, draw.period_start.unwrap_or(context.now));
        let moved_away = draw.quantity().minus(adjustment.used(&paid_by)).min(paid_by.row(context.rows).carried_out());
        let left_at = left_in_period(context, &license, &draw);
        let carried = if left_at.is_some() { draw.quantity() } else { moved_away };
        if carried.is_zero() {
            continue;
        }
        adjustment.add(&paid_by, moved_away);
        take_from_receivers(context, &mut adjustment, &paid_by, carried, left_at);
        example.get_or_insert(license);
    }
    adjustment.into_event(&example?)
}

/// One draw for each period of each meter. A lease that is renewed can pay on a license, and then on its successor.
fn merged_by_meter(context: &DecisionContext<'_>, draws: &[Draw]) -> Vec<(StoredLicense, Draw)> {
    let mut merged: Vec<(StoredLicense, Draw)> = Vec::new();
    let mut indexes = BTreeMap::new();
    for draw in draws {
        let Some(license) = StoredLicense::find(context.rows, &draw.license) else { continue };
        let index = *indexes.entry((license.meter(), draw.period_start)).or_insert(merged.len());
        match merged.get_mut(index) {
            Some((_, known)) => known.quantity = Some(known.quantity() + draw.quantity()),
            None => merged.push((license, draw.clone())),
        }
    }
    merged
}

/// When an amendment gave the periods of these draws to licenses with other meters, if one has.
///
/// Late usage is charged to those. Otherwise what the old and the new licenses grant could both be spent.
pub fn carried_on_at(context: &DecisionContext<'_>, draws: &[Draw]) -> Option<Time> {
    draws.iter().filter_map(|draw| regrouped_at(context, draw)).min()
}

fn regrouped_at(context: &DecisionContext<'_>, draw: &Draw) -> Option<Time> {
    let drawn_on = StoredLicense::find(context.rows, &draw.license)?;
    for license in drawn_on.with_successors(context.rows) {
        if license.status_at(context.now) != LicenseStatus::Replaced {
            return None;
        }
        let replaced_at = license.end().filter(|end| draw.period_end.is_none_or(|period_end| *end < period_end))?;
        let paid_by = Place::at(context.rows, &license, replaced_at);
        let then = DecisionContext { now: replaced_at, ..*context };
        let has_receiver = listings::unended(&then, license.feature()).iter().any(|other| {
            other.start() == replaced_at && can_have_taken(&Place::at(context.rows, other, replaced_at), &paid_by)
        });
        if has_receiver {
            return Some(replaced_at);
        }
    }
    None
}

/// When the last license to have a draw's meter was replaced, if that was in the draw's period.
fn left_in_period(context: &DecisionContext<'_>, license: &StoredLicense, draw: &Draw) -> Option<Time> {
    let last = license.successor_at(context.rows, context.now);
    if last.status_at(context.now) != LicenseStatus::Replaced {
        return None;
    }
    last.end().filter(|left_at| draw.period_end.is_none_or(|end| *left_at < end))
}

/// Takes a quantity off the lines that it can have been carried to, as far as anything was carried to them.
fn take_from_receivers(
    context: &DecisionContext<'_>,
    adjustment: &mut Adjustment<'_>,
    paid_by: &Place,
    quantity: Quantity,
    left_at: Option<Time>,
) {
    let mut rest = quantity;
    for license in listings::unended(context, paid_by.license.feature()).iter().rev() {
        let receiver = Place::at(context.rows, license, context.now);
        let has_reset_since = receiver.period.is_some_and(|period| left_at.is_some_and(|left| left < period.start));
        if has_reset_since || license.start() > context.now || !can_have_taken(&receiver, paid_by) {
            continue;
        }
        let row = receiver.row(context.rows);
        let taken_back = row.used().minus(adjustment.used(&receiver));
        let share = rest.min(row.carried_in().minus(taken_back)).min(adjustment.used(&receiver));
        adjustment.subtract(&receiver, share);
        rest = rest.minus(share);
    }
}

pub(super) fn can_have_taken(receiver: &Place, paid_by: &Place) -> bool {
    let to = receiver.license.license();
    let from = paid_by.license.license();
    let is_same_product_item = to.product == from.product && to.product_item == from.product_item;
    receiver.key() != paid_by.key()
        && (&to.order, to.provisioned) == (&from.order, from.provisioned)
        && receiver.period.is_some() == paid_by.period.is_some()
        && (to.terms().conditions == from.terms().conditions || (is_same_product_item && to.product_item.is_some()))
}
