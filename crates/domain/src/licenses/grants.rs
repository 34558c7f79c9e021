//! Granting and revoking single licenses, and reading them.

use grantbook_schema::Time;
use grantbook_schema::stored::LicenseRow;
use grantbook_schema::v1::{event::Kind, *};

use super::{Lot, notices, portfolio, status_in_window, terms};
use crate::definitions::features;
use crate::facts::{invalid, not_found};
use crate::rows::tables::{LICENSES, TENANT};
use crate::rows::{Draft, Rows, RowsMut};
use crate::tenants::{self, entitlements};
use crate::{Decided, Facts, Stamp, ids};

/// Collects the events of a command that grants licenses, so that each is checked against those before it.
pub struct Granting<'a> {
    facts: &'a Facts<'a>,
    draft: Draft<'a>,
    pub tenant: Tenant,
    pub events: Vec<Kind>,
}

impl<'a> Granting<'a> {
    /// Starts with the events that create the tenant, if it is new.
    pub fn start(facts: &'a Facts<'a>, kind: TenantKind) -> Self {
        let (tenant, events) = tenants::found_or_founded(facts, kind);
        Self { facts, draft: facts.after(&events), tenant, events }
    }

    /// The facts, after the events so far.
    pub fn facts(&self) -> Facts<'_> {
        self.facts.with(&self.draft)
    }

    pub fn record(&mut self, event: Kind) {
        self.facts.fold(&mut self.draft, std::slice::from_ref(&event));
        self.events.push(event);
    }

    /// Grants a license. One without an id or a time zone is given them.
    pub fn grant(&mut self, license: License) -> Result<License, Problem> {
        features::grantable(self.facts, &license.terms().feature)?;
        self.grant_again(license)
    }

    /// Grants a license in place of another for its feature, which may have been retired since.
    pub fn grant_again(&mut self, mut license: License) -> Result<License, Problem> {
        let facts = self.facts();
        portfolio::check_room(&facts, &*features::named(&facts, &license.terms().feature)?, license.terms())?;
        if license.id.is_empty() {
            license.id = ids::make("lic", facts.tenant, self.draft.sequence() + 1);
            while Lot::find(facts.state, &license.id).is_some() {
                license.id.push('x');
            }
        }
        if license.time_zone.is_empty() {
            license.time_zone.clone_from(&self.tenant.time_zone);
        }
        license.set_status(status_in_window(&license, facts.now));
        self.record(Kind::LicenseGranted(license.clone()));
        Ok(license)
    }
}

pub fn grant(facts: &Facts<'_>, request: &GrantRequest) -> Result<Decided, Problem> {
    let terms = terms::settle(&*features::named(facts, &request.terms().feature)?, request.terms().clone())?;
    let starts_at = request.starts_at.unwrap_or(facts.now);
    if let Some(existing) = request.id.as_ref().and_then(|id| Lot::find(facts.state, id)) {
        return repeated(facts, request, &terms, &existing);
    }
    if request.ends_at.is_some_and(|end| end <= starts_at) {
        return Err(invalid(format!("ends_at must be after the license's start, {starts_at}")));
    }
    let mut granting = Granting::start(facts, request.tenant_kind());
    let license = granting.grant(License {
        id: request.id.clone().unwrap_or_default(),
        terms: Some(terms),
        entitlement: entitlements::chosen(facts, request.entitlement.as_deref())?,
        starts_at: Some(starts_at),
        ends_at: request.ends_at,
        ..License::default()
    })?;
    Decided::new(granting.events, license)
}

/// A grant with an id is safe to repeat: it gets the license that it made the first time.
fn repeated(facts: &Facts<'_>, request: &GrantRequest, terms: &Terms, existing: &Lot) -> Result<Decided, Problem> {
    let granted = facts.state.history(existing.0.ordinal - 1, 1).pop().and_then(|item| item.data?.kind);
    let is_same = |license: &License| {
        (license.terms(), license.ends_at) == (terms, request.ends_at)
            && request.starts_at.is_none_or(|start| start == license.starts_at())
            && request.entitlement.as_ref().is_none_or(|named| *named == license.entitlement)
    };
    match is_same(existing.license()) || matches!(&granted, Some(Kind::LicenseGranted(first)) if is_same(first)) {
        true => Decided::answer(existing.view(facts.now)),
        false => {
            Err(Code::AlreadyExists
                .because(format!("license {:?} exists with other terms; use a new id", existing.id())))
        }
    }
}

pub fn granted(state: &mut dyn RowsMut, stamp: Stamp<'_>, license: &License) {
    let replaced = license.replaces.as_ref().and_then(|id| Lot::find(state, id));
    let meter = replaced.as_ref().map_or(stamp.sequence, Lot::meter);
    if let Some(replaced) = replaced {
        LICENSES.update(state, replaced.id(), |row| row.successor = Some(license.id.clone()));
    }
    let row = LicenseRow { license: Some(license.clone()), ordinal: stamp.sequence, meter, ..LicenseRow::default() };
    LICENSES.put(state, &license.id, row);
    if let Some(lot) = Lot::find(state, &license.id) {
        portfolio::relist(state, None, &lot, stamp.time);
        notices::schedule(state, stamp, &lot);
    }
    let feature = &license.terms().feature;
    if let Err(index) = TENANT.get(state, ()).unwrap_or_default().features.binary_search(feature) {
        TENANT.update(state, (), |row| row.features.insert(index, feature.clone()));
    }
}

pub fn revoke(facts: &Facts<'_>, request: &RevokeLicenseRequest) -> Result<Decided, Problem> {
    let lot = in_path(facts, &request.id)?;
    // One that is waiting to take over goes with it. One that has taken over is a license of its own.
    let lots = lot.with_heirs(facts.state);
    answer_after(facts, &request.id, lots.iter().map_while(|lot| end(lot, LicenseStatus::Revoked, facts.now)).collect())
}

/// The event that ends a license at an instant, unless a command has already ended it by then.
pub fn end(lot: &Lot, status: LicenseStatus, at: Time) -> Option<Kind> {
    let ended = LicenseEnded { license: lot.id().to_owned(), status: status.into(), ended_at: Some(at) };
    lot.license().ended_at.is_none_or(|ended_at| at < ended_at).then_some(Kind::LicenseEnded(ended))
}

/// Answers with a license as these events leave it.
pub fn answer_after(facts: &Facts<'_>, id: &str, events: Vec<Kind>) -> Result<Decided, Problem> {
    let license = in_path(&facts.with(&facts.after(&events)), id)?.view(facts.now);
    Decided::new(events, license)
}

pub fn ended(state: &mut dyn RowsMut, stamp: Stamp<'_>, ended: &LicenseEnded) {
    change(state, stamp, &ended.license, |license, _| {
        (license.status, license.ended_at) = (ended.status, ended.ended_at)
    });
}

/// Changes a license, and keeps its portfolio in step.
pub fn change(
    state: &mut dyn RowsMut,
    stamp: Stamp<'_>,
    id: &str,
    change: impl FnOnce(&mut License, &mut Vec<grantbook_schema::stored::Pause>),
) {
    let Some(before) = Lot::find(state, id) else { return };
    LICENSES.update(state, id, |row| change(row.license.get_or_insert_default(), &mut row.pauses));
    if let Some(after) = Lot::find(state, id).filter(|after| after.end() != before.end()) {
        portfolio::relist(state, Some(&before), &after, stamp.time);
        notices::schedule(state, stamp, &after);
    }
}

pub fn in_path(facts: &Facts<'_>, id: &str) -> Result<Lot, Problem> {
    Lot::find(facts.state, id).ok_or_else(|| not_found("license", id))
}

pub fn get(facts: &Facts<'_>, request: &GetLicenseRequest) -> Result<Decided, Problem> {
    Decided::answer(in_path(facts, &request.id)?.view(facts.now))
}

pub fn list(facts: &Facts<'_>, request: &ListLicensesRequest) -> Result<Decided, Problem> {
    tenants::in_path(facts)?;
    let is_wanted = |lot: &Lot| {
        request.feature.as_ref().is_none_or(|feature| *feature == lot.terms().feature)
            && request.entitlement.as_ref().is_none_or(|id| *id == lot.license().entitlement)
            && [LicenseStatus::Unspecified, lot.status_at(facts.now)].contains(&request.status())
    };
    let view = |row| Some(Lot(row)).filter(is_wanted).map(|lot| lot.view(facts.now));
    let (items, next_cursor) = LICENSES.page(facts.state, (), request.page(), view)?;
    Decided::answer(LicenseList { items, next_cursor })
}
