//! The account: a tenant's usable licenses of one feature in spending order, with what is used and held of each.
//!
//! A balance changes in two steps, and both are here. A command asks the account to `charge`, `hold`, `commit`, `refund`
//! or `carry_over`, which works out the draws and changes nothing. They go into an event, and `apply` folds that.

use std::sync::Arc;

use grantbook_schema::v1::{
    Balance, Code, Conditions, ConsumptionRecord, Draw, Feature, Handover, Hold, Problem, Rollover, UsageCarried, event,
};
use grantbook_schema::{Quantity, Time};

use super::changes::{self, BalanceChange};
use super::eligibility::{AccessRequest, obstacle};
use super::eligible_licenses::Candidate;
use super::listings::Listings;
use super::loaded::Loaded;
use super::quote::{self, Plan, Quote};
use super::rollover::{self, Direction};
use super::{carry_back, carry_over, draws, invariants, thresholds};
use crate::base::problems::breach;
use crate::base::rows::{Rows, RowsMut};
use crate::base::{DecisionContext, Stamp};
use crate::model::conditions;
use crate::model::licenses::StoredLicense;
use crate::model::plans::{Plans, Tiers};

const OPEN_HOLDS_MAX: u64 = 10_000;
/// Roughly the memory of an account, and of each of its licenses with its row.
const ACCOUNT_BYTES: usize = 1500;
const LICENSE_BYTES: usize = 1000;

pub struct Account(Loaded);

/// Draws, with the rollovers that they change.
pub struct Movement {
    pub draws: Vec<Draw>,
    pub rollovers: Vec<Rollover>,
}

/// What spending a quantity does.
pub struct Charge {
    pub movement: Movement,
    /// How much of it runs past the total.
    pub overage: Quantity,
    /// What the licenses that served it have left afterwards. `None` when one is unlimited.
    pub remaining: Option<Quantity>,
    /// The thresholds that it passes.
    pub notices: Vec<event::Kind>,
}

/// What holding a quantity does.
pub struct SetAside {
    pub draws: Vec<Draw>,
    /// Those of the licenses that serve the hold, and that it does not draw on.
    pub other_conditions: Vec<Conditions>,
}

impl Account {
    /// The account at the request's instant. This reads every open license, so a writer keeps it resident.
    pub fn load(
        context: &DecisionContext<'_>,
        feature: &Arc<Feature>,
        request: &AccessRequest<'_>,
    ) -> Result<Self, Problem> {
        Loaded::for_request(context, feature.clone(), request).map(Self)
    }

    /// The account with every license in force, for [`Self::quote_all`].
    pub fn load_in_force(context: &DecisionContext<'_>, feature: &Arc<Feature>) -> Result<Self, Problem> {
        Loaded::in_force(context, feature.clone()).map(Self)
    }

    /// A feature's balance, over all licenses in force.
    pub fn balance_of(context: &DecisionContext<'_>, feature: &Arc<Feature>) -> Result<Balance, Problem> {
        Ok(Self::load_in_force(context, feature)?.quote_all()?.balance())
    }

    /// How many licenses were loaded.
    pub fn license_count(&self) -> usize {
        self.0.positions.len()
    }

    /// What the account offers a request.
    pub fn quote(&self, context: &DecisionContext<'_>, request: &AccessRequest<'_>) -> Result<Quote<'_>, Problem> {
        conditions::check_context(request.context)?;
        let Loaded { feature, positions, used_up_total, .. } = &self.0;
        let mut quote = Quote::new(feature, positions, *used_up_total, |audience| audience.obstacle(context, request))?;
        if !quote.is_entitled() && !self.0.keeps_used_up() {
            self.search_used_up(context, request, &mut quote);
        }
        Ok(quote)
    }

    /// Counts every license, whoever asks and whatever their conditions.
    pub fn quote_all(&self) -> Result<Quote<'_>, Problem> {
        let Loaded { feature, positions, used_up_total, .. } = &self.0;
        Quote::new(feature, positions, *used_up_total, |_| None)
    }

    /// Looks through the used-up licenses, latest first, until one serves the request.
    fn search_used_up(&self, context: &DecisionContext<'_>, request: &AccessRequest<'_>, quote: &mut Quote<'_>) {
        let listings = Listings::of(context.rows, &self.0.feature.id);
        let mut tiers = Tiers::since(context.rows, &self.0.plans, request.instant);
        for license in listings.used_up(request.instant).rev() {
            match obstacle(context, &mut tiers, request, &license) {
                Some(reason) => quote.exclude_used_up(license, reason),
                None => {
                    quote.count_used_up(self.0.measure(context.rows, license, true, request.instant));
                    return;
                }
            }
        }
    }

    /// How a request finds licenses that its quote had no need to look at, because they are used up or have ended.
    pub fn examine(
        &self,
        context: &DecisionContext<'_>,
        request: &AccessRequest<'_>,
        licenses: Vec<StoredLicense>,
    ) -> Vec<Candidate> {
        let mut tiers = Tiers::since(context.rows, &self.0.plans, request.instant);
        let mut candidates = Vec::new();
        for license in licenses {
            candidates.push(match obstacle(context, &mut tiers, request, &license) {
                Some(reason) => Candidate::excluded(license, reason),
                None => quote::candidate_of(&self.0.measure(context.rows, license, true, request.instant)),
            });
        }
        candidates
    }

    /// Spends a quantity, all or nothing.
    pub fn charge(
        &self,
        context: &DecisionContext<'_>,
        request: &AccessRequest<'_>,
        quantity: Quantity,
    ) -> Result<Charge, Problem> {
        let quote = self.quote(context, request)?;
        let plan = self.checked_plan(context, &quote, request.instant, quantity)?;
        let mut draws = draws_of(&plan);
        let mut overage = Quantity::ZERO;
        if let Some(excess) = &plan.excess {
            overage = excess.quantity;
            draws = draws::merged(draws);
        }
        let rollovers = rollover::changed_by(context, &draws, Direction::Charge);
        Ok(Charge {
            movement: Movement { draws, rollovers },
            overage,
            remaining: quote.remaining().map(|remaining| remaining.minus(quantity)),
            notices: thresholds::passed(context, &quote, quantity),
        })
    }

    /// Sets a quantity aside. Any excess comes last, so that a commit of a part makes overage only once all else is taken.
    pub fn hold(
        &self,
        context: &DecisionContext<'_>,
        request: &AccessRequest<'_>,
        quantity: Quantity,
    ) -> Result<SetAside, Problem> {
        let quote = self.quote(context, request)?;
        let plan = self.checked_plan(context, &quote, request.instant, quantity)?;
        if self.0.holds.parts() >= OPEN_HOLDS_MAX {
            let detail = format!("{OPEN_HOLDS_MAX} holds of {:?} are open; settle some first", self.0.feature.id);
            return Err(Code::LimitReached.because(detail));
        }
        let mut other_conditions: Vec<Conditions> = quote.met_conditions().cloned().collect();
        for payment in plan.within.iter().chain(&plan.excess) {
            other_conditions.retain(|met| Some(met) != payment.position.license.terms().conditions.as_ref());
        }
        Ok(SetAside { draws: draws_of(&plan), other_conditions })
    }

    fn checked_plan<'q>(
        &self,
        context: &DecisionContext<'_>,
        quote: &'q Quote<'_>,
        instant: Time,
        quantity: Quantity,
    ) -> Result<Plan<'q>, Problem> {
        let plan = quote.plan(quantity)?;
        invariants::check_plan(context.rows, &plan, quantity, instant, &self.0.holds)?;
        Ok(plan)
    }

    /// Spends the first part of what a hold set aside.
    pub fn commit(context: &DecisionContext<'_>, hold: &Hold, quantity: Quantity) -> Result<Movement, Problem> {
        let draws = draws::first_part(&hold.drawn, quantity);
        if draws::total(&draws) != quantity {
            return Err(breach(format!("hold {:?} has set aside less than the {quantity} to commit", hold.id)));
        }
        let rollovers = rollover::changed_by(context, &draws, Direction::Charge);
        Ok(Movement { draws, rollovers })
    }

    /// Gives draws back to the periods that paid them.
    pub fn refund(context: &DecisionContext<'_>, draws: Vec<Draw>) -> Movement {
        let rollovers = rollover::changed_by(context, &draws, Direction::Refund);
        Movement { draws, rollovers }
    }

    /// Gives an amendment's new licenses the usage, holds and rollover of the old, as of the instant that it takes effect.
    pub fn carry_over(context: &DecisionContext<'_>, handover: &Handover, instant: Time) -> Vec<event::Kind> {
        carry_over::carry_over(context, handover, instant)
    }

    /// Whether that could come to anything for an amendment that still waits.
    pub fn may_carry(context: &DecisionContext<'_>, handover: &Handover, instant: Time) -> bool {
        carry_over::may_carry(context, handover, instant)
    }

    /// Brings a consumption back from the licenses that it was carried to, so that it can be reversed.
    pub fn carry_back(context: &DecisionContext<'_>, consumption: &ConsumptionRecord) -> Option<UsageCarried> {
        carry_back::carry_back(context, consumption)
    }

    /// The instant as of which late usage must be charged, if an amendment has since carried on from these draws.
    pub fn carried_on_at(context: &DecisionContext<'_>, draws: &[Draw]) -> Option<Time> {
        carry_back::carried_on_at(context, draws)
    }

    /// Folds a change into the rows. It cannot fail: what it cannot apply, it counts.
    pub fn apply(rows: &mut dyn RowsMut, stamp: Stamp<'_>, change: BalanceChange<'_>) {
        changes::apply(rows, stamp, change);
    }

    /// Whether every license has the same status and period at an instant as it has here.
    pub(super) fn is_valid_at(&self, instant: Time) -> bool {
        self.0.valid.contains(&instant)
    }

    /// Whether it was loaded under these definitions.
    pub(super) fn is_of(&self, feature: &Arc<Feature>, plans: &Plans) -> bool {
        let is_same_feature = Arc::ptr_eq(&self.0.feature, feature) || self.0.feature == *feature;
        is_same_feature && self.0.plans.is_same_as(plans)
    }

    /// Whether a product was a plan then.
    pub(super) fn knows_plan(&self, product: &str) -> bool {
        self.0.plans.of_product(product).is_some()
    }

    pub(super) fn size_bytes(&self) -> usize {
        ACCOUNT_BYTES + LICENSE_BYTES * self.0.positions.len()
    }

    /// Takes in, in place, whatever has happened to a license.
    pub(super) fn refresh_license(
        &mut self,
        rows: &dyn Rows,
        license: StoredLicense,
        now: Time,
    ) -> Result<(), Problem> {
        self.0.refresh_meter_of(rows, license, now)
    }

    /// The same for one that has just been granted.
    pub(super) fn add_granted(&mut self, rows: &dyn Rows, license: StoredLicense, now: Time) -> Result<(), Problem> {
        self.0.add_granted(rows, license, now)
    }

    /// Takes in, in place, the holds that were placed or settled.
    pub(super) fn refresh_holds(&mut self, rows: &dyn Rows, now: Time) -> Result<(), Problem> {
        self.0.refresh_holds(rows, now)
    }

    /// Frees, in place, what holds have set aside that have expired by now.
    pub(super) fn expire_holds(&mut self, rows: &dyn Rows, now: Time) -> Result<(), Problem> {
        if self.0.holds.are_same_at(now) { Ok(()) } else { self.refresh_holds(rows, now) }
    }
}

fn draws_of(plan: &Plan<'_>) -> Vec<Draw> {
    let payments = plan.within.iter().chain(&plan.excess);
    payments
        .map(|payment| draws::of(&payment.position.license, payment.position.balance.period, payment.quantity))
        .collect()
}
