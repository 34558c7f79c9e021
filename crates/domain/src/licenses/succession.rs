//! Replaces licenses with others so that what was used stays used, and seats stay taken.
//!
//! A new license takes over the meter of an old one that counts the same periods. So late usage, holds, reversals
//! and leases all go on meeting the same figures, whichever of the two they name.

use std::collections::BTreeSet;

use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Quantity, Time};

use super::grants::{self, Granting};
use super::{Lot, grid_of};
use crate::definitions::features;
use crate::spending::{holds, meter};

/// Ends `running` at `effective`, grants `wanted`, and returns their ids in order. A feature whose licenses would
/// come out the same is left alone. `last_of` gives the licenses that a feature had last, ended or not.
pub fn replace(
    granting: &mut Granting<'_>,
    running: &[Lot],
    last_of: impl Fn(&str) -> Vec<Lot>,
    mut wanted: Vec<License>,
    effective: Time,
) -> Result<Vec<String>, Problem> {
    let features: BTreeSet<String> = wanted.iter().map(|license| license.terms().feature.clone()).collect();
    let (mut kept, mut changed) = (BTreeSet::new(), Vec::new());
    for feature in features {
        let old = last_of(&feature);
        let places: Vec<usize> = (0..wanted.len()).filter(|place| wanted[*place].terms().feature == feature).collect();
        if old.len() == places.len()
            && old.iter().zip(&places).all(|(lot, place)| is_same(lot, &wanted[*place], effective))
        {
            old.iter().zip(&places).for_each(|(lot, place)| wanted[*place].id = lot.id().to_owned());
            kept.extend(old.iter().map(|lot| lot.id().to_owned()));
        } else {
            changed.push((feature, old, places));
        }
    }
    for lot in running.iter().filter(|lot| !kept.contains(lot.id()) && lot.end().is_none_or(|end| end > effective)) {
        grants::end(lot, LicenseStatus::Replaced, effective).into_iter().for_each(|ended| granting.record(ended));
    }

    for (feature, mut old, places) in changed {
        let (feature, is_known) = (features::named(&granting.facts(), &feature)?, !old.is_empty());
        let is_spent = features::is_spent(&feature);
        // Usage ends with its license's own term. Seats pass on at the very end of it too.
        old.retain(|lot| lot.license().ends_at.is_none_or(|end| end > effective || (!is_spent && end == effective)));
        let mut unmatched = old.clone();
        let mut new = Vec::new();
        for place in places {
            let license = &mut wanted[place];
            let matched =
                unmatched.iter().position(|lot| inherits(license, lot, effective)).map(|index| unmatched.remove(index));
            if let Some(lot) = &matched {
                *license = License { replaces: Some(lot.id().to_owned()), ..continuing(license, lot) };
            }
            *license = if is_known { granting.grant_again(license.clone()) } else { granting.grant(license.clone()) }?;
            if matched.as_ref().or(old.first()).is_some_and(Lot::is_suspended) {
                granting.record(Kind::LicenseSuspended(LicenseChanged { license: license.id.clone() }));
            }
            new.extend(Lot::find(granting.facts().state, &license.id));
        }
        if is_spent && effective <= granting.facts().now {
            carry(granting, &feature.id, &old, &unmatched, new)
                .into_iter()
                .for_each(|carried| granting.record(carried));
        }
    }
    Ok(wanted.into_iter().map(|license| license.id).collect())
}

fn is_same(lot: &Lot, wanted: &License, effective: Time) -> bool {
    let old = lot.license();
    old.ended_at.is_none()
        && (&old.terms, &old.product, old.product_version, old.ends_at)
            == (&wanted.terms, &wanted.product, wanted.product_version, wanted.ends_at)
        && old.starts_at().max(effective) == wanted.starts_at()
}

/// A new license as it would be if it went on from an old one.
fn continuing(license: &License, lot: &Lot) -> License {
    let old = lot.license();
    let (entitlement, time_zone) = (old.entitlement.clone(), old.time_zone.clone());
    License { entitlement, time_zone, anchored_at: old.anchored_at.or(old.starts_at), ..license.clone() }
}

fn inherits(license: &License, lot: &Lot, effective: Time) -> bool {
    license.starts_at() == lot.license().starts_at().max(effective) && grid_of(&continuing(license, lot)) == lot.grid()
}

/// Spreads all that the old licenses had used in this period over the new ones, in spending order.
fn carry(granting: &Granting<'_>, feature: &str, old: &[Lot], unmatched: &[Lot], mut new: Vec<Lot>) -> Option<Kind> {
    let facts = granting.facts();
    let holds = holds::live(&facts, feature);
    let has_started = |lot: &&Lot| lot.license().starts_at() <= facts.now;
    let standing = |lot: &Lot| meter::standing(facts.state, lot, facts.now, &holds);
    // A hold on a meter that no license takes over is counted as used, since its commit will not reach the new one.
    let copied: Quantity =
        unmatched.iter().filter(has_started).map(standing).map(|standing| standing.used + standing.held).sum();
    new.retain(|lot| has_started(&lot));
    new.sort_by_key(Lot::rank);

    let mut rest = copied + new.iter().map(|lot| standing(lot).used).sum();
    let mut carried = UsageCarried {
        feature: feature.to_owned(),
        copied: Some(copied),
        order: new.first()?.license().order.clone(),
        ..Default::default()
    };
    for (index, lot) in new.iter().enumerate() {
        let now = standing(lot);
        let before = old.iter().find(|old| lot.license().replaces.as_deref() == Some(old.id()));
        let rolled_over = before.map_or(Quantity::ZERO, |before| {
            meter::standing(facts.state, before, facts.now, &[]).granted.minus(before.terms().quantity())
        });
        let rolled_over = rolled_over.min(lot.terms().reset.and_then(|reset| reset.rollover_max).unwrap_or_default());
        let room = lot.limit().filter(|_| index + 1 < new.len()).map(|limit| (limit + rolled_over).minus(now.held));
        let used = room.map_or(rest, |room| rest.min(room));
        rest = rest.minus(used);
        if used != now.used {
            carried.used.push(meter::draw(lot, now.period, used));
        }
        if let Some(period) = now.period.filter(|_| lot.terms().quantity() + rolled_over != now.granted) {
            carried.rollovers.push(Rollover {
                license: lot.id().to_owned(),
                period_start: Some(period.start),
                quantity: Some(rolled_over),
            });
        }
    }
    (!carried.used.is_empty() || !carried.rollovers.is_empty()).then_some(Kind::UsageCarried(carried))
}
