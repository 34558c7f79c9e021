//! Licenses, and the grants and orders that make them.

pub mod amendments;
pub mod changes;
pub mod conditions;
pub mod grants;
pub mod notices;
pub mod order_index;
pub mod orders;
mod pairing;
pub mod portfolio;
pub mod provisioning;
pub mod succession;
pub mod terms;

use std::sync::Arc;

use grantbook_schema::stored::LicenseRow;
use grantbook_schema::v1::{Anchor, License, LicenseStatus, SeatModel, Terms};
use grantbook_schema::{Quantity, Time};

use crate::calendar::{self, Grid};
use crate::rows::Rows;
use crate::rows::tables::LICENSES;

/// A license as it is kept, with what follows from that at any instant.
#[derive(Clone, Debug)]
pub struct Lot(pub Arc<LicenseRow>);

impl Lot {
    pub fn find(state: &dyn Rows, id: &str) -> Option<Self> {
        LICENSES.get(state, id).map(Self)
    }

    pub fn license(&self) -> &License {
        self.0.license.as_ref().expect("a license row is made from a license")
    }

    pub fn id(&self) -> &str {
        &self.license().id
    }

    pub fn terms(&self) -> &Terms {
        self.license().terms()
    }

    pub fn meter(&self) -> u64 {
        self.0.meter
    }

    /// `None` when it is unlimited.
    pub fn limit(&self) -> Option<Quantity> {
        (!self.terms().unlimited).then(|| self.terms().quantity())
    }

    /// When it stops counting, by its window or by a command.
    pub fn end(&self) -> Option<Time> {
        self.license().ends_at.into_iter().chain(self.license().ended_at).min()
    }

    pub fn status_at(&self, instant: Time) -> LicenseStatus {
        let license = self.license();
        let pause = self
            .0
            .pauses
            .iter()
            .find(|pause| pause.from <= Some(instant) && pause.until.is_none_or(|until| instant < until));
        match pause {
            _ if license.ended_at.is_some_and(|end| end <= instant) => license.status(),
            _ if license.ends_at.is_some_and(|end| end <= instant) => LicenseStatus::Expired,
            Some(pause) if pause.lapsed => LicenseStatus::Expired,
            Some(_) => LicenseStatus::Suspended,
            None => status_in_window(license, instant),
        }
    }

    pub fn is_suspended(&self) -> bool {
        self.0.pauses.iter().any(|pause| pause.until.is_none())
    }

    pub fn is_named(&self) -> bool {
        self.terms().seats.is_some_and(|seats| seats.model() == SeatModel::Named)
    }

    /// The license that has this one's meter at an instant.
    pub fn heir(&self, state: &dyn Rows, instant: Time) -> Self {
        let next = |lot: &Self| {
            Self::find(state, lot.0.successor.as_ref()?).filter(|next| next.license().starts_at() <= instant)
        };
        std::iter::successors(next(self), next).last().unwrap_or_else(|| self.clone())
    }

    /// This license, and each that has taken over from it or is waiting to.
    pub fn with_heirs(self, state: &dyn Rows) -> Vec<Self> {
        std::iter::successors(Some(self), |lot| Self::find(state, lot.0.successor.as_ref()?)).collect()
    }

    pub fn view(&self, instant: Time) -> License {
        License { status: self.status_at(instant).into(), ..self.license().clone() }
    }

    /// Sorts in spending order: lowest priority, then soonest end, then oldest.
    pub fn rank(&self) -> (u32, Time, u64) {
        (self.terms().priority(), self.end().unwrap_or(Time::MAX), self.0.ordinal)
    }

    pub fn grid(&self) -> Option<Grid> {
        grid_of(self.license())
    }
}

/// The periods of a license that resets.
pub fn grid_of(license: &License) -> Option<Grid> {
    let reset = license.terms().reset.as_ref()?;
    let grid = if reset.anchor() == Anchor::Calendar { Grid::from_calendar } else { Grid::from_start };
    Some(grid(
        license.anchored_at.unwrap_or(license.starts_at()),
        calendar::zone(&license.time_zone),
        reset.unit(),
        reset.every(),
    ))
}

pub fn status_in_window(license: &License, instant: Time) -> LicenseStatus {
    match () {
        () if license.ends_at.is_some_and(|end| end <= instant) => LicenseStatus::Expired,
        () if instant < license.starts_at() => LicenseStatus::Scheduled,
        () => LicenseStatus::Active,
    }
}
