//! The accounts that a tenant's writer keeps in memory, so that a consume does not load its licenses again.
//!
//! The rows are the truth, and this is only a cache of them. An account is changed in place for the events that are
//! understood here. Any other event drops them all, so a new kind of event can cost speed, but never a wrong balance.

use std::collections::BTreeMap;
use std::sync::Arc;

use grantbook_schema::Time;
use grantbook_schema::v1::event::Kind;
use grantbook_schema::v1::{Draw, Event, Feature, Problem};

use super::account::Account;
use super::budgets::BudgetsInForce;
use super::eligibility::AccessRequest;
use crate::base::DecisionContext;
use crate::base::rows::Rows;
use crate::model::holds;
use crate::model::licenses::StoredLicense;
use crate::model::plans::Plans;

/// One tenant's accounts, by feature. Dropping them is always safe.
#[derive(Default)]
pub struct ResidentAccounts {
    accounts: BTreeMap<String, Resident>,
    size_bytes: usize,
    /// The engine can cut a rule short at any read. If that leaves this set, an account may be half changed.
    is_changing: bool,
}

/// A rule shares these only while it runs, so between two rules they can be changed in place.
struct Resident {
    account: Arc<Account>,
    /// `None` until they are asked for, and again once a product may have come or gone.
    budgets: Option<Arc<BudgetsInForce>>,
}

impl ResidentAccounts {
    pub fn is_empty(&self) -> bool {
        self.accounts.is_empty()
    }

    /// Roughly their memory.
    pub fn size_bytes(&self) -> usize {
        self.size_bytes
    }

    /// The account of a feature that is spent, which is loaded unless the resident one suits the request.
    pub(crate) fn account(
        &mut self,
        context: &DecisionContext<'_>,
        feature: &Arc<Feature>,
        request: &AccessRequest<'_>,
    ) -> Result<Arc<Account>, Problem> {
        self.change(&feature.id, context.now, |account| account.expire_holds(context.rows, context.now));
        if let Some(Resident { account, .. }) = self.accounts.get(&feature.id)
            && account.is_of(feature, &Plans::of(context.definitions))
            && account.is_valid_at(request.instant)
        {
            return Ok(account.clone());
        }
        let account = Arc::new(Account::load(context, feature, request)?);
        // Late usage can need the account of an earlier period, which is no good to the next command.
        if account.is_valid_at(context.now) && account.is_valid_at(request.instant) {
            self.remove(&feature.id);
            self.size_bytes += account.size_bytes();
            self.accounts.insert(feature.id.clone(), Resident { account: account.clone(), budgets: None });
        }
        Ok(account)
    }

    /// The budgets on a feature for usage at an instant. They are kept for as long as its account is.
    pub(crate) fn budgets(
        &mut self,
        context: &DecisionContext<'_>,
        feature: &str,
        instant: Time,
    ) -> Arc<BudgetsInForce> {
        let suits = |budgets: &BudgetsInForce| budgets.is_valid_at(instant) && budgets.is_valid_at(context.now);
        let resident = self.accounts.get_mut(feature);
        if let Some(Resident { budgets: Some(budgets), .. }) = &resident
            && suits(budgets)
            && budgets.are_of_plans(context)
        {
            return budgets.clone();
        }
        let budgets = BudgetsInForce::load(context, feature, instant);
        if !suits(&budgets) {
            return Arc::new(budgets.joined_with_present(BudgetsInForce::load(context, feature, context.now)));
        }
        let budgets = Arc::new(budgets);
        if let Some(resident) = resident {
            resident.budgets = Some(budgets.clone());
        }
        budgets
    }

    /// Takes in a decision of the tenant. `rows` have it folded in already.
    pub fn follow(&mut self, rows: &dyn Rows, time: Time, events: &[Event]) {
        for event in events.iter().filter_map(|event| event.kind.as_ref()) {
            self.follow_event(rows, time, event);
        }
    }

    fn follow_event(&mut self, rows: &dyn Rows, now: Time, event: &Kind) {
        match event {
            Kind::Consumed(consumed) => self.refresh_drawn(rows, now, &consumed.consumption().drawn),
            Kind::Reversed(reversed) | Kind::PartlyReversed(reversed) => {
                self.refresh_drawn(rows, now, &reversed.consumption().drawn);
            }
            Kind::LeaseTaken(changed) | Kind::LeaseRenewed(changed) | Kind::LeaseReleased(changed) => {
                self.refresh_drawn(rows, now, &changed.drawn);
                self.refresh_drawn(rows, now, &changed.returned);
            }
            Kind::HoldPlaced(hold) | Kind::HoldExtended(hold) | Kind::HoldSettled(hold) => {
                for feature in holds::features_drawn_by(hold) {
                    self.change(feature, now, |account| account.refresh_holds(rows, now));
                }
            }
            Kind::LicenseGranted(license) => self.follow_grant(rows, now, &license.id),
            Kind::LicenseEnded(ended) => self.follow_license(rows, now, &ended.license),
            Kind::LicenseSuspended(changed) | Kind::LicenseResumed(changed) => {
                self.follow_license(rows, now, &changed.license);
            }
            Kind::LicenseMoved(moved) => self.follow_license(rows, now, &moved.license),
            Kind::LicenseRenewed(renewed) => self.follow_license(rows, now, &renewed.license),
            Kind::OrderPlaced(order) => {
                for ordered in &order.items {
                    self.follow_product(&ordered.item().product);
                }
            }
            // An account holds nothing that these change. Whom a license serves is read afresh for each quote.
            Kind::Refused(_)
            | Kind::ThresholdPassed(_)
            | Kind::LicenseStarted(_)
            | Kind::LicenseExpiring(_)
            | Kind::LicenseExpired(_)
            | Kind::AllocationSaved(_)
            | Kind::AllocationRemoved(_)
            | Kind::SubjectSaved(_)
            | Kind::SubjectRemoved(_)
            | Kind::SeatReserved(_)
            | Kind::SeatUnreserved(_) => {}
            _ => *self = Self::default(),
        }
    }

    fn follow_grant(&mut self, rows: &dyn Rows, now: Time, id: &str) {
        let Some(license) = StoredLicense::find(rows, id) else { return };
        self.follow_product(license.license().product());
        self.change(license.feature(), now, |account| account.add_granted(rows, license.clone(), now));
    }

    fn follow_license(&mut self, rows: &dyn Rows, now: Time, id: &str) {
        if let Some(license) = StoredLicense::find(rows, id) {
            self.follow_product(license.license().product());
        }
        self.refresh_license(rows, now, id);
    }

    /// A product can bring budgets on any feature. A plan can also supersede any licenses, or let them count again.
    fn follow_product(&mut self, product: &str) {
        if product.is_empty() {
            return;
        }
        if self.accounts.values().any(|resident| resident.account.knows_plan(product)) {
            *self = Self::default();
        }
        for resident in self.accounts.values_mut() {
            resident.budgets = None;
        }
    }

    /// The rollovers that come with draws are on the same meters, so they are taken in too.
    fn refresh_drawn(&mut self, rows: &dyn Rows, now: Time, draws: &[Draw]) {
        for draw in draws {
            self.refresh_license(rows, now, &draw.license);
        }
    }

    fn refresh_license(&mut self, rows: &dyn Rows, now: Time, id: &str) {
        if let Some(license) = StoredLicense::find(rows, id) {
            self.change(license.feature(), now, |account| account.refresh_license(rows, license.clone(), now));
        }
    }

    /// Changes a feature's account if it is resident. One that is out of date, or cannot be changed, is dropped.
    fn change(&mut self, feature: &str, now: Time, change: impl FnOnce(&mut Account) -> Result<(), Problem>) {
        if self.is_changing {
            *self = Self::default();
        }
        let Some(resident) = self.accounts.get_mut(feature) else { return };
        let Some(account) = Arc::get_mut(&mut resident.account) else { return self.remove(feature) };
        let size_before = account.size_bytes();
        self.is_changing = true;
        let is_current = account.is_valid_at(now) && change(account).is_ok();
        self.is_changing = false;
        self.size_bytes = self.size_bytes - size_before + account.size_bytes();
        if !is_current {
            self.remove(feature);
        }
    }

    fn remove(&mut self, feature: &str) {
        if let Some(resident) = self.accounts.remove(feature) {
            self.size_bytes -= resident.account.size_bytes();
        }
    }
}

#[cfg(test)]
mod tests;
