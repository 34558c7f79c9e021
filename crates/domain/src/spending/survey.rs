//! Which licenses can serve a request, and how a quantity is drawn from them.
//!
//! A consume and a check both start here, which is why they cannot disagree.

use grantbook_schema::stored::Held;
use grantbook_schema::v1::*;
use grantbook_schema::{Quantity, Time};

use super::meter::{self, Standing};
use super::{consume, holds};
use crate::Facts;
use crate::licenses::{Lot, conditions, portfolio};
use crate::seats::pool;
use crate::tenants::{entitlements, subjects};

/// Who wants a feature, in which circumstances, and for when.
#[derive(Clone, Copy)]
pub struct Demand<'a> {
    pub feature: &'a Feature,
    pub subject: Option<&'a str>,
    pub context: Option<&'a Context>,
    pub instant: Time,
    pub offline: bool,
    /// A license whose conditions were tested before.
    pub has_met_conditions_of: Option<&'a str>,
}

impl<'a> Demand<'a> {
    pub fn new(feature: &'a Feature, subject: Option<&'a str>, context: Option<&'a Context>, instant: Time) -> Self {
        Self { feature, subject, context, instant, offline: false, has_met_conditions_of: None }
    }
}

/// One license, as a demand finds it.
pub struct Candidate {
    pub lot: Lot,
    pub reason: Reason,
    pub standing: Standing,
    /// It is among those that its portfolio lists as used up.
    pub is_spent: bool,
}

impl Candidate {
    pub fn counts(&self) -> bool {
        matches!(self.reason, Reason::Usable | Reason::Empty)
    }

    fn draw(&self, quantity: Quantity) -> Draw {
        meter::draw(&self.lot, self.standing.period, quantity)
    }
}

/// The licenses of one feature, in spending order.
pub struct Survey<'a> {
    pub demand: Demand<'a>,
    pub candidates: Vec<Candidate>,
}

/// How a quantity would be drawn.
pub struct Plan {
    pub within: Vec<Draw>,
    /// What runs past the total, on the first license that allows that.
    pub excess: Option<Draw>,
}

impl Plan {
    pub fn merged(self) -> Vec<Draw> {
        if self.excess.is_some() { consume::merged(self.within.into_iter().chain(self.excess)) } else { self.within }
    }
}

impl<'a> Survey<'a> {
    /// Looks at the licenses that can matter. Those that are used up matter only when no other counts.
    pub fn of(facts: &Facts<'_>, demand: Demand<'a>) -> Result<Self, Problem> {
        conditions::check_context(demand.context)?;
        let (id, instant) = (&demand.feature.id, demand.instant);
        let (listed, holds) = (portfolio::of(facts.state, id), holds::live(facts, id));
        let judge = |lot| judge(facts, &demand, lot, &holds);
        let mut candidates: Vec<Candidate> =
            portfolio::unended(facts.state, &listed.open, instant).map(judge).collect();
        candidates.extend(portfolio::ended_since(facts.state, id, &listed, instant).into_iter().map(judge));
        let only_largest = demand.feature.combine() == Combine::Max;
        let mut spent = portfolio::unended(facts.state, &listed.spent, instant).rev().map(judge);
        let mut any_counts = candidates.iter().any(Candidate::counts);
        while (only_largest || !any_counts)
            && let Some(candidate) = spent.next()
        {
            any_counts |= candidate.counts();
            candidates.push(Candidate { is_spent: true, ..candidate });
        }
        Ok(Self::sorted(demand, candidates))
    }

    /// Counts these licenses, whoever asks and whatever their conditions.
    pub fn of_all(facts: &Facts<'_>, feature: &'a Feature, lots: Vec<Lot>) -> Self {
        let demand = Demand::new(feature, None, None, facts.now);
        let holds = holds::live(facts, &feature.id);
        let candidate = |lot: Lot| Candidate {
            is_spent: meter::is_spent_for_good(facts.state, &lot),
            ..measure(facts, &demand, lot, &holds)
        };
        Self::sorted(demand, lots.into_iter().map(candidate).collect())
    }

    fn sorted(demand: Demand<'a>, mut candidates: Vec<Candidate>) -> Self {
        candidates.sort_by_key(|candidate| candidate.lot.rank());
        if demand.feature.combine() == Combine::Max {
            keep_largest(&mut candidates);
        }
        Self { demand, candidates }
    }

    pub fn counted(&self) -> impl Iterator<Item = &Candidate> {
        self.candidates.iter().filter(|candidate| candidate.counts())
    }

    /// Those that count, and those that would but for a larger one.
    pub fn serving(&self) -> impl Iterator<Item = &Candidate> {
        self.candidates.iter().filter(|candidate| candidate.counts() || candidate.reason == Reason::NotLargest)
    }

    /// `None` when a license is unlimited.
    pub fn remaining(&self) -> Option<Quantity> {
        self.counted().map(|candidate| candidate.lot.limit().map(|_| candidate.standing.left)).sum()
    }

    /// The value of the first license that has one.
    pub fn value(&self) -> Option<String> {
        self.serving().find_map(|candidate| candidate.lot.terms().value.clone())
    }

    /// Refuses a demand that no license counts for.
    pub fn check_entitled(&self) -> Result<(), Problem> {
        if self.counted().next().is_some() {
            return Ok(());
        }
        let id = &self.demand.feature.id;
        let any = |reason: Reason| self.candidates.iter().any(|candidate| candidate.reason == reason);
        let conditions = [
            (Reason::StringConditionNotMet, "string"),
            (Reason::PathConditionNotMet, "path"),
            (Reason::GeoConditionNotMet, "geo"),
        ];
        Err(match conditions.into_iter().find(|(reason, _)| any(*reason)) {
            Some((_, field)) => Code::ConditionNotMet
                .because(format!("context.{field} is missing, or does not meet the condition of a license for {id:?}")),
            None if any(Reason::NotReserved) => Code::NoSeatAvailable
                .because(format!("the seats of {id:?} are named; reserve one for the subject first")),
            None if any(Reason::OfflineNotAllowed) => Code::NotEntitled
                .because(format!("no license for {id:?} allows an offline lease; take an ordinary one")),
            None if any(Reason::SubjectNotAuthorized) || any(Reason::WrongHolder) => Code::NotEntitled
                .because(format!("the licenses for {id:?} do not serve this subject; a check says why for each")),
            None => Code::NotEntitled.because(format!("the tenant has no license for {id:?} in force; grant one")),
        })
    }

    /// Draws a quantity in spending order, all or nothing.
    pub fn plan(&self, quantity: Quantity) -> Result<Plan, Problem> {
        self.check_entitled()?;
        let feature = self.demand.feature;
        let remaining = self.remaining();
        let overage = remaining.map_or(Quantity::ZERO, |remaining| quantity.minus(remaining));
        let lenient = self.serving().find(|one| !one.lot.terms().enforce()).filter(|_| !overage.is_zero());
        if !overage.is_zero() && lenient.is_none() {
            let (left, unit, id) = (remaining.unwrap_or_default(), feature.unit(), &feature.id);
            let detail =
                format!("{quantity} {unit} of {id:?} were asked for and {left} are left; ask for less, or grant more");
            return Err(Code::InsufficientBalance.because(detail));
        }
        let taken: Quantity = self.counted().map(|one| one.standing.used + one.standing.held).sum();
        if !(taken + quantity).fits(feature.decimals) {
            let detail =
                format!("the usage of {:?} would have more than 15 digits; use a license that resets", feature.id);
            return Err(Code::LimitReached.because(detail));
        }

        let (mut within, mut wanted) = (Vec::new(), quantity);
        for candidate in self.counted() {
            let share = candidate.lot.limit().map_or(wanted, |_| wanted.min(candidate.standing.left));
            wanted = wanted.minus(share);
            within.extend((!share.is_zero()).then(|| candidate.draw(share)));
        }
        Ok(Plan { within, excess: lenient.map(|lenient| lenient.draw(overage)) })
    }

    /// The first license that has something left, or else one that may run past its total, or else any that counts.
    pub fn first_with_any(&self) -> Result<&Candidate, Problem> {
        self.check_entitled()?;
        let preference =
            |one: &&Candidate| (one.reason == Reason::Empty, one.reason == Reason::Empty && one.lot.terms().enforce());
        self.counted().min_by_key(preference).ok_or_else(|| Code::NotEntitled.because("no license counts"))
    }

    /// The license to take floating seats from, if this many are free.
    pub fn free_seats(&self, wanted: Quantity) -> Result<&Candidate, Problem> {
        let (first, id) = (self.first_with_any()?, &self.demand.feature.id);
        // Seats that are over the limit on one license are not made good by taking more of another.
        let (granted, used) = self.counted().fold((Quantity::ZERO, Quantity::ZERO), |(granted, used), one| {
            (granted + one.standing.granted, used + one.standing.used)
        });
        let is_open = |one: &&Candidate| self.demand.subject.is_none() || !one.lot.is_named();
        match self.counted().filter(is_open).find(|one| one.lot.limit().is_none() || !one.lot.terms().enforce()) {
            _ if is_open(&first) && first.reason == Reason::Usable && used + wanted <= granted => Ok(first),
            Some(unbounded) => Ok(unbounded),
            None => Err(Code::NoSeatAvailable
                .because(format!("{used} of {granted} seats of {id:?} are in use; free one, or grant more"))),
        }
    }
}

/// Says whether a license counts for a demand. The first reason that applies is the one given.
pub fn judge(facts: &Facts<'_>, demand: &Demand<'_>, lot: Lot, holds: &[Held]) -> Candidate {
    let obstacle = match lot.status_at(demand.instant) {
        LicenseStatus::Scheduled => Some(Reason::NotStarted),
        LicenseStatus::Suspended => Some(Reason::Suspended),
        LicenseStatus::Revoked => Some(Reason::Revoked),
        LicenseStatus::Cancelled => Some(Reason::Cancelled),
        LicenseStatus::Replaced => Some(Reason::Replaced),
        LicenseStatus::Expired | LicenseStatus::Unspecified => Some(Reason::Expired),
        LicenseStatus::Active if !entitlements::serves(facts, &lot.license().entitlement, demand.subject) => {
            Some(Reason::SubjectNotAuthorized)
        }
        LicenseStatus::Active if demand.has_met_conditions_of == Some(lot.id()) => unfit_holder(facts, demand, &lot),
        LicenseStatus::Active => conditions::unmet(lot.terms().conditions.as_ref(), demand.context)
            .or_else(|| unfit_holder(facts, demand, &lot)),
    };
    match obstacle {
        Some(reason) => Candidate { lot, reason, standing: Standing::default(), is_spent: false },
        None => measure(facts, demand, lot, holds),
    }
}

fn unfit_holder(facts: &Facts<'_>, demand: &Demand<'_>, lot: &Lot) -> Option<Reason> {
    let (subject, seats) = (demand.subject?, lot.terms().seats);
    let is_reserved = || pool::holder(facts.state, subject).reservations.iter().any(|row| row.meter == lot.meter());
    match () {
        () if seats.is_some_and(|seats| seats.holder() != subjects::kind_of(facts, subject)) => {
            Some(Reason::WrongHolder)
        }
        () if lot.is_named() && !is_reserved() => Some(Reason::NotReserved),
        () if demand.offline && seats.is_none_or(|seats| seats.offline_seconds.is_none()) => {
            Some(Reason::OfflineNotAllowed)
        }
        () => None,
    }
}

fn measure(facts: &Facts<'_>, demand: &Demand<'_>, lot: Lot, holds: &[Held]) -> Candidate {
    let granted = lot.terms().quantity();
    let unspent = |used| Standing { granted, used, left: granted.minus(used), ..Standing::default() };
    let standing = match demand.feature.kind() {
        FeatureKind::Metered | FeatureKind::Time => meter::standing(facts.state, &lot, demand.instant, holds),
        FeatureKind::Seats => unspent(pool::in_use(facts.state, &lot, demand.instant)),
        _ => unspent(Quantity::ZERO),
    };
    let is_empty = lot.terms().quantity.is_some() && standing.left.is_zero();
    Candidate { lot, reason: if is_empty { Reason::Empty } else { Reason::Usable }, standing, is_spent: false }
}

/// Leaves only the largest license counting. What the others have used counts against it.
fn keep_largest(candidates: &mut [Candidate]) {
    let size = |one: &Candidate| (one.lot.terms().unlimited, one.standing.granted);
    let mut counted: Vec<&mut Candidate> = candidates.iter_mut().filter(|candidate| candidate.counts()).collect();
    counted.sort_by_key(|candidate| std::cmp::Reverse(size(candidate)));
    let Some((largest, others)) = counted.split_first_mut() else { return };
    for other in others {
        other.reason = Reason::NotLargest;
        let Standing { used, held, .. } = other.standing;
        let standing = &mut largest.standing;
        (standing.used, standing.held, standing.left) =
            (standing.used + used, standing.held + held, standing.left.minus(used + held));
    }
    if largest.lot.terms().quantity.is_some() && largest.standing.left.is_zero() {
        largest.reason = Reason::Empty;
    }
}
