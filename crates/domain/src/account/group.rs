//! The licenses in force that serve one audience, with running totals and the indexes that a consume needs.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use grantbook_schema::v1::{Combine, Problem, Reason};
use grantbook_schema::{Quantity, Time};

use super::periods::PeriodBalance;
use crate::base::problems::breach;
use crate::model::licenses::{Rank, StoredLicense};

/// A license in force, with its current balance.
#[derive(Clone)]
pub struct Position {
    pub license: StoredLicense,
    pub balance: PeriodBalance,
    /// It has nothing left for good, and thresholds count it with the others of that kind.
    pub is_used_up: bool,
}

/// What one license pays.
pub struct Payment<'a> {
    pub position: &'a Position,
    pub quantity: Quantity,
}

/// Sorts the largest license first, and equal ones in spending order.
type SizeKey = (Reverse<(bool, Quantity)>, Rank);

impl Position {
    pub fn rank(&self) -> Rank {
        self.license.rank_in(self.balance.period)
    }

    pub fn can_pay(&self) -> bool {
        self.license.limit().is_none() || !self.balance.left.is_zero()
    }

    /// The end of its period, unless it ends before that with nothing to follow it.
    pub fn resets_at(&self) -> Option<Time> {
        let period_end = self.balance.period?.end;
        let ends_sooner = self.license.end().is_some_and(|end| end < period_end);
        if ends_sooner && self.license.row().successor.is_none() { None } else { Some(period_end) }
    }

    pub fn reason(&self) -> Reason {
        let is_empty = self.license.terms().quantity.is_some() && self.balance.left.is_zero();
        if is_empty { Reason::Empty } else { Reason::Usable }
    }

    pub fn size_key(&self) -> SizeKey {
        (Reverse((self.license.terms().unlimited, self.balance.granted)), self.rank())
    }
}

/// Sums over positions. They never saturate: one that overflows or falls below zero is a broken invariant.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Totals {
    pub granted: Quantity,
    pub used: Quantity,
    pub held: Quantity,
    pub left: Quantity,
    /// How many of the licenses are unlimited.
    pub unlimited: Quantity,
    /// The parts of `granted` and `used` that are on used-up licenses.
    pub used_up_granted: Quantity,
    pub used_up_used: Quantity,
}

impl Totals {
    pub fn of(position: &Position) -> Self {
        let PeriodBalance { granted, used, held, left, .. } = position.balance;
        let unlimited = Quantity::whole(position.license.limit().is_none().into());
        let mut totals = Self { granted, used, held, left, unlimited, ..Self::default() };
        if position.is_used_up {
            totals.used_up_granted = granted;
            totals.used_up_used = used;
        }
        totals
    }

    pub fn plus(self, other: Self) -> Result<Self, Problem> {
        self.combine(other, Quantity::checked_plus).ok_or_else(|| breach("an account's total overflows"))
    }

    fn minus(self, other: Self) -> Result<Self, Problem> {
        self.combine(other, Quantity::checked_minus).ok_or_else(|| breach("an account's total is below zero"))
    }

    fn combine(self, other: Self, operation: impl Fn(Quantity, Quantity) -> Option<Quantity>) -> Option<Self> {
        Some(Self {
            granted: operation(self.granted, other.granted)?,
            used: operation(self.used, other.used)?,
            held: operation(self.held, other.held)?,
            left: operation(self.left, other.left)?,
            unlimited: operation(self.unlimited, other.unlimited)?,
            used_up_granted: operation(self.used_up_granted, other.used_up_granted)?,
            used_up_used: operation(self.used_up_used, other.used_up_used)?,
        })
    }
}

pub struct Group {
    /// In spending order.
    positions: BTreeMap<Rank, Box<Position>>,
    totals: Totals,
    /// Those that can pay.
    payers: BTreeSet<Rank>,
    /// Those that may run past their total.
    lenient: BTreeSet<Rank>,
    /// Kept only where the largest license alone counts.
    by_size: Option<BTreeSet<SizeKey>>,
    /// The starts of the current periods.
    period_starts: BTreeSet<(Time, Rank)>,
}

impl Group {
    pub fn new(combine: Combine) -> Self {
        Self {
            positions: BTreeMap::new(),
            totals: Totals::default(),
            payers: BTreeSet::new(),
            lenient: BTreeSet::new(),
            by_size: if combine == Combine::Max { Some(BTreeSet::new()) } else { None },
            period_starts: BTreeSet::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.positions.is_empty()
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    pub fn get(&self, rank: Rank) -> Option<&Position> {
        self.positions.get(&rank).map(Box::as_ref)
    }

    /// In spending order.
    pub fn positions(&self) -> impl DoubleEndedIterator<Item = &Position> {
        self.positions.values().map(Box::as_ref)
    }

    /// Those that can pay, in spending order.
    pub fn payers(&self) -> impl Iterator<Item = &Position> {
        self.payers.iter().filter_map(|rank| self.get(*rank))
    }

    /// Those that may run past their total, in spending order.
    pub fn lenient(&self) -> impl Iterator<Item = &Position> {
        self.lenient.iter().filter_map(|rank| self.get(*rank))
    }

    /// The soonest of their next resets.
    pub fn resets_at(&self) -> Option<Time> {
        self.period_starts.iter().filter_map(|(_, rank)| self.get(*rank)?.resets_at()).min()
    }

    pub fn largest(&self) -> Option<&Position> {
        let (_, rank) = self.by_size.as_ref()?.first()?;
        self.get(*rank)
    }

    pub fn latest_period_start(&self) -> Option<Time> {
        self.period_starts.last().map(|(start, _)| *start)
    }

    pub fn insert(&mut self, position: Position) -> Result<(), Problem> {
        let rank = position.rank();
        self.totals = self.totals.plus(Totals::of(&position))?;
        if position.can_pay() {
            self.payers.insert(rank);
        }
        if !position.license.terms().enforce() {
            self.lenient.insert(rank);
        }
        if let Some(by_size) = &mut self.by_size {
            by_size.insert(position.size_key());
        }
        if let Some(period) = position.balance.period {
            self.period_starts.insert((period.start, rank));
        }
        self.positions.insert(rank, Box::new(position));
        Ok(())
    }

    pub fn remove(&mut self, rank: Rank) -> Result<(), Problem> {
        let position = self.positions.remove(&rank).ok_or_else(missing)?;
        self.totals = self.totals.minus(Totals::of(&position))?;
        self.payers.remove(&rank);
        self.lenient.remove(&rank);
        if let Some(by_size) = &mut self.by_size {
            by_size.remove(&position.size_key());
        }
        if let Some(period) = position.balance.period {
            self.period_starts.remove(&(period.start, rank));
        }
        Ok(())
    }

    /// Gives a license another balance in the same period.
    pub fn set_balance(&mut self, rank: Rank, balance: PeriodBalance) -> Result<(), Problem> {
        let position = self.positions.get_mut(&rank).ok_or_else(missing)?;
        if balance.period != position.balance.period {
            return Err(breach("a license's period changed under its account"));
        }
        let totals_before = Totals::of(position);
        let size_before = position.size_key();
        position.balance = balance;
        self.totals = self.totals.minus(totals_before)?.plus(Totals::of(position))?;
        if position.can_pay() {
            self.payers.insert(rank);
        } else {
            self.payers.remove(&rank);
        }
        if let Some(by_size) = &mut self.by_size {
            by_size.remove(&size_before);
            by_size.insert(position.size_key());
        }
        Ok(())
    }
}

fn missing() -> Problem {
    breach("a license is missing from its account")
}
