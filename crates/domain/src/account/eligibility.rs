//! Whether a license may serve a request. The first reason against it is the one given.

use std::cmp::Ordering;

use grantbook_schema::Time;
use grantbook_schema::v1::{Conditions, Context, LicenseStatus, Reason};

use super::seat_pool::SubjectSeats;
use crate::base::DecisionContext;
use crate::model::licenses::StoredLicense;
use crate::model::plans::Tiers;
use crate::model::{conditions, entitlements, subjects};

/// Who wants a feature, in which circumstances, and for when.
#[derive(Clone, Copy)]
pub struct AccessRequest<'a> {
    pub subject: Option<&'a str>,
    pub context: Option<&'a Context>,
    pub instant: Time,
    /// It is for a lease that runs with no connection.
    pub offline: bool,
    /// The license of a lease that is renewed. Its conditions were tested when the lease was taken.
    pub has_met_conditions_of: Option<&'a str>,
    /// Those that the context of a hold met when it was placed. The context itself is not kept.
    pub met_conditions: &'a [Conditions],
}

impl<'a> AccessRequest<'a> {
    pub fn new(subject: Option<&'a str>, context: Option<&'a Context>, instant: Time) -> Self {
        Self { subject, context, instant, offline: false, has_met_conditions_of: None, met_conditions: &[] }
    }
}

/// Why a license does not serve a request. `tiers` start from the request's instant.
pub fn obstacle(
    context: &DecisionContext<'_>,
    tiers: &mut Tiers<'_>,
    request: &AccessRequest<'_>,
    license: &StoredLicense,
) -> Option<Reason> {
    force_obstacle(tiers, license, request.instant).or_else(|| audience_obstacle(context, request, license))
}

/// Why a license is not in force at an instant.
pub fn force_obstacle(tiers: &mut Tiers<'_>, license: &StoredLicense, instant: Time) -> Option<Reason> {
    match license.status_at(instant) {
        LicenseStatus::Active if tiers.is_superseded(license) => Some(Reason::Superseded),
        LicenseStatus::Active => None,
        LicenseStatus::Scheduled => Some(Reason::NotStarted),
        LicenseStatus::Suspended => Some(Reason::Suspended),
        LicenseStatus::Revoked => Some(Reason::Revoked),
        LicenseStatus::Cancelled => Some(Reason::Cancelled),
        LicenseStatus::Replaced => Some(Reason::Replaced),
        LicenseStatus::Expired | LicenseStatus::Unspecified => Some(Reason::Expired),
    }
}

/// Why a license that is in force does not serve a request. Whatever this reads of a license belongs in [`Audience`].
fn audience_obstacle(
    context: &DecisionContext<'_>,
    request: &AccessRequest<'_>,
    license: &StoredLicense,
) -> Option<Reason> {
    if !entitlements::serves(context, &license.license().entitlement, request.subject) {
        return Some(Reason::SubjectNotAuthorized);
    }
    let conditions = license.terms().conditions.as_ref();
    let has_met_them = request.has_met_conditions_of == Some(license.id())
        || conditions.is_some_and(|conditions| request.met_conditions.contains(conditions));
    if !has_met_them && let Some(reason) = conditions::unmet(conditions, request.context) {
        return Some(reason);
    }
    let subject = request.subject?;
    let seats = license.terms().seats;
    if seats.is_some_and(|seats| seats.holder() != subjects::kind_of(context, subject)) {
        return Some(Reason::WrongHolder);
    }
    if license.is_named() && SubjectSeats::of(context.rows, subject).reservation_on(license).is_none() {
        return Some(Reason::NotReserved);
    }
    if request.offline && !allows_offline(license) {
        return Some(Reason::OfflineNotAllowed);
    }
    None
}

fn allows_offline(license: &StoredLicense) -> bool {
    license.terms().seats.is_some_and(|seats| seats.offline_seconds.is_some())
}

/// Whom a license serves. Licenses with equal audiences serve the same requests, so one test does for them all.
#[derive(Clone)]
pub struct Audience {
    example: StoredLicense,
    /// No other license shares it.
    is_single: bool,
}

/// All that [`audience_obstacle`] reads of a license.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct AudienceKey<'a> {
    single_license: Option<&'a str>,
    entitlement: &'a str,
    string: Option<&'a str>,
    path: Option<&'a str>,
    geo: &'a [String],
    holder: Option<i32>,
    allows_offline: bool,
}

impl Audience {
    /// `has_met_conditions_of` is that of the requests that will be tested.
    pub fn of(license: &StoredLicense, has_met_conditions_of: Option<&str>) -> Self {
        let is_single = license.is_named() || has_met_conditions_of == Some(license.id());
        Self { example: license.clone(), is_single }
    }

    pub fn obstacle(&self, context: &DecisionContext<'_>, request: &AccessRequest<'_>) -> Option<Reason> {
        audience_obstacle(context, request, &self.example)
    }

    fn key(&self) -> AudienceKey<'_> {
        let license = &self.example;
        let conditions = license.terms().conditions.as_ref();
        AudienceKey {
            single_license: if self.is_single { Some(license.id()) } else { None },
            entitlement: &license.license().entitlement,
            string: conditions.and_then(|conditions| conditions.string.as_deref()),
            path: conditions.and_then(|conditions| conditions.path.as_deref()),
            geo: conditions.map_or(&[], |conditions| &conditions.geo),
            holder: license.terms().seats.map(|seats| seats.holder),
            allows_offline: allows_offline(license),
        }
    }
}

impl Ord for Audience {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(&other.key())
    }
}

impl PartialOrd for Audience {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Audience {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Audience {}

#[cfg(test)]
mod tests;
