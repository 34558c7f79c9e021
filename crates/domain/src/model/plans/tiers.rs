//! Which of a tenant's plans count, and when. It follows from the licenses' windows, so no timer is needed.
//!
//! Say that `free` has rank 0 and runs for ever, and `pro` has rank 1 and runs from 1 to 15 January, but for a pause on
//! the 9th. Then `free` is superseded from the 1st to the 9th and from the 10th to the 15th, and counts at all other times.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use grantbook_schema::Time;

use super::holdings::{self, Holding, TierId};
use super::set::Plans;
use crate::base::rows::Rows;
use crate::base::rows::tables::ORDERS;
use crate::base::spans::Spans;
use crate::model::licenses::StoredLicense;
use crate::model::orders;

#[derive(Default)]
struct Tier {
    rank: u32,
    in_force: Spans,
    /// When a higher tier is in force.
    superseded: Spans,
}

type Group = BTreeMap<TierId, Tier>;

/// A tenant's tiers from an instant on. A group is read when it is first asked about.
pub struct Tiers<'a> {
    rows: &'a dyn Rows,
    plans: &'a Plans,
    since: Time,
    groups: BTreeMap<&'a str, Group>,
}

impl<'a> Tiers<'a> {
    pub fn since(rows: &'a dyn Rows, plans: &'a Plans, since: Time) -> Self {
        Self { rows, plans, since, groups: BTreeMap::new() }
    }

    /// When a higher plan takes a license's place. `None` for a license of no plan, or one that had ended.
    pub fn superseded(&mut self, license: &StoredLicense) -> Option<&Spans> {
        let plan = self.plans.of_license(license.license())?;
        let tier = self.group(&plan.group).get(&TierId::of(license.license()))?;
        Some(&tier.superseded)
    }

    /// Whether that is so at the instant that these tiers start from.
    pub fn is_superseded(&mut self, license: &StoredLicense) -> bool {
        let instant = self.since;
        self.superseded(license).is_some_and(|spans| spans.contains(instant))
    }

    /// When a holding is in force, and no higher plan takes its place.
    pub fn counting_time(&mut self, holding: &Holding) -> Spans {
        let mut counting = holding.in_force.clone();
        if let Some(plan) = self.plans.of_product(&holding.tier.product)
            && let Some(tier) = self.group(&plan.group).get(&holding.tier)
        {
            for span in tier.superseded.iter() {
                counting.remove(span);
            }
        }
        counting
    }

    /// The tiers of a group that count at that instant: one for each entitlement at most.
    pub fn winners(&mut self, group: &'a str) -> Vec<TierId> {
        let instant = self.since;
        let mut winners = Vec::new();
        for (id, tier) in self.group(group) {
            if tier.in_force.contains(instant) && !tier.superseded.contains(instant) {
                winners.push(id.clone());
            }
        }
        winners
    }

    fn group(&mut self, name: &'a str) -> &Group {
        if !self.groups.contains_key(name) {
            let group = self.read_group(name);
            self.groups.insert(name, group);
        }
        &self.groups[name]
    }

    fn read_group(&self, name: &str) -> Group {
        let mut group = Group::new();
        for (product, entry) in self.plans.entries() {
            if entry.plan().group != name {
                continue;
            }
            let mut holdings = holdings::licensed(self.rows, product, self.since);
            holdings.extend(holdings::unlicensed(self.rows, product, &entry.empty_versions, self.since));
            for holding in holdings {
                let tier = group.entry(holding.tier).or_default();
                tier.rank = entry.plan().rank;
                tier.in_force.add_all(&holding.in_force);
            }
        }
        self.work_out_superseded(&mut group);
        group
    }

    /// Goes through each entitlement's tiers from the highest down, and among equals from the newest.
    fn work_out_superseded(&self, group: &mut Group) {
        let mut tiers: Vec<(&TierId, &mut Tier)> = group.iter_mut().collect();
        for of_entitlement in tiers.chunk_by_mut(|left, right| left.0.entitlement == right.0.entitlement) {
            of_entitlement.sort_by_key(|(_, tier)| Reverse(tier.rank));
            for equals in of_entitlement.chunk_by_mut(|left, right| left.1.rank == right.1.rank) {
                equals.sort_by_cached_key(|(id, _)| Reverse(self.joining_of(id)));
            }
            let mut higher = Spans::default();
            for (_, tier) in of_entitlement {
                tier.superseded = higher.clone();
                higher.add_all(&tier.in_force);
            }
        }
    }

    fn joining_of(&self, id: &TierId) -> Option<(Time, u64, usize)> {
        let row = ORDERS.get(self.rows, &id.order)?;
        orders::joining_of(&row, &id.product, id.order_item.as_deref())
    }
}
