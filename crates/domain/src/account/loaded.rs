//! Reads an account's licenses from the rows into memory, and keeps them in step with the rows afterwards.

use std::ops::Range;
use std::sync::Arc;

use grantbook_schema::v1::{Combine, Feature, FeatureKind, LicenseStatus, Problem, Reason};
use grantbook_schema::{Quantity, Time};
use smallvec::SmallVec;

use super::eligibility::{AccessRequest, Audience, force_obstacle};
use super::group::Position;
use super::held::OpenHolds;
use super::listings::{self, Listings};
use super::paged_list::is_due;
use super::periods::PeriodBalance;
use super::positions::Positions;
use super::{meters, seat_pool};
use crate::base::DecisionContext;
use crate::base::rows::Rows;
use crate::model::licenses::StoredLicense;
use crate::model::plans::{Plans, Tiers};

/// What the rows say of an account at an instant.
pub struct Loaded {
    pub feature: Arc<Feature>,
    pub plans: Plans,
    pub positions: Positions,
    pub holds: OpenHolds,
    pub used_up_total: Quantity,
    /// Of an allocated feature: what all keys hold.
    pub allocated: Quantity,
    /// When a used-up license next leaves that total.
    next_used_up_end: Option<Time>,
    /// The instants at which each license has the same status and period as it has here.
    pub valid: Range<Time>,
}

impl Loaded {
    /// The licenses that can matter to a request. Those that are used up are left out, unless the largest counts.
    pub fn for_request(
        context: &DecisionContext<'_>,
        feature: Arc<Feature>,
        request: &AccessRequest<'_>,
    ) -> Result<Self, Problem> {
        let rows = context.rows;
        let instant = request.instant;
        let listings = Listings::of(rows, &feature.id);
        let mut loaded = Self::empty(context, feature.clone(), &listings);
        let plans = loaded.plans.clone();
        let tiers = &mut Tiers::since(rows, &plans, instant);
        for license in listings.open(instant) {
            loaded.add(rows, tiers, license, false, request)?;
        }
        if loaded.keeps_used_up() {
            for license in listings.used_up(instant) {
                loaded.add(rows, tiers, license, true, request)?;
            }
        }
        for license in listings.ended_after(instant) {
            loaded.add(rows, tiers, license, false, request)?;
        }
        loaded.count_superseded_leases(rows, instant)?;

        // Before these ends there were more licenses.
        let overdue_end = listings.overdue(instant).iter().filter_map(|listing| listing.end).max();
        match listings.row().last_end.max(overdue_end) {
            Some(last_end) if last_end > instant => loaded.valid = instant..instant,
            Some(last_end) => loaded.narrow(instant, last_end),
            None => {}
        }
        Ok(loaded)
    }

    /// Every license that is in force now, used up or not.
    pub fn in_force(context: &DecisionContext<'_>, feature: Arc<Feature>) -> Result<Self, Problem> {
        let mut loaded = Self::empty(context, feature.clone(), &Listings::of(context.rows, &feature.id));
        let anyone = AccessRequest::new(None, None, context.now);
        let plans = loaded.plans.clone();
        let tiers = &mut Tiers::since(context.rows, &plans, context.now);
        for license in listings::unended(context, &feature.id) {
            let is_used_up = meters::is_used_up(context.rows, &license);
            loaded.add(context.rows, tiers, license, is_used_up, &anyone)?;
        }
        loaded.count_superseded_leases(context.rows, context.now)?;
        Ok(loaded)
    }

    fn empty(context: &DecisionContext<'_>, feature: Arc<Feature>, listings: &Listings<'_>) -> Self {
        Self {
            feature,
            plans: Plans::of(context.definitions),
            positions: Positions::default(),
            holds: OpenHolds::in_row(context.rows, listings.row(), context.now),
            used_up_total: listings.row().used_up_total(),
            allocated: listings.row().allocated(),
            next_used_up_end: listings.row().used_up().next_deadline,
            valid: Time::MIN..Time::MAX,
        }
    }

    pub fn keeps_used_up(&self) -> bool {
        self.feature.combine() == Combine::Max
    }

    pub fn measure(&self, rows: &dyn Rows, license: StoredLicense, is_used_up: bool, instant: Time) -> Position {
        let balance = meters::measure(rows, &self.plans, self.feature.kind(), &license, instant, &self.holds);
        Position { license, balance, is_used_up }
    }

    fn add(
        &mut self,
        rows: &dyn Rows,
        tiers: &mut Tiers<'_>,
        license: StoredLicense,
        is_used_up: bool,
        request: &AccessRequest<'_>,
    ) -> Result<(), Problem> {
        let instant = request.instant;
        for change in license.status_changes() {
            self.narrow(instant, change);
        }
        if let Some(superseded) = tiers.superseded(&license) {
            // The tiers know nothing of the time before the instant.
            self.narrow(instant, instant);
            for span in superseded.iter() {
                self.narrow(instant, span.start);
                self.narrow(instant, span.end);
            }
        }
        if let Some(reason) = force_obstacle(tiers, &license, instant) {
            self.positions.insert_not_in_force(license, reason);
            return Ok(());
        }
        let audience = Audience::of(&license, request.has_met_conditions_of);
        let position = self.measure(rows, license, is_used_up, instant);
        if let Some(period) = position.balance.period {
            self.narrow(instant, period.start);
            self.narrow(instant, period.end);
        }
        self.positions.insert(audience, position, self.feature.combine())
    }

    /// Counts the leases of each superseded plan against the first license of the plan that has taken its place.
    fn count_superseded_leases(&mut self, rows: &dyn Rows, instant: Time) -> Result<(), Problem> {
        if self.feature.kind() != FeatureKind::Seats {
            return Ok(());
        }
        let superseded = self.positions.not_in_force().filter(|(_, reason)| *reason == Reason::Superseded);
        let losers: Vec<StoredLicense> = superseded.map(|(license, _)| license.clone()).collect();
        for loser in losers {
            if let Some(winner) = self.winner_over(&loser) {
                let leases = seat_pool::leases_running(rows, &loser, instant);
                self.positions.count_against(&winner, loser, leases)?;
            }
        }
        Ok(())
    }

    fn winner_over(&self, loser: &StoredLicense) -> Option<StoredLicense> {
        let contest_of = |license: &StoredLicense| {
            let plan = self.plans.of_license(license.license())?;
            Some((&plan.group, license.license().entitlement.clone(), license.terms().seats?.holder))
        };
        let contest = contest_of(loser)?;
        let positions = self.positions.groups().flat_map(|(_, group)| group.positions());
        let rivals = positions.filter(|position| contest_of(&position.license).as_ref() == Some(&contest));
        rivals.min_by_key(|position| position.rank()).map(|position| position.license.clone())
    }

    /// Keeps `valid` on the instant's side of a boundary.
    fn narrow(&mut self, instant: Time, boundary: Time) {
        if boundary <= instant {
            self.valid.start = self.valid.start.max(boundary);
        } else {
            self.valid.end = self.valid.end.min(boundary);
        }
    }

    /// A pack on a new meter has nothing used. To look that up, the writer would go to the disk for each of thousands.
    pub fn add_granted(&mut self, rows: &dyn Rows, license: StoredLicense, now: Time) -> Result<(), Problem> {
        let is_new_pack = license.license().replaces.is_none() && license.terms().reset.is_none();
        if !is_new_pack || license.status_at(now) != LicenseStatus::Active {
            return self.refresh_meter_of(rows, license, now);
        }
        for change in license.status_changes() {
            self.narrow(now, change);
        }
        self.refresh_used_up_total(rows);
        self.positions.remove(&license)?;
        let granted = license.terms().quantity();
        let balance = PeriodBalance { granted, left: granted, ..PeriodBalance::default() };
        let audience = Audience::of(&license, None);
        self.positions.insert(audience, Position { license, balance, is_used_up: false }, self.feature.combine())
    }

    /// Reads again a license that an event named, and those that share its meter. `now` must be in `valid`.
    pub fn refresh_meter_of(&mut self, rows: &dyn Rows, license: StoredLicense, now: Time) -> Result<(), Problem> {
        let meter = license.meter();
        // Successors come too: one that was used up is not kept, and may have something again.
        let mut changed: SmallVec<[StoredLicense; 2]> = license.with_successors(rows).collect();
        for kept in self.positions.on_meter(meter) {
            if changed.iter().all(|known| known.id() != kept.id()) {
                changed.extend(StoredLicense::find(rows, kept.id()));
            }
        }
        for license in changed {
            self.refresh_license(rows, license, now)?;
        }
        if is_due(self.next_used_up_end, now) {
            self.refresh_used_up_total(rows);
        }
        Ok(())
    }

    /// Counts the holds again, and the balances that they bear on. `now` must be in `valid`.
    pub fn refresh_holds(&mut self, rows: &dyn Rows, now: Time) -> Result<(), Problem> {
        let holds = OpenHolds::load(rows, &self.feature.id, now);
        let changed_meters = holds.meters_changed_from(&self.holds);
        self.holds = holds;
        for meter in changed_meters {
            let licenses: Vec<StoredLicense> = self.positions.on_meter(meter).cloned().collect();
            for license in licenses {
                self.refresh_license(rows, license, now)?;
            }
        }
        Ok(())
    }

    fn refresh_license(&mut self, rows: &dyn Rows, license: StoredLicense, now: Time) -> Result<(), Problem> {
        // The usual case: only its balance has changed.
        if let Some(position) = self.positions.get_if_unchanged(&license) {
            let balance = match license.rollover_max() {
                Some(_) => meters::balance_at(rows, &self.plans, &license, now, &self.holds),
                None => meters::balance_without_rollover(rows, &license, position.balance.period, &self.holds),
            };
            return self.positions.set_balance(&license, balance);
        }
        self.positions.remove(&license)?;
        self.refresh_used_up_total(rows);
        if let Some(end) = license.end().filter(|end| *end <= now) {
            self.narrow(now, end);
            return Ok(());
        }
        let is_used_up = license.row().is_used_up;
        if is_used_up && !self.keeps_used_up() {
            return Ok(());
        }
        let plans = self.plans.clone();
        self.add(rows, &mut Tiers::since(rows, &plans, now), license, is_used_up, &AccessRequest::new(None, None, now))
    }

    fn refresh_used_up_total(&mut self, rows: &dyn Rows) {
        let listings = Listings::of(rows, &self.feature.id);
        self.used_up_total = listings.row().used_up_total();
        self.next_used_up_end = listings.row().used_up().next_deadline;
        // A used-up license that has left its list still counts for late usage, which must therefore load it.
        if let Some(last_end) = listings.row().last_end {
            self.valid.start = self.valid.start.max(last_end);
        }
    }
}
