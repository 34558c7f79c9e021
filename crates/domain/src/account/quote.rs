//! What an account offers one request, and how a quantity would be drawn from it.
//!
//! A quote reads the totals of each group, and touches only the licenses that pay.

use grantbook_schema::v1::{Balance, Code, Combine, Conditions, Feature, FeatureKind, Problem, Reason, Shortage};
use grantbook_schema::{Quantity, Time};
use itertools::Itertools;
use smallvec::SmallVec;

use super::eligibility::Audience;
use super::eligible_licenses::{Candidate, EligibleLicenses};
use super::group::{Group, Payment, Position, Totals};
use super::loaded::Loaded;
use super::overage;
use super::positions::Positions;
use crate::model::licenses::StoredLicense;

pub struct Quote<'a> {
    pub(super) feature: &'a Feature,
    positions: &'a Positions,
    serving: SmallVec<[&'a Group; 4]>,
    excluded: Vec<(&'a Group, Reason)>,
    /// The used-up licenses that were looked at, because no open one serves.
    used_up: Vec<Candidate>,
    /// Where one license counts in place of the serving groups: the largest, or a used-up one.
    only: Option<Position>,
    /// Of the licenses that count.
    pub(super) totals: Totals,
    /// What the account's licenses had granted that have been used up since its latest grant.
    pub(super) used_up_total: Quantity,
}

/// How a quantity would be drawn.
pub struct Plan<'a> {
    /// In spending order, each within what its license has left.
    pub within: SmallVec<[Payment<'a>; 2]>,
    /// What runs past the total, on the first licenses that allow that.
    pub excess: SmallVec<[Payment<'a>; 1]>,
}

impl<'a> Quote<'a> {
    /// Sorts an account's groups into those that serve and those that `obstacle` gives a reason against.
    pub(super) fn new(loaded: &'a Loaded, obstacle: impl Fn(&Audience) -> Option<Reason>) -> Result<Self, Problem> {
        let Loaded { feature, positions, .. } = loaded;
        let mut quote = Self {
            feature,
            positions,
            serving: SmallVec::new(),
            excluded: Vec::new(),
            used_up: Vec::new(),
            only: None,
            totals: Totals::default(),
            used_up_total: loaded.used_up_total,
        };
        for (audience, group) in positions.groups() {
            match obstacle(audience) {
                Some(reason) => quote.excluded.push((group, reason)),
                None => {
                    quote.totals = quote.totals.plus(group.totals())?;
                    quote.serving.push(group);
                }
            }
        }
        if feature.combine() == Combine::Max {
            quote.count_only_largest()?;
        }
        if quote.is_allocated() {
            quote.totals.used = loaded.allocated;
            quote.totals.left = quote.totals.granted.minus(loaded.allocated);
        }
        Ok(quote)
    }

    /// What all others in force have used counts against the largest that serves, even if they do not serve.
    ///
    /// With 30 used of 50 and 10 of 100, 60 of the 100 are left.
    fn count_only_largest(&mut self) -> Result<(), Problem> {
        let of_each_group = self.serving.iter().filter_map(|group| group.largest());
        let Some(largest) = of_each_group.min_by_key(|position| position.size_key()) else { return Ok(()) };
        let mut all = self.totals;
        for (group, _) in &self.excluded {
            all = all.plus(group.totals())?;
        }
        let mut largest = largest.clone();
        let taken_by_others = (all.used + all.held).minus(largest.balance.used + largest.balance.held);
        largest.balance.left = largest.balance.left.minus(taken_by_others);
        largest.balance.used = all.used;
        largest.balance.held = all.held;
        // The account keeps its used-up licenses, so their usage is counted already.
        largest.is_used_up = false;
        self.used_up_total = Quantity::ZERO;
        self.count_only(largest);
        Ok(())
    }

    fn count_only(&mut self, position: Position) {
        self.totals = Totals::of(&position);
        self.only = Some(position);
    }

    /// Notes a used-up license that serves, so that the refusal is for the balance, and not for want of a license.
    pub(super) fn count_used_up(&mut self, position: Position) {
        self.used_up.push(candidate_of(&position));
        self.count_only(position);
    }

    pub(super) fn exclude_used_up(&mut self, license: StoredLicense, reason: Reason) {
        self.used_up.push(Candidate::excluded(license, reason));
    }

    fn is_allocated(&self) -> bool {
        self.feature.kind() == FeatureKind::Allocated
    }

    /// Whether any license is in force, whomever it serves.
    pub(super) fn has_any_license(&self) -> bool {
        self.is_entitled() || !self.excluded.is_empty()
    }

    /// The soonest reset among the licenses that count.
    pub fn resets_at(&self) -> Option<Time> {
        match &self.only {
            Some(only) => only.resets_at(),
            None => self.serving.iter().filter_map(|group| group.resets_at()).min(),
        }
    }

    /// Whether any license counts.
    pub(super) fn is_entitled(&self) -> bool {
        !self.serving.is_empty() || self.only.is_some()
    }

    /// `None` when a license is unlimited.
    pub fn remaining(&self) -> Option<Quantity> {
        if self.totals.unlimited.is_zero() { Some(self.totals.left) } else { None }
    }

    /// The last license that counts, in spending order.
    pub(super) fn last_counted(&self) -> Option<&StoredLicense> {
        if let Some(only) = &self.only {
            return Some(&only.license);
        }
        let of_each_group = self.serving.iter().filter_map(|group| group.positions().next_back());
        of_each_group.max_by_key(|position| position.rank()).map(|position| &position.license)
    }

    /// The latest start among the current periods of the licenses that count.
    pub(super) fn latest_period_start(&self) -> Option<Time> {
        match &self.only {
            Some(only) => only.balance.period.map(|period| period.start),
            None => self.serving.iter().filter_map(|group| group.latest_period_start()).max(),
        }
    }

    /// The conditions of the licenses that serve.
    pub(super) fn met_conditions(&self) -> impl Iterator<Item = &Conditions> {
        let examples = self.serving.iter().filter_map(|group| group.positions().next());
        examples.filter_map(|position| position.license.terms().conditions.as_ref())
    }

    /// The superseded licenses whose leases count against this one.
    pub fn superseded_by(&self, winner: &StoredLicense) -> &[StoredLicense] {
        self.positions.superseded_by(winner)
    }

    /// Refuses a request that no license counts for.
    pub fn check_entitled(&self) -> Result<(), Problem> {
        if self.is_entitled() {
            return Ok(());
        }
        let id = &self.feature.id;
        let conditions = [
            (Reason::StringConditionNotMet, "string"),
            (Reason::PathConditionNotMet, "path"),
            (Reason::GeoConditionNotMet, "geo"),
        ];
        if let Some((_, field)) = conditions.into_iter().find(|(reason, _)| self.excludes_for(*reason)) {
            let detail = format!("context.{field} is missing, or does not meet the condition of a license for {id:?}");
            return Err(Code::ConditionNotMet.because(detail));
        }
        if self.excludes_for(Reason::NotReserved) {
            let detail = format!("the seats of {id:?} are named; reserve one for the subject first");
            return Err(Code::NoSeatAvailable.because(detail));
        }
        let detail = if self.excludes_for(Reason::OfflineNotAllowed) {
            format!("no license for {id:?} allows an offline lease; take an ordinary one")
        } else if self.excludes_for(Reason::SubjectNotAuthorized) || self.excludes_for(Reason::WrongHolder) {
            format!("the licenses for {id:?} do not serve this subject; a check says why for each")
        } else {
            format!("the tenant has no license for {id:?} in force; grant one")
        };
        Err(Code::NotEntitled.because(detail))
    }

    fn excludes_for(&self, reason: Reason) -> bool {
        self.excluded.iter().any(|(_, given)| *given == reason)
            || self.used_up.iter().any(|candidate| candidate.reason == reason)
    }

    /// Refuses a quantity that the licenses do not have. For what is spent, budgets and a wallet count too: see `Spender`.
    pub fn check_affordable(&self, quantity: Quantity) -> Result<(), Problem> {
        let mut outcome = self.check_entitled();
        if let (Ok(()), Some(left), Some(room)) = (&outcome, self.remaining(), self.overage_room())
            && quantity > left + room
        {
            outcome = Err(self.insufficient(quantity, left));
        }
        if let Err(problem) = outcome {
            let shortage = Shortage { remaining: self.remaining(), ..Shortage::default() };
            return Err(Problem { shortage: Some(Box::new(shortage)), ..problem });
        }
        self.check_digits(quantity)
    }

    pub(super) fn insufficient(&self, quantity: Quantity, left: Quantity) -> Problem {
        let id = &self.feature.id;
        let unit = self.feature.unit();
        let overage = match self.overage_room() {
            Some(room) if self.lenient().next().is_some() => format!(", with {room} of overage"),
            _ => String::new(),
        };
        Code::InsufficientBalance.because(format!(
            "{quantity} {unit} of {id:?} were asked for and {left} are left{overage}; ask for less, or grant more"
        ))
    }

    /// Refuses a quantity that would take what is used past what a balance can show.
    pub(super) fn check_digits(&self, quantity: Quantity) -> Result<(), Problem> {
        if quantity.is_zero() || (self.totals.used + self.totals.held + quantity).fits(self.feature.decimals) {
            return Ok(());
        }
        let id = &self.feature.id;
        Err(Code::LimitReached
            .because(format!("the usage of {id:?} would have more than 15 digits; use a license that resets")))
    }

    /// Draws in spending order. The quantities must be within `remaining` and `overage_room`.
    ///
    /// Of licenses with 3 and 5 left, 7 take 3 and 4. If one is not enforced, 10 take 3 and 5, and 2 more from that one.
    pub(super) fn plan(&self, within: Quantity, overage: Quantity) -> Plan<'_> {
        let within = match (&self.only, self.serving.as_slice()) {
            (Some(only), _) => pay_in_order([only].into_iter().filter(|only| only.can_pay()), within),
            (None, [group]) => pay_in_order(group.payers(), within),
            (None, groups) => {
                let payers = groups.iter().map(|group| group.payers());
                pay_in_order(payers.kmerge_by(|a, b| a.rank() < b.rank()), within)
            }
        };
        let mut plan = Plan { within, excess: SmallVec::new() };
        if !overage.is_zero() {
            plan.excess = overage::pay(self.overage_rooms(), overage);
        }
        plan
    }

    /// How far the licenses may still run past their total. `None` if one of them has no cap on that.
    pub(super) fn overage_room(&self) -> Option<Quantity> {
        if self.serving.iter().all(|group| group.lenient().next().is_none()) {
            return Some(Quantity::ZERO);
        }
        self.overage_rooms().map(|(_, room)| room).sum()
    }

    fn overage_rooms(&self) -> impl Iterator<Item = (&Position, Option<Quantity>)> {
        let has_one_total = self.only.is_some() || self.is_allocated();
        let past_total = (self.totals.used + self.totals.held).minus(self.totals.granted);
        overage::rooms(self.lenient(), if has_one_total { past_total } else { Quantity::ZERO })
    }

    fn lenient(&self) -> impl Iterator<Item = &Position> {
        self.serving.iter().map(|group| group.lenient()).kmerge_by(|a, b| a.rank() < b.rank())
    }

    /// Every license that was looked at. Unlike the rest of a quote, this costs more as the licenses grow in number.
    pub fn licenses(&self) -> EligibleLicenses {
        let mut candidates = self.used_up.clone();
        for position in self.serving.iter().flat_map(|group| group.positions()) {
            candidates.push(match &self.only {
                None => candidate_of(position),
                Some(only) if only.license.id() == position.license.id() => candidate_of(only),
                Some(_) => Candidate { reason: Reason::NotLargest, ..candidate_of(position) },
            });
        }
        for (group, reason) in &self.excluded {
            candidates.extend(group.positions().map(|position| Candidate::excluded(position.license.clone(), *reason)));
        }
        for (license, reason) in self.positions.not_in_force() {
            candidates.push(Candidate::excluded(license.clone(), reason));
        }
        candidates.sort_by_key(Candidate::rank);
        let mut licenses = EligibleLicenses(candidates);
        if self.is_allocated() {
            licenses.occupy(self.totals.used);
        }
        licenses
    }

    pub fn balance(&self) -> Balance {
        let mut balance = self.licenses().balance(self.feature, self.remaining());
        // Allocations outlast their licenses.
        if self.is_allocated() {
            balance.used = Some(self.totals.used);
        }
        balance
    }
}

pub(super) fn candidate_of(position: &Position) -> Candidate {
    Candidate { license: position.license.clone(), reason: position.reason(), balance: position.balance }
}

/// Takes from each license in turn what it has left, until the quantity is paid or the licenses run out.
fn pay_in_order<'a>(payers: impl Iterator<Item = &'a Position>, quantity: Quantity) -> SmallVec<[Payment<'a>; 2]> {
    let mut payments = SmallVec::new();
    let mut unpaid = quantity;
    for position in payers {
        if unpaid.is_zero() {
            break;
        }
        let is_unlimited = position.license.limit().is_none();
        let share = if is_unlimited { unpaid } else { unpaid.min(position.balance.left) };
        unpaid = unpaid.minus(share);
        payments.push(Payment { position, quantity: share });
    }
    payments
}

#[cfg(test)]
mod tests;
