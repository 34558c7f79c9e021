//! A quote license by license: what a check explains, and what a lease chooses from.

use grantbook_schema::Quantity;
use grantbook_schema::v1::{Balance, Code, Feature, Problem, Reason};

use super::periods::PeriodBalance;
use crate::model::licenses::{Rank, StoredLicense};

/// One license, as a request finds it.
#[derive(Clone)]
pub struct Candidate {
    pub license: StoredLicense,
    pub reason: Reason,
    /// Empty unless it serves the request.
    pub balance: PeriodBalance,
}

impl Candidate {
    pub(super) fn excluded(license: StoredLicense, reason: Reason) -> Self {
        Self { license, reason, balance: PeriodBalance::default() }
    }

    pub fn rank(&self) -> Rank {
        let is_serving = self.counts() || self.reason == Reason::NotLargest;
        if is_serving { self.license.rank_in(self.balance.period) } else { self.license.rank_by_end() }
    }

    pub fn counts(&self) -> bool {
        matches!(self.reason, Reason::Usable | Reason::Empty)
    }

    fn is_lenient(&self) -> bool {
        !self.license.terms().enforce()
    }
}

/// The licenses that a quote looked at, in spending order.
pub struct EligibleLicenses(pub Vec<Candidate>);

impl EligibleLicenses {
    pub fn counted(&self) -> impl Iterator<Item = &Candidate> {
        self.0.iter().filter(|candidate| candidate.counts())
    }

    /// Those that count, and those that would but for a larger one.
    pub fn serving(&self) -> impl Iterator<Item = &Candidate> {
        self.0.iter().filter(|candidate| candidate.counts() || candidate.reason == Reason::NotLargest)
    }

    /// The value of the first license that has one.
    pub fn value(&self) -> Option<String> {
        self.serving().find_map(|candidate| candidate.license.terms().value.clone())
    }

    /// The first license that has something left, or else one that may run past its total, or else any that counts.
    pub fn preferred(&self) -> Result<&Candidate, Problem> {
        let usable = self.counted().find(|candidate| candidate.reason == Reason::Usable);
        let preferred = usable.or_else(|| self.counted().find(|candidate| candidate.is_lenient()));
        preferred.or_else(|| self.counted().next()).ok_or_else(|| Code::NotEntitled.because("no license counts"))
    }

    /// The license to take floating seats from, if this many are free. A subject cannot take a named seat.
    pub fn with_free_seats(
        &self,
        feature: &str,
        subject: Option<&str>,
        wanted: Quantity,
    ) -> Result<&Candidate, Problem> {
        let is_open = |candidate: &Candidate| subject.is_none() || !candidate.license.is_named();
        // Seats that are over the limit on one license are not made good by taking more of another.
        let granted = self.sum(|balance| balance.granted);
        let used = self.sum(|balance| balance.used);
        let preferred = self.preferred()?;
        if is_open(preferred) && preferred.reason == Reason::Usable && used + wanted <= granted {
            return Ok(preferred);
        }
        let is_unbounded = |candidate: &Candidate| candidate.license.limit().is_none() || candidate.is_lenient();
        self.counted().find(|candidate| is_open(candidate) && is_unbounded(candidate)).ok_or_else(|| {
            let detail = format!("{used} of {granted} seats of {feature:?} are in use; free one, or grant more");
            Code::NoSeatAvailable.because(detail)
        })
    }

    /// Spreads what keys hold over the licenses that count, in order. Any rest is put on one that allows it, or the last.
    pub(super) fn occupy(&mut self, allocated: Quantity) {
        let mut counted: Vec<&mut Candidate> = self.0.iter_mut().filter(|candidate| candidate.counts()).collect();
        let mut rest = allocated;
        for candidate in &mut counted {
            let limit = candidate.license.limit();
            candidate.balance.used = limit.map_or(rest, |limit| limit.min(rest));
            candidate.balance.left = candidate.balance.granted.minus(candidate.balance.used);
            rest = rest.minus(candidate.balance.used);
            if limit.is_some() && candidate.balance.left.is_zero() {
                candidate.reason = Reason::Empty;
            }
        }
        let place = counted.iter().position(|candidate| candidate.is_lenient());
        if let Some(place) = place.or(counted.len().checked_sub(1)) {
            counted[place].balance.used += rest;
        }
    }

    /// These licenses as one balance. `remaining` is their quote's.
    pub(super) fn balance(&self, feature: &Feature, remaining: Option<Quantity>) -> Balance {
        Balance {
            feature: feature.id.clone(),
            unit: feature.unit.clone(),
            granted: Some(self.sum(|balance| balance.granted)),
            used: Some(self.sum(|balance| balance.used)),
            held: Some(self.sum(|balance| balance.held)),
            remaining,
            overage: Some(self.overage()),
            unlimited: remaining.is_none(),
            resets_at: self.counted().filter_map(|candidate| candidate.balance.period).map(|period| period.end).min(),
        }
    }

    /// What has run past a total that allowed it. A smaller license can allow it for the largest.
    fn overage(&self) -> Quantity {
        let is_any_smaller_lenient = self.serving().any(|candidate| !candidate.counts() && candidate.is_lenient());
        let mut overage = Quantity::ZERO;
        for candidate in self.counted() {
            if candidate.license.limit().is_some() && (candidate.is_lenient() || is_any_smaller_lenient) {
                overage += candidate.balance.used.minus(candidate.balance.granted);
            }
        }
        overage
    }

    fn sum(&self, part: fn(&PeriodBalance) -> Quantity) -> Quantity {
        self.counted().map(|candidate| part(&candidate.balance)).sum()
    }
}
