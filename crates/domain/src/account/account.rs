//! The account: a tenant's usable licenses of one feature in spending order, with what is used and held of each.
//!
//! A balance changes in two steps. A command has the account `plan`, `refund` or `carry_over`, which works out the draws
//! and changes nothing. They go into an event, and `apply` folds that.

use std::sync::Arc;

use grantbook_schema::v1::{Balance, Draw, Feature, Handover, Problem, Rollover, UsageCarried, event};
use grantbook_schema::{Quantity, Time};

use super::changes::{self, BalanceChange};
use super::eligibility::{AccessRequest, obstacle};
use super::eligible_licenses::Candidate;
use super::listings::Listings;
use super::loaded::Loaded;
use super::quote::{self, Plan, Quote};
use super::rollover::{self, Direction};
use super::{carry_back, carry_over, invariants};
use crate::base::rows::{Rows, RowsMut};
use crate::base::{DecisionContext, Stamp};
use crate::model::conditions;
use crate::model::licenses::StoredLicense;
use crate::model::plans::{Plans, Tiers};

/// Roughly the memory of an account, and of each of its licenses with its row.
const ACCOUNT_BYTES: usize = 1500;
const LICENSE_BYTES: usize = 1000;

pub struct Account(Loaded);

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

    pub fn feature(&self) -> &Feature {
        &self.0.feature
    }

    /// A hold counts once for each license that it draws on.
    pub(super) fn open_holds(&self) -> usize {
        self.0.holds.parts() as usize
    }

    /// How many licenses were loaded.
    pub fn license_count(&self) -> usize {
        self.0.positions.len()
    }

    /// What the account offers a request.
    pub fn quote(&self, context: &DecisionContext<'_>, request: &AccessRequest<'_>) -> Result<Quote<'_>, Problem> {
        conditions::check_context(request.context)?;
        let mut quote = Quote::new(&self.0, |audience| audience.obstacle(context, request))?;
        if !quote.is_entitled() && !self.0.keeps_used_up() {
            self.search_used_up(context, request, &mut quote);
        }
        Ok(quote)
    }

    /// Counts every license, whoever asks and whatever their conditions.
    pub fn quote_all(&self) -> Result<Quote<'_>, Problem> {
        Quote::new(&self.0, |_| None)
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

    /// How a quote's licenses would pay this much within their totals, and this much past them.
    pub(super) fn plan<'q>(
        &self,
        context: &DecisionContext<'_>,
        quote: &'q Quote<'_>,
        instant: Time,
        within: Quantity,
        overage: Quantity,
    ) -> Result<Plan<'q>, Problem> {
        let plan = quote.plan(within, overage);
        invariants::check_plan(context.rows, &plan, within + overage, instant, &self.0.holds)?;
        Ok(plan)
    }

    /// The rollovers that change if draws are given back to the periods that paid them.
    pub fn refund(context: &DecisionContext<'_>, draws: &[Draw]) -> Vec<Rollover> {
        rollover::changed_by(context, draws, Direction::Refund)
    }

    /// Gives an amendment's new licenses the usage, holds and rollover of the old, as of the instant that it takes effect.
    pub fn carry_over(context: &DecisionContext<'_>, handover: &Handover, instant: Time) -> Vec<event::Kind> {
        carry_over::carry_over(context, handover, instant)
    }

    /// Whether that could come to anything for an amendment that still waits.
    pub fn may_carry(context: &DecisionContext<'_>, handover: &Handover, instant: Time) -> bool {
        carry_over::may_carry(context, handover, instant)
    }

    /// Brings draws of one feature back from the licenses that they were carried to, so that they can be given back.
    pub fn carry_back(context: &DecisionContext<'_>, draws: &[Draw]) -> Option<UsageCarried> {
        carry_back::carry_back(context, draws)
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
