//! Replaces licenses with others so that what was used stays used, and seats stay taken.
//!
//! A new license takes over the meter of an old one that counts the same periods. So late usage, holds, reversals
//! and leases all go on meeting the same figures, whichever of the two they name.

use std::collections::BTreeSet;

use grantbook_schema::v1::{event::Kind, *};
use grantbook_schema::{Quantity, Time};

use super::grants::{self, Granting};
use super::pairing::Pairing;
use super::{Lot, grid_of, portfolio};
use crate::Facts;
use crate::definitions::features;
use crate::spending::meter::Standing;
use crate::spending::{holds, meter};
use crate::tenants::entitlements;

/// Ends `running` at `effective`, grants those of `wanted` that have no id, and returns all their ids in order.
///
/// A feature whose licenses would come out the same is left alone. `generations` are the sets of licenses that there
/// have been, ended or not, latest first.
pub fn replace(
    granting: &mut Granting<'_>,
    running: &[Lot],
    generations: &[Vec<Lot>],
    mut wanted: Vec<License>,
    effective: Time,
) -> Result<Vec<String>, Problem> {
    let staying: BTreeSet<String> = wanted.iter().map(|license| license.id.clone()).collect();
    let features: BTreeSet<String> =
        wanted.iter().filter(|license| license.id.is_empty()).map(|license| license.terms().feature.clone()).collect();
    let pairing = Pairing::of(&wanted);
    let (mut kept, mut changed) = (staying.clone(), Vec::new());
    for feature in features {
        let of_feature = |lots: &Vec<Lot>| {
            lots.iter().filter(|lot| lot.terms().feature == feature && !staying.contains(lot.id())).cloned().collect()
        };
        let mut earlier = generations.iter().map(of_feature).filter(|lots: &Vec<Lot>| !lots.is_empty());
        let old = earlier.next().unwrap_or_default();
        let places: Vec<usize> = (0..wanted.len())
            .filter(|place| wanted[*place].id.is_empty() && wanted[*place].terms().feature == feature)
            .collect();
        if old.len() == places.len()
            && old.iter().zip(&places).all(|(lot, place)| is_same(lot, &wanted[*place], effective))
        {
            old.iter().zip(&places).for_each(|(lot, place)| wanted[*place].id = lot.id().to_owned());
            kept.extend(old.iter().map(|lot| lot.id().to_owned()));
        } else {
            let dormant: Vec<Lot> = earlier
                .flatten()
                .filter(|lot| lot.0.successor.is_none() && lot.license().status() == LicenseStatus::Replaced)
                .collect();
            changed.push((feature, old, dormant, places));
        }
    }
    for lot in running.iter().filter(|lot| !kept.contains(lot.id()) && lot.end().is_none_or(|end| end > effective)) {
        grants::end(lot, LicenseStatus::Replaced, effective).into_iter().for_each(|ended| granting.record(ended));
    }

    for (feature, mut old, mut dormant, places) in changed {
        let (feature, is_known) = (features::named(&granting.facts(), &feature)?, !old.is_empty());
        let is_spent = features::is_spent(&feature);
        // Usage ends with its license's own term. Seats pass on at the very end of it too.
        old.retain(|lot| lot.license().ends_at.is_none_or(|end| end > effective || (!is_spent && end == effective)));
        let mut unmatched = old.clone();
        let (mut new, mut followed) = (Vec::new(), BTreeSet::new());
        for place in places {
            let license = &mut wanted[place];
            let is_free = |lot: &Lot| !followed.contains(lot.id());
            let inherited =
                pairing.predecessor(license, &unmatched, |lot| is_free(lot) && inherits(license, lot, effective));
            let predecessor = inherited
                .or_else(|| pairing.predecessor(license, &unmatched, is_free))
                .map(|index| unmatched[index].clone());
            let matched = inherited.map(|index| unmatched.remove(index));
            // A plan that was left earlier in its own period is taken up again where it stood.
            let resumes = |lot: &Lot| {
                inherits(license, lot, effective)
                    && lot.grid().is_some_and(|grid| Some(grid.period_at(effective).start) <= lot.end())
            };
            let resumed =
                dormant.iter().position(resumes).filter(|_| matched.is_none()).map(|index| dormant.remove(index));
            if let Some(lot) = matched.as_ref().or(resumed.as_ref()) {
                *license = License { replaces: Some(lot.id().to_owned()), ..continuing(license, lot) };
            } else if let Some(lot) = &predecessor
                && let Ok(entitlement) = entitlements::chosen(&granting.facts(), Some(&lot.license().entitlement))
            {
                // Other periods need a meter of their own, but serve the same subjects.
                license.entitlement = entitlement;
            }
            *license = if is_known { granting.grant_again(license.clone()) } else { granting.grant(license.clone()) }?;
            followed.extend(predecessor.as_ref().map(|lot| lot.id().to_owned()));
            if predecessor.as_ref().or(old.first()).is_some_and(Lot::is_suspended) {
                granting.record(Kind::LicenseSuspended(LicenseChanged { license: license.id.clone() }));
            }
            new.extend(Lot::find(granting.facts().state, &license.id));
        }
        if is_spent && effective <= granting.facts().now {
            carry(&granting.facts(), &old, &unmatched, new).into_iter().for_each(|carried| granting.record(carried));
        }
    }
    Ok(wanted.into_iter().map(|license| license.id).collect())
}

fn is_same(lot: &Lot, wanted: &License, effective: Time) -> bool {
    let old = lot.license();
    old.ended_at.is_none()
        && (&old.terms, &old.product, old.product_version, old.ends_at)
            == (&wanted.terms, &wanted.product, wanted.product_version, wanted.ends_at)
        && old.order_item == wanted.order_item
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

/// Gives the new licenses all that the old ones had used in this period.
fn carry(facts: &Facts<'_>, old: &[Lot], unmatched: &[Lot], mut new: Vec<Lot>) -> Option<Kind> {
    let has_started = |lot: &&Lot| lot.license().starts_at() <= facts.now;
    new.retain(|lot| has_started(&lot));
    let holds = holds::live(facts, &new.first()?.terms().feature);
    let standing = |lot: &Lot| meter::standing(facts.state, lot, facts.now, &holds);
    // A hold on a meter that no license takes over is counted as used, since its commit will not reach the new one.
    let held: Quantity = unmatched.iter().filter(has_started).map(|lot| standing(lot).held).sum();
    let used = held + old.iter().filter(has_started).map(|lot| standing(lot).used).sum();
    let there: Quantity = new.iter().map(|lot| standing(lot).used).sum();
    // What a resumed plan had used was carried to the old licenses when it was left, so the two overlap.
    let is_resumed = |lot: &&Lot| old.iter().all(|before| before.meter() != lot.meter());
    let used = used.max(new.iter().filter(is_resumed).map(|lot| standing(lot).used).sum());

    let rolled_over = |lot: &Lot| {
        let before = lot.license().replaces.as_ref().and_then(|id| Lot::find(facts.state, id))?;
        let rolled_over =
            meter::standing(facts.state, &before, facts.now, &[]).granted.minus(before.terms().quantity());
        Some(rolled_over.min(lot.terms().reset?.rollover_max?))
    };
    let carried = spread(facts, new, used, |lot, _| rolled_over(lot).unwrap_or_default())?;
    Some(Kind::UsageCarried(UsageCarried {
        copied: Some(used.minus(there)),
        returned: (there > used).then(|| there.minus(used)),
        ..carried
    }))
}

/// Follows a reversal to the licenses that an amendment has carried its usage to. `after` has the reversal folded in.
pub fn carry_back(before: &Facts<'_>, after: &Facts<'_>, charge: &ConsumptionRecord) -> Option<Kind> {
    let replaced = |draw: &Draw| {
        Lot::find(before.state, &draw.license).filter(|lot| lot.status_at(before.now) == LicenseStatus::Replaced)
    };
    let order = charge.drawn.iter().find_map(replaced)?.license().order.clone();
    let mut heirs = portfolio::in_force(before, &charge.feature);
    heirs.retain(|lot| lot.license().order == order && order.is_some());
    let standings = |facts: &Facts<'_>| {
        heirs.iter().map(|lot| meter::standing(facts.state, lot, facts.now, &[])).collect::<Vec<_>>()
    };
    let period_start = standings(before).iter().map(|standing| standing.period.map(|period| period.start)).max()?;
    let was_carried = |draw: &&Draw| {
        let carried_at = replaced(draw).filter(|lot| lot.license().order == order).and_then(|lot| lot.end());
        carried_at.is_some_and(|time| period_start <= Some(time) && draw.period_end.is_none_or(|end| time < end))
    };
    let own = |draw: &&Draw| heirs.iter().any(|lot| lot.id() == draw.license);
    let returned: Quantity =
        charge.drawn.iter().filter(|draw| was_carried(draw) || own(draw)).map(Draw::quantity).sum();
    let [used_before, used_after] =
        [before, after].map(|facts| standings(facts).iter().map(|standing| standing.used).sum::<Quantity>());
    let used = used_before.minus(returned).min(used_after);

    let is_shared =
        |draw: &&Draw| replaced(draw).is_some_and(|lot| heirs.iter().any(|heir| heir.meter() == lot.meter()));
    let copied = charge.drawn.iter().filter(was_carried).filter(|draw| !is_shared(draw)).map(Draw::quantity).sum();
    let carried = spread(after, heirs, used, |lot, standing| standing.granted.minus(lot.terms().quantity()))?;
    Some(Kind::UsageCarried(UsageCarried { returned: Some(copied), ..carried }))
}

/// Sets what is used of some licenses in this period, filling them in spending order. `None` if that changes nothing.
fn spread(
    facts: &Facts<'_>,
    mut lots: Vec<Lot>,
    mut rest: Quantity,
    rolled_over: impl Fn(&Lot, &Standing) -> Quantity,
) -> Option<UsageCarried> {
    lots.sort_by_key(Lot::rank);
    let (feature, order) = lots.first().map(|lot| (lot.terms().feature.clone(), lot.license().order.clone()))?;
    let holds = holds::live(facts, &feature);
    let mut carried = UsageCarried { feature, order, ..UsageCarried::default() };
    for (index, lot) in lots.iter().enumerate() {
        let now = meter::standing(facts.state, lot, facts.now, &[]);
        let (rolled_over, held) = (rolled_over(lot, &now), meter::standing(facts.state, lot, facts.now, &holds).held);
        let room = lot.limit().filter(|_| index + 1 < lots.len()).map(|limit| (limit + rolled_over).minus(held));
        let used = room.map_or(rest, |room| rest.min(room));
        rest = rest.minus(used);
        carried.used.extend((used != now.used).then(|| meter::draw(lot, now.period, used)));
        if let Some(period) = now.period.filter(|_| lot.terms().quantity() + rolled_over != now.granted) {
            carried.rollovers.push(Rollover {
                license: lot.id().to_owned(),
                period_start: Some(period.start),
                quantity: Some(rolled_over),
            });
        }
    }
    (!carried.used.is_empty() || !carried.rollovers.is_empty()).then_some(carried)
}
